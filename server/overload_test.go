package server

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// The figures here are those of docs/security.md. The clock stands still, so a limit gives one second's worth.

var defaultLimits = authz.Limits{RequestsPerSecond: 10000, RegistersPerSecond: 2000}

// stranger returns the nth address of 100.64.0.0/10.
func stranger(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{100, 64 + byte(n>>16), byte(n >> 8), byte(n)}), lisp.ControlPort)
}

// bareRequest is the smallest form of a Map-Request.
func bareRequest(itr netip.AddrPort, eids ...string) lisp.Datagram {
	m := lisp.MapRequest{ITRRLOCs: []netip.Addr{itr.Addr()}}
	for _, eid := range eids {
		m.Queries = append(m.Queries, lisp.Query{EID: lisp.MustParseEID(eid)})
	}
	return lisp.Datagram{Payload: m.AppendTo(nil), Remote: itr, Local: router(1), TTL: 255}
}

// mapTo maps an EID to count locators from router(first) on.
func (b *bench) mapTo(eid string, first, count byte, proxyReply bool) {
	var locators []lisp.Locator
	for n := range count {
		locators = append(locators, lisp.Locator{Addr: router(first + n).Addr(), Reachable: true})
	}
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(lisp.MustParseEID(eid), &mapdb.Registration{
			Site: "b", TTL: 10, Lifetime: defaultLifetime, ProxyReply: proxyReply,
			Locators: lisp.NewLocators(locators...), ETR: mapdb.ETR{Addr: router(first).Addr()},
		}, 0)
		return err
	})
	if err != nil {
		b.t.Fatal(err)
	}
}

