package xtr

import (
	"net/netip"
	"sync/atomic"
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

func TestAChangedListKeepsTheServerInUse(t *testing.T) {
	a, b, c := at(1, 1), at(2, 1), at(3, 1)
	for inUse, next := range map[netip.AddrPort][]netip.AddrPort{b: {a, c, b}, c: {c, a, b}, a: {a, c}} {
		var turn atomic.Uint32
		turn.Store(3)
		keepTurn(&turn, []netip.AddrPort{a, b}, next)
		want(t, "in use", next[turn.Load()], inUse)
	}
}
