package relay

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var (
	self     = netip.MustParseAddrPort("192.0.2.1:4341")
	carrier  = netip.MustParseAddr("192.0.2.100")
	stranger = netip.MustParseAddrPort("192.0.2.66:6666")
	// outbound is another port than any binding's, as a NAT gives one to each flow.
	outbound = netip.AddrPortFrom(carrier, 7)
)

// natSite is the number of a site behind the carrier's NAT. It has 172.16.N.0/24, and a subscriber of its own name.
type natSite byte

func (n natSite) name() string  { return fmt.Sprint("nat", byte(n)) }
func (n natSite) host() string  { return fmt.Sprintf("172.16.%d.1", n) }
func (n natSite) eid() lisp.EID { return lisp.MustParseEID(fmt.Sprintf("172.16.%d.0/24", n)) }

func (n natSite) binding() netip.AddrPort { return netip.AddrPortFrom(carrier, 50000+uint16(n)) }

func (n natSite) registration() *mapdb.Registration {
	nat := mapdb.Traversal{Route: mapdb.ControlBinding, Port: n.binding().Port(), ViaPort: lisp.ControlPort}
	return &mapdb.Registration{
		Site: n.name(), TTL: 10, Lifetime: time.Minute, ETR: mapdb.ETR{Addr: carrier, Via: self.Addr(), NAT: nat},
		Locators: lisp.NewLocators(lisp.Locator{Addr: self.Addr(), Reachable: true}),
	}
}

func (b *bench) bind(t testing.TB, n natSite, s authz.Subscriber, r *mapdb.Registration) {
	s.Name = n.name()
	s.Sites = []string{n.name()}
	e := b.cfg.Authority.Policy().Edit()
	e.SetNAT(authz.NAT{Enabled: true, Unauthenticated: r.ETR.NAT.Route == mapdb.DataBinding})
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(n.eid(), r, 0)
		return errors.Join(err, e.PutSubscriber(s), e.PutSite(authz.Site{Name: n.name(), Prefixes: []authz.Prefix{{EID: n.eid()}}}))
	})
	if err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

const first, second natSite = 1, 2

func newNATBench(t testing.TB, all authz.Subscriber) *bench {
	b := newBench(t, all)
	b.bind(t, first, all, first.registration())
	b.bind(t, second, all, second.registration())
	return b
}

// tunnelled is an implicit Map-Request with an inner packet of 28 bytes.
func tunnelled(from netip.AddrPort, source, destination string) lisp.Datagram {
	payload := ippacket.AppendUDP([]byte{0xa0, 0, 0, 1, 0, 0, 0, 0},
		netip.MustParseAddrPort(source+":1"), netip.MustParseAddrPort(destination+":2"), nil)
	return lisp.Datagram{Payload: payload, Remote: from, Local: self, Plane: lisp.DataPlane, TTL: 64}
}

// send also demands that Explain foretells where the packet goes.
func (b *bench) send(t *testing.T, d lisp.Datagram) []lisp.Datagram {
	t.Helper()
	foretold := b.Explain(&d, b.now)
	b.out.Reset()
	b.worker.Handle([]lisp.Datagram{d}, b.now, &b.out)
	sent := b.out.Datagrams
	if foretold.Reason == authz.Allowed && (len(sent) == 0 || sent[0].Remote.Addr() != foretold.Locator) {
		t.Errorf("explained %+v, but sent %v", foretold, sent)
	}
	return sent
}

func (b *bench) usage() string {
	text := ""
	for s := range b.cfg.Authority.Policy().Subscribers("") {
		text += fmt.Sprintf("%s=%d ", s.Name, s.Usage.Bytes.Load())
	}
	return text
}