func bytesIn(datagrams []lisp.Datagram) (sum int) {
	for _, d := range datagrams {
		sum += len(d.Payload)
	}
	return sum
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestEverNewSourcesTakeNoMemoryAndStarveNobody(t *testing.T) {
	const sources = 150_000 // more than the limiters have places
	b := newBench(t)
	b.setLimits(defaultLimits)
	forged := register(3, 10)
	forged.Payload[16] ^= 1
	before := liveHeap()
	for n := range sources {
		forged.Remote = stranger(n)
		if n%2 == 0 {
			forged.Remote = router(3)
		}
		b.handle(forged, bareRequest(stranger(n), stranger(n).Addr().String()))
	}
	if grown := liveHeap() - before; grown > 256<<10 || len(b.queue.jobs) > 0 {
		t.Errorf("the heap grew by %d bytes, and %d messages are queued", grown, len(b.queue.jobs))
	}
	if stats := b.Stats(); stats.Drops[authz.WrongKey] != sources || stats.NegativeReplies != sources {
		t.Errorf("%+v", stats)
	}
	if b.handle(register(3, 10)); len(b.commit()) != 1 || len(b.handle(request("203.0.113.7"))) != 1 {
		t.Errorf("the site or the ITR was not served: %v", b.Stats().Drops)
	}
}

func TestSeveralBusySitesLeaveRoomInTheQueue(t *testing.T) {
	var q queue
	q.init()
	d := register(3, 10)
	push := func(name string) bool {
		return q.push(&d, authz.Credential{Site: &authz.ActiveSite{Site: authz.Site{Name: name}}}, nil, lisp.Auth{})
	}
	for site := range 8 {
		for range queueLen {
			push(fmt.Sprint("busy-", site))
		}
	}
	// A name may share a busy site's count by chance, but hardly four.
	if !slices.ContainsFunc([]string{"a", "b", "c", "d"}, push) {
		t.Errorf("no room for a quiet site; %d queued", len(q.jobs))
	}
}

func TestWorstRatios(t *testing.T) {
	b := newBench(t)
	b.cfg.Relays = func(netip.Addr) bool { return true }
	e := b.cfg.Authority.Policy().Edit()
	if err := e.PutSubscriber(authz.Subscriber{Name: "a", RLOCs: []netip.Prefix{netip.PrefixFrom(router(2).Addr(), 32)}}); err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
	b.mapTo("10.0.0.0/24", 100, 96, true)
	b.mapTo("10.1.0.0/24", 100, 1, true)
	b.mapTo("10.2.0.0/24", 100, 1, true)
	for n := range byte(18) {
		b.mapTo(fmt.Sprintf("10.2.0.%d", 1+n), 100, 1, true)
		b.mapTo(fmt.Sprintf("10.3.0.%d", n), 10+n, 1, false)
	}
	b.handle(register(3, 10))
	b.commit()
	probe := bareRequest(router(2), "10.0.0.0")
	probe.Payload[0] |= 0x02
	for _, c := range []struct {
		name             string
		d                lisp.Datagram
		in, packets, out int
	}{
		{"negative", bareRequest(router(2), "172.16.0.1"), 28, 1, 28},
		{"one locator", bareRequest(router(2), "10.1.0.0"), 28, 1, 40},
		{"more-specifics", bareRequest(router(2), "10.2.0.0"), 28, 1, 544},
		{"most locators", bareRequest(router(2), "10.0.0.0"), 28, 1, 1180},
		{"most locators, 16 times", bareRequest(router(2), slices.Repeat([]string{"10.0.0.0"}, 16)...), 148, 1, 1180},
		{"one ETR", bareRequest(router(2), "10.3.0.0"), 28, 1, 60},
		{"four ETRs", bareRequest(router(2), "10.3.0.0", "10.3.0.1", "10.3.0.2", "10.3.0.3"), 52, 4, 4 * 84},
		{"a fifth ETR", bareRequest(router(2), "10.3.0.0", "10.3.0.1", "10.3.0.2", "10.3.0.3", "10.3.0.4"), 60, 5, 4*92 + 40},
		{"probe", probe, 28, 1, 40},
		{"refresh", register(3, 10), 60, 1, 60},
	} {
		if sent := b.handle(c.d); len(c.d.Payload) != c.in || len(sent) != c.packets || bytesIn(sent) != c.out {
			t.Errorf("%s: %d bytes drew %d in %d packets, want %d, %d and %d", c.name, len(c.d.Payload), bytesIn(sent), len(sent), c.in, c.out, c.packets)
		}
	}
}

func TestLargeRepliesToANetworkAreCapped(t *testing.T) {
	b := newBench(t)
	b.setLimits(defaultLimits)
	b.mapTo("10.0.0.0/24", 100, 96, true)
	flood := func(source func(n int) netip.AddrPort) (bytes int) {
		for n := range 10000 {
			d := bareRequest(stranger(n%256), "10.0.0.0")
			d.Remote = source(n)
			bytes += bytesIn(b.handle(d))
		}
		return bytes
	}
	// 640,000 bytes at 1180 - 3*28 each. Replies that others ask for do not use up the network's own.
	const want = 583 * 1180
	named := flood(func(n int) netip.AddrPort { return stranger(256 + n) })
	forged := flood(func(n int) netip.AddrPort { return stranger(n % 256) })
	if named != want || forged != want {
		t.Errorf("%d bytes by ITR-RLOC and %d by source, want %d", named, forged, want)
	}
	if len(b.handle(bareRequest(stranger(1), "172.16.0.1"))) != 1 {
		t.Error("a small reply was withheld too")
	}
}

func TestServersThatForwardToEachOtherDoNotLoop(t *testing.T) {
	// Each server has four addresses, and gives the other's as the ETRs of four EIDs.
	servers := []*bench{newBench(t), newBench(t)}
	eids := []string{"10.0.0.0", "10.0.0.1", "10.0.0.2", "10.0.0.3"}
	for i, b := range servers {
		b.setLimits(defaultLimits)
		for n, eid := range eids {
			b.mapTo(eid, byte(20-10*i+n), 1, false)
		}
	}
	for _, c := range []struct{ records, forwards, replies int }{{1, 2, 1}, {4, 15, 13}} {
		first := bareRequest(router(2), eids[:c.records]...)
		first.Local = router(10)
		forwards, replies := 0, 0
		for wire := []lisp.Datagram{first}; len(wire) > 0 && forwards < 10000; wire = wire[1:] {
			for _, d := range servers[wire[0].Local.Addr().As4()[3]/20].handle(wire[0]) {
				if d.Remote == router(2) {
					replies++
					continue
				}
				d.Payload, d.Local, d.Remote = slices.Clone(d.Payload), d.Remote, d.Local
				wire, forwards = append(wire, d), forwards+1
			}
		}
		if forwards != c.forwards || replies != c.replies {
			t.Errorf("%d forwards and %d replies, want %+v", forwards, replies, c)
		}
	}
}

func TestRetransmittedRequestIsForwardedAgain(t *testing.T) {
	b := newBench(t)
	b.mapTo("10.0.0.0", 3, 1, false)
	if b.handle(request("10.0.0.0"), request("10.0.0.0")); b.Stats().Forwarded != 2 {
		t.Errorf("%+v", b.Stats())
	}
}
