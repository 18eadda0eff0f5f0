package mapdb

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// behindNAT is the router with a private address that ends in n, at the public address rloc(2). Its RTR is rloc(1).
func behindNAT(n byte, port uint16) *Registration {
	r := from(1)
	private := netip.AddrFrom4([4]byte{10, 0, 0, n})
	r.ETR = ETR{Addr: rloc(2), Via: rloc(1), NAT: Traversal{Route: ControlBinding, Private: private, Port: port, ViaPort: lisp.ControlPort}}
	return r
}

func (b *bench) wantBinding(port uint16) {
	b.t.Helper()
	got := b.Snapshot().Get(prefix).Binding()
	if got == nil || got.ETR.NAT.Port != port {
		b.t.Errorf("the binding is %+v, want that of port %d", got, port)
	}
}

func TestBindingIsStoredAfterWhatTheFirstReleaseReads(t *testing.T) {
	bound := behindNAT(2, 300)
	plain := *bound
	plain.ETR.NAT = Traversal{}
	before := appendRegistration(nil, &plain)
	before[0] |= 1 << 6
	got := fmt.Sprintf("%x", appendRegistration(nil, bound))
	want := fmt.Sprintf("%x", before) + "01" + "ac02" + "f621" + "040a000002" + "00"
	if got != want {
		t.Errorf("got\n%s, want\n%s", got, want)
	}
}

func TestNewPortReplacesTheBindingAndOutlastsARestart(t *testing.T) {
	b := newBench(t)
	b.register(prefix, behindNAT(2, 1000))
	b.register(prefix, behindNAT(2, 2000))
	b.reopen()
	b.wantBinding(2000)
	direct, bound := b.Snapshot().SitesAt(rloc(2))
	if len(direct) != 0 || !slices.Equal(bound, []string{from(1).Site}) || b.Snapshot().Registrations(ControlBinding) != 1 {
		t.Errorf("the address has %v and %v", direct, bound)
	}
	b.pass(from(1).Lifetime + time.Second)
	_, bound = b.Snapshot().SitesAt(rloc(2))
	if len(bound) != 0 || b.Snapshot().Registrations(ControlBinding) != 0 {
		t.Errorf("%v are left", bound)
	}
}

func TestTrafficLeavesARouterThatNoLongerKeepsItsBindingAlive(t *testing.T) {
	b := newBench(t)
	b.register(prefix, behindNAT(2, 1000))
	b.register(prefix, behindNAT(3, 2000))
	b.pass(15 * time.Second)
	b.register(prefix, behindNAT(2, 1000))
	b.wantBinding(2000)
	b.pass(15 * time.Second)
	b.register(prefix, behindNAT(2, 1000))
	b.wantBinding(1000)
}