func TestTrafficOfASiteBehindANATIsItsSubscribersUsage(t *testing.T) {
	for name, c := range map[string]struct {
		d        lisp.Datagram
		to       netip.AddrPort
		answered bool
		usage    string
	}{
		"from a stranger":   {tunnelled(stranger, "10.0.0.1", first.host()), first.binding(), false, "a=0 nat1=28 nat2=0 "},
		"from a subscriber": {tunnelled(itr, "10.0.0.1", second.host()), second.binding(), true, "a=0 nat1=0 nat2=28 "},
		"to a public site":  {tunnelled(outbound, second.host(), "10.0.0.1"), etr, false, "a=0 nat1=0 nat2=28 "},
		"between two":       {tunnelled(outbound, first.host(), second.host()), second.binding(), false, "a=0 nat1=28 nat2=28 "},
	} {
		b := newNATBench(t, authz.Subscriber{})
		sent := b.send(t, c.d)
		if len(sent) == 0 || sent[0].Remote != c.to || len(sent) == 2 != c.answered || b.usage() != c.usage {
			t.Fatalf("%s: sent %v; usage %s; drops %v", name, sent, b.usage(), b.Stats().Drops)
		}
		fromControlPort := sent[0].Plane == lisp.ControlPlane && sent[0].Local == netip.AddrPortFrom(self.Addr(), lisp.ControlPort)
		if fromControlPort != (c.to != etr) || sent[0].TTL != 63 {
			t.Errorf("%s: sent %+v", name, sent[0])
		}
	}
}

func TestRTRIsNoOpenProxy(t *testing.T) {
	for name, c := range map[string]struct {
		d    lisp.Datagram
		want authz.Reason
	}{
		"a stranger":                    {tunnelled(stranger, "10.0.0.2", "10.0.0.1"), authz.UnknownSubscriber},
		"a stranger with a site's EID":  {tunnelled(stranger, first.host(), "10.0.0.1"), authz.UnknownSubscriber},
		"a stranger, to nobody":         {tunnelled(stranger, "10.0.0.2", "11.0.0.1"), authz.UnknownSubscriber},
		"another customer of a carrier": {tunnelled(outbound, "172.16.9.1", "10.0.0.1"), authz.SourceNotAllowed},
	} {
		b := newNATBench(t, authz.Subscriber{})
		if len(b.send(t, c.d)) != 0 || b.Stats().Drops[c.want] != 1 {
			t.Errorf("%s: sent %v; drops %v", name, b.out.Datagrams, b.Stats().Drops)
		}
	}
}

func TestRateHoldsBothWaysAndTheLimitsOfAssistanceDoNot(t *testing.T) {
	b := newNATBench(t, authz.Subscriber{MaxPackets: 1, PacketsPerSecond: 10})
	for range 8 {
		b.send(t, tunnelled(itr, "10.0.0.1", first.host()))
		b.send(t, tunnelled(outbound, first.host(), "10.0.0.1"))
	}
	stats := b.Stats()
	drops := b.cfg.Authority.Policy().Subscriber(first.name()).Usage.Drops.Load()
	if stats.ToNAT != 5 || stats.FromNAT != 5 || stats.Drops[authz.SubscriberRateLimited] != 6 || drops != 6 {
		t.Errorf("%+v; the site's subscriber has %d drops", stats, drops)
	}
}

