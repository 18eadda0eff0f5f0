package relay

import (
	"net/netip"
	"runtime"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// The figures here are those of docs/security.md. The clock stands still, so a limit gives one second's worth.

var neighbour = netip.MustParseAddrPort("192.0.2.200:5000")

// addNeighbour adds a second subscriber, and the default limit.
func (b *bench) addNeighbour(t *testing.T, s authz.Subscriber) {
	e := b.cfg.Authority.Policy().Edit()
	e.SetLimits(authz.Limits{RequestsPerSecond: 10000})
	s.Name, s.RLOCs = "neighbour", []netip.Prefix{netip.PrefixFrom(neighbour.Addr(), 32)}
	if err := e.PutSubscriber(s); err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

func (b *bench) remap(t *testing.T, locators ...lisp.Locator) {
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(lisp.MustParseEID("10.0.0.0/8"), &mapdb.Registration{Static: true, TTL: 10, Locators: lisp.NewLocators(locators...)}, 0)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func (b *bench) deliver(d lisp.Datagram) []lisp.Datagram {
	b.out.Reset()
	b.worker.Handle([]lisp.Datagram{d}, b.now, &b.out)
	return b.out.Datagrams
}

func nthAddress(first byte, n int) [4]byte {
	return [4]byte{first, byte(n >> 16), byte(n >> 8), byte(n)}
}

func TestStrangersAndEverNewFlowsTakeNoMemoryAndStarveNobody(t *testing.T) {
	const flows = 200_000 // more than the table has places
	b := newBench(t, authz.Subscriber{MaxPackets: 10})
	b.addNeighbour(t, authz.Subscriber{MaxPackets: 10})
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	for n := range flows {
		packet := implicitRequest(1, nthAddress(10, n))
		if sent := b.deliver(lisp.Datagram{Payload: packet, Remote: netip.AddrPortFrom(netip.AddrFrom4(nthAddress(100, n)), 1)}); len(sent) > 0 {
			t.Fatalf("a stranger drew %v", sent)
		}
		b.deliver(lisp.Datagram{Payload: packet, Remote: neighbour})
	}
	runtime.GC()
	runtime.ReadMemStats(&after)
	if grown := int64(after.HeapAlloc) - int64(before.HeapAlloc); grown > 256<<10 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	if stats := b.Stats(); stats.Packets != flows || stats.Replies != 10000 {
		t.Errorf("%+v", stats)
	}
	// Two addresses share a limit of replies once in 65,536, so let it refill.
	b.walk(t, []step{{wait: 1, nonce: 1, relayed: true, answered: true}})
}

func TestSubscriberOverItsRateDoesNotHurtAnother(t *testing.T) {
	b := newBench(t, authz.Subscriber{PacketsPerSecond: 100})
	b.addNeighbour(t, authz.Subscriber{PacketsPerSecond: 100})
	for n := range 100 {
		for range 50 {
			b.deliver(lisp.Datagram{Payload: implicitRequest(1, nthAddress(10, n)), Remote: neighbour})
		}
		if relayed, answered := b.handle(implicitRequest(1, nthAddress(10, n))); !relayed || !answered {
			t.Fatalf("packet %d: relayed %v, answered %v", n, relayed, answered)
		}
	}
	if stats := b.Stats(); stats.Packets != 200 || stats.Drops[authz.SubscriberRateLimited] != 4900 {
		t.Errorf("%+v", stats)
	}
}

func TestRelaysThatPointAtEachOtherDoNotLoop(t *testing.T) {
	// Each relay is a subscriber of the other.
	relays := map[netip.Addr]*bench{}
	for own, other := range map[netip.Addr]netip.Addr{itr.Addr(): neighbour.Addr(), neighbour.Addr(): itr.Addr()} {
		b := newBench(t, authz.Subscriber{})
		b.addNeighbour(t, authz.Subscriber{})
		b.remap(t, lisp.Locator{Addr: other, Reachable: true})
		relays[own] = b
	}
	d := lisp.Datagram{Payload: implicitRequest(1, nthAddress(10, 1)), Local: neighbour, Remote: itr, TTL: 255}
	for range 1000 {
		sent := relays[d.Local.Addr()].deliver(d)
		if len(sent) == 0 || sent[0].Plane != lisp.DataPlane {
			break
		}
		d = sent[0]
		d.Local, d.Remote = d.Remote, d.Local
	}
	first, second := relays[neighbour.Addr()].Stats(), relays[itr.Addr()].Stats()
	if first.Packets+second.Packets != 254 || first.Replies+second.Replies != 1 || first.Drops[authz.TTLExpired] != 1 {
		t.Errorf("%+v and %+v", first, second)
	}
}

func TestLargeUnsolicitedRepliesAreCappedAndThePacketsStillRelayed(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	b.addNeighbour(t, authz.Subscriber{})
	var locators []lisp.Locator
	for n := range 96 {
		locators = append(locators, lisp.Locator{Addr: netip.AddrFrom4(nthAddress(100, n)), Reachable: true})
	}
	b.remap(t, locators...)
	for n := range 10000 {
		packet := implicitRequest(1, nthAddress(10, n))[:lisp.DataHeaderLen+20]
		packet[lisp.DataHeaderLen+3], packet[lisp.DataHeaderLen+9] = 20, 253 // an IP header alone
		sent := b.deliver(lisp.Datagram{Payload: packet, Remote: itr})
		if n == 0 && (len(sent) != 2 || len(sent[0].Payload) != 28 || len(sent[1].Payload) != 1180) {
			t.Fatalf("28 bytes drew %v", sent)
		}
	}
	if stats := b.Stats(); stats.Packets != 10000 || stats.Replies != 583 || stats.Drops[authz.TargetRateLimited] != 10000-583 {
		t.Errorf("%+v", stats)
	}
}
