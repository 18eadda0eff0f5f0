package xdp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

type noSockets struct{ transport.Transport }

func (noSockets) Addrs(lisp.Plane) []netip.AddrPort { return nil }

func TestHopsOutlastALookAtTheHostUnlessItHasChanged(t *testing.T) {
	p := &Path{cfg: Config{Sockets: noSockets{}}, hops: newHopTable(time.Now())}
	p.resolver = &resolver{hops: p.hops}
	forgets := func() bool {
		before := p.hops.generation.Load()
		check.Eventually(t, "the host to be read", func() bool { return p.align() == retryInterval })
		return p.hops.generation.Load() != before
	}
	p.noteHostChange()
	if !forgets() {
		t.Error("hops that were built on the old view of the host are still used")
	}
	if forgets() {
		t.Error("all flows were sent to the sockets, though nothing had changed")
	}
}

func TestZeroCopyIsOnlyForAnMTUThatFitsOurFrames(t *testing.T) {
	for mtu, want := range map[int]bool{1500: true, 1766: true, 1767: false, 9000: false} {
		if fitsOurFrames(&netlink.Device{LinkAttrs: netlink.LinkAttrs{MTU: mtu}}) != want {
			t.Errorf("MTU %d: want %t", mtu, want)
		}
	}
}
