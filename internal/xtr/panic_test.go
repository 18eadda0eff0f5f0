package xtr

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// faultyHost panics when it is given one packet.
type faultyHost struct {
	*bench
	fatal []byte
}

func (h faultyHost) Deliver(device int, packet []byte) bool {
	if len(packet) == len(h.fatal) {
		panic("bug")
	}
	return h.bench.Deliver(device, packet)
}

func TestPanicCostsOnePacket(t *testing.T) {
	b := newBench(t, assisted)
	b.panicsExpected = 2
	good, fatal := ipPacket(theirHost, ourHost, 0), ipPacket(theirHost, ourHost, 8)
	b.opts.Host = faultyHost{b, fatal}
	var in []lisp.Datagram
	for _, packet := range [][]byte{good, fatal, good} {
		payload := append(make([]byte, lisp.DataHeaderLen), packet...)
		in = append(in, lisp.Datagram{Payload: payload, Plane: lisp.DataPlane, Remote: at(3, 5000), Local: at(2, lisp.DataPort), TTL: 64})
	}
	var out lisp.Batch
	b.Handle(in, b.clock, &out)
	if len(b.delivered) != 2 || !strings.Contains(b.log.String(), "faultyHost.Deliver") {
		t.Errorf("%d packets were delivered, and the log has %q", len(b.delivered), &b.log)
	}

	outbound := append(make([]byte, Headroom), ipPacket(ourHost, theirHost, 0)...)
	for _, device := range []int{0, 99, 0} { // there is no device 99
		b.Encapsulate(device, bytes.Clone(outbound), b.clock, &out)
	}
	if len(out.Datagrams) != 2 {
		t.Errorf("%d packets were encapsulated, want 2", len(out.Datagrams))
	}
}

func TestPanicLeavesNoQueryLocked(t *testing.T) {
	b := newBench(t)
	b.fromDevice(0, ipPacket(ourHost, theirHost, 0))
	if b.guard.Run(time.Time{}, nil, func() { b.pending.each(func(*query) { panic("bug") }) }) == nil {
		t.Fatal("no query is pending")
	}
	for i := range b.pending.sets {
		if !b.pending.sets[i].TryLock() {
			t.Fatalf("set %d is still locked", i)
		}
	}
}
