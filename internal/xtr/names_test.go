package xtr

import (
	"testing"

	"github.com/lispms/lispms/lisp"
)

func TestAnAddressThatLeavesANameGetsNoWithdrawal(t *testing.T) {
	b := newBench(t, registering, func(c *Config) { c.MapServers[0].Name = "lisp.example" })
	b.acknowledge(b.wait(TickInterval))
	b.reload(func(c *Config) {
		moved := c.MapServers[0]
		moved.Addr = at(9, lisp.ControlPort)
		c.MapServers = []MapServer{moved}
	})
	sent := b.wait(TickInterval)
	want(t, "messages", len(sent), 1)
	want(t, "destination", sent[0].Remote, at(9, lisp.ControlPort))
}