func TestTrafficEndsWithTheSubscriberOrTheRegistration(t *testing.T) {
	b := newNATBench(t, authz.Subscriber{})
	b.bind(t, first, authz.Subscriber{Disabled: true}, first.registration())
	b.send(t, tunnelled(stranger, "10.0.0.1", first.host()))
	b.send(t, tunnelled(outbound, first.host(), "10.0.0.1"))
	if _, err := b.cfg.DB.Expire(b.now.Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	b.send(t, tunnelled(stranger, "10.0.0.1", second.host()))
	b.send(t, tunnelled(outbound, second.host(), "10.0.0.1"))
	stats := b.Stats()
	if stats.Packets != 0 || stats.Drops[authz.SubscriberDisabled] != 2 || stats.Drops[authz.UnknownSubscriber] != 2 {
		t.Errorf("%+v", stats)
	}
}

func TestLispersIsReachedAtThePortOfItsInfoRequest(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	info := func(from netip.AddrPort, name string) {
		payload := (&lisp.Info{Name: []byte(name)}).AppendTo([]byte{8, 0, 0, 0, 0xff, 0xff, 0xff, 0})
		b.out.Reset()
		b.worker.Handle([]lisp.Datagram{{Payload: payload, Remote: from, Local: self}}, b.now, &b.out)
	}
	info(outbound, "xtr")
	r := first.registration()
	r.ETR.NAT = mapdb.Traversal{Route: mapdb.DataBinding, Name: lisp.NameHash([]byte("xtr"))}
	b.bind(t, first, authz.Subscriber{}, r)
	b.send(t, tunnelled(stranger, "10.0.0.1", first.host()))

	info(first.binding(), "xtr")
	info(stranger, "xtr")
	info(outbound, "another")
	sent := b.send(t, tunnelled(stranger, "10.0.0.1", first.host()))
	if len(sent) != 1 || sent[0].Remote != first.binding() || sent[0].Local != self || sent[0].Plane != lisp.DataPlane {
		t.Errorf("sent %+v", sent)
	}
	drops := b.Stats().Drops
	if len(drops) != 2 || drops[authz.NATDisabled] != 1 || drops[authz.NoNATBinding] != 1 {
		t.Errorf("drops %v", drops)
	}
}

func TestRTRDoesNotAllocate(t *testing.T) {
	b := newNATBench(t, authz.Subscriber{})
	b.registerAt(t, authz.Site{}, lisp.MustParseEID("11.0.0.0/8"), path(0, "192.0.2.4", "192.0.2.3"))
	in := []lisp.Datagram{
		tunnelled(stranger, "10.0.0.1", first.host()), tunnelled(outbound, first.host(), second.host()),
		tunnelled(outbound, first.host(), "11.0.0.1"), tunnelled(stranger, "10.0.0.1", "10.0.0.2"),
	}
	allocations := testing.AllocsPerRun(20, func() {
		b.out.Reset()
		b.worker.Handle(in, b.now, &b.out)
	})
	if allocations != 0 || len(b.out.Datagrams) != 3 {
		t.Errorf("%v allocations for %d packets", allocations, len(b.out.Datagrams))
	}
}

func FuzzRTR(f *testing.F) {
	b := newNATBench(f, authz.Subscriber{})
	f.Add(tunnelled(stranger, "10.0.0.1", first.host()).Payload)
	f.Add((&lisp.Info{Name: []byte("xtr")}).AppendTo([]byte{8, 0, 0, 0, 0xff, 0xff, 0xff, 0}))
	f.Fuzz(func(t *testing.T, payload []byte) {
		b.out.Reset()
		b.worker.Handle([]lisp.Datagram{{Payload: append([]byte(nil), payload...), Remote: stranger, Local: self}}, b.now, &b.out)
		for _, d := range b.out.Datagrams {
			if d.Remote != first.binding() && d.Remote != second.binding() {
				t.Errorf("a stranger reached %s", d.Remote)
			}
		}
		if b.Stats().Drops[authz.InternalError] > 0 {
			t.Error("the packet caused a panic")
		}
	})
}

func TestNodeWithoutNATAssistsTowardTheNodeWithTheBinding(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	otherNode := netip.MustParseAddr("192.0.2.9")
	r := first.registration()
	r.ETR.Via = otherNode
	r.Locators = lisp.NewLocators(lisp.Locator{Addr: otherNode, Reachable: true})
	other := newBench(t, authz.Subscriber{})
	other.bind(t, first, authz.Subscriber{}, r)
	b.cfg.DB.Replicate(mapdb.Replica{
		Node: "this", Changed: func(lisp.EID) {}, LastAlive: func(string) time.Time { return b.now },
	})
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Import("other", first.eid(), mapdb.AppendOwn(nil, other.cfg.DB.Snapshot().Get(first.eid())))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	sent := b.send(t, tunnelled(itr, "10.0.0.1", first.host()))
	if len(sent) != 2 || sent[0].Remote.Addr() != otherNode {
		t.Errorf("sent %v; drops %v", sent, b.Stats().Drops)
	}
	if len(b.send(t, tunnelled(stranger, "10.0.0.1", first.host()))) != 0 {
		t.Error("a stranger was served")
	}
}
