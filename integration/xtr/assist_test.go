package xtr_test

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestXTRLosesNoPingFromColdCaches(t *testing.T) {
	xtrlab.EachFamily(t, func(t *testing.T, l *xtrlab.Lab, inner int) {
		a, b := l.Pair(xtrlab.Assisted)
		client := a.LAN()
		b.LAN()
		xtrlab.WantAllPings(t, client, b.LANHosts[inner])
		a.Learns(b.Prefixes[inner], "relay")
		b.Learns(a.Prefixes[inner], "relay")

		// Step 4.2.1 sets N and E. The reply has that nonce, zero-extended.
		relay := [2]string{xtrlab.ProviderIP, xtrlab.IPv6(1)}[l.Outer]
		misses := a.SentTo(relay, rawlisp.DataPort)
		xtrlab.WantHeaders(t, misses, "a0 ...... 00000000"+[2]string{"45", "6"}[inner])
		xtrlab.WantHeaders(t, a.ReceivedAt(a.RLOCs[l.Outer], rawlisp.ReplyPort), fmt.Sprintf("20000001 0000000000%x", misses[0].Payload[1:4]))
		xtrlab.WantHeaders(t, b.ReceivedAt(b.RLOCs[l.Outer], rawlisp.DataPort)[:1], [2]string{rawlisp.RelayedIPv4, rawlisp.RelayedIPv6}[inner])

		// Step 7: the relay sees no more of the flow.
		relayed := len(misses) + len(b.SentTo(relay, rawlisp.DataPort))
		xtrlab.WantAllPings(t, client, b.LANHosts[inner], "-i", "0.01")
		l.Server.WaitMetric(xtrlab.RelayedPackets, relayed)
		direct := a.SentTo(b.RLOCs[l.Outer], rawlisp.DataPort)
		xtrlab.WantHeaders(t, direct, rawlisp.StockHeader)
		if len(direct) < 5 || len(direct)+len(misses) != 10 {
			t.Errorf("of 10 pings, %d went direct and %d to the relay", len(direct), len(misses))
		}
		// Gleaning is off by default.
		b.WaitMetric(xtrlab.Learned("gleaned"), 0)
	})
}

// The request is lost at one ITR, and the next one's answer at the other.
func TestXTRLosesPingsWithoutAssistance(t *testing.T) {
	xtrlab.EachFamily(t, func(t *testing.T, l *xtrlab.Lab, inner int) {
		a, b := l.Pair()
		got := a.Host.Ping(b.Hosts[inner], 5)
		a.Learns(b.Prefixes[inner], "map-reply")
		lostAtA, lostAtB := a.Metric(xtrlab.Drops("cache_miss")), b.Metric(xtrlab.Drops("cache_miss"))
		if got.Received > 3 || lostAtA == 0 || lostAtB == 0 {
			t.Errorf("got %+v with %d and %d cache misses, want a loss at each router", got, lostAtA, lostAtB)
		}
		xtrlab.PingUntilAnswered(t, a.Host, b.Hosts[inner])
		l.Server.WaitMetric(xtrlab.RelayedPackets, 0)
	})
}

// repeatedSYNs is the kernel's count of retransmitted SYN and SYN-ACK segments.
func repeatedSYNs(hosts ...*netlab.Host) (count int) {
	for _, host := range hosts {
		lines := strings.Split(host.Run("cat", "/proc/net/netstat"), "\n")
		column := slices.Index(strings.Fields(lines[0]), "TCPSynRetrans")
		count += check.Must(strconv.Atoi(strings.Fields(lines[1])[column]))
	}
	return count
}

func TestXTROpensTCPWithoutRepeatingASYN(t *testing.T) {
	xtrlab.EachFamily(t, func(t *testing.T, l *xtrlab.Lab, inner int) {
		a, b := l.Pair(xtrlab.Assisted)
		near, far := a.LAN(), b.LAN()
		client, server, _ := xtrlab.Connect(t, near, far.ListenTCP(rawlisp.At(b.LANHosts[inner], 80).String()))
		if n := repeatedSYNs(near, far); n != 0 {
			t.Errorf("%d SYNs were sent again", n)
		}
		a.Learns(b.Prefixes[inner], "relay")
		b.Learns(a.Prefixes[inner], "relay")
		relayed := a.Metric(xtrlab.Packets("relay")) + b.Metric(xtrlab.Packets("relay"))
		xtrlab.Transfer(t, client, server, 200_000)
		xtrlab.Transfer(t, server, client, 200_000)
		l.Server.WaitMetric(xtrlab.RelayedPackets, relayed)
	})
}

func TestXTRRepeatsASYNWithoutAssistance(t *testing.T) {
	a, b := xtrlab.New(t).Pair()
	xtrlab.Connect(t, a.Host, b.Host.ListenTCP(xtrlab.HostB+":80"))
	if n := repeatedSYNs(a.Host, b.Host); n < 2 {
		t.Errorf("%d SYNs were sent again, want one for each router's miss", n)
	}
}

// BenchmarkFirstTCPConnection times connect(2) between hosts behind two routers.
// Both routers start anew for each connection, but in the case "warm".
func BenchmarkFirstTCPConnection(b *testing.B) {
	for _, c := range []struct {
		name, setting string
		cold          bool
	}{
		{"unassisted", "assisted_forwarding: {enabled: false}", true},
		{"assisted", xtrlab.Assisted, true},
		{"warm", xtrlab.Assisted, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			itr, etr := xtrlab.Start(b, xtrlab.ProviderConfig).Pair(c.setting)
			near, listener := itr.LAN(), etr.LAN().ListenTCP(etr.LANHosts[0]+":80")
			// No case pays for ARP.
			xtrlab.PingUntilAnswered(b, near, etr.LANHosts[0])
			var times []float64
			for b.Loop() {
				if c.cold {
					itr.Stop()
					etr.Stop()
					itr.Up()
					etr.Up()
				}
				time.Sleep(100 * time.Millisecond) // every case starts on an idle machine
				if c.cold && len(itr.Cache())+len(etr.Cache()) > 0 {
					b.Fatal("a map-cache is not empty")
				}
				client, server, took := xtrlab.Connect(b, near, listener)
				times = append(times, took.Seconds()*1000)
				// A keep-alive or a repeated FIN would warm the next round's caches.
				for _, end := range []net.Conn{client, server} {
					check.NoError(b, errors.Join(end.(*net.TCPConn).SetLinger(0), end.Close()))
				}
			}
			slices.Sort(times)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(times[0], "min-ms")
			b.ReportMetric(times[len(times)/2], "median-ms")
			b.ReportMetric(times[len(times)-1], "max-ms")
		})
	}
}

// onlyTheRelay leaves a router no resolver that answers.
var onlyTheRelay = []string{"map_resolvers: [" + xtrlab.SilentIP + "]", "assisted_forwarding: {enabled: true, ms_rloc: " + xtrlab.ProviderIP + "}"}

func TestXTRGleansFromDirectPacketsOnly(t *testing.T) {
	l := xtrlab.New(t)
	// With no resolver to verify it, what B gleans stays to be seen.
	a, b := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), l.Router(xtrlab.SiteB, "gleaning: true", onlyTheRelay[0]).Up()
	from, to := a.Socket(), b.Socket()
	from.Send(to.Local, []byte("relayed"))
	to.Receive()
	xtrlab.WantHeaders(t, b.ReceivedAt(xtrlab.RLOCB, rawlisp.DataPort), rawlisp.RelayedIPv4)
	b.WaitMetric(xtrlab.Packets("decapsulated"), 1)
	if entries := b.Cache(); len(entries) > 0 || b.Metric(xtrlab.Learned("gleaned")) > 0 {
		t.Fatalf("gleaned from a relayed packet: %+v", entries)
	}

	a.Learns(xtrlab.PrefixB, "relay")
	from.Send(to.Local, []byte("direct"))
	to.Receive()
	if entry := b.Learns(xtrlab.HostA+"/32", "gleaned"); len(entry.Locators) != 1 || entry.Locators[0].RLOC != xtrlab.RLOCA {
		t.Errorf("gleaned %+v, want the locator %s", entry, xtrlab.RLOCA)
	}
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
}

func TestXTRIgnoresForgedUnsolicitedReplies(t *testing.T) {
	const relayIP, strangerIP, forgedRLOC = "192.0.2.5", "192.0.2.6", "192.0.2.7"
	l := xtrlab.New(t)
	mocks := program.Inside(l.Core.Host("mocks", xtrlab.OnLink(relayIP, strangerIP, forgedRLOC, xtrlab.RLOCB)...))
	listen := func(address string, port uint16) *udptest.Socket {
		return udptest.Listen(t, mocks, rawlisp.At(address, port))
	}
	relayData, relay, stranger := listen(relayIP, rawlisp.DataPort), listen(relayIP, rawlisp.ControlPort), listen(strangerIP, rawlisp.ControlPort)
	thief, etr := listen(forgedRLOC, rawlisp.DataPort), listen(xtrlab.RLOCB, rawlisp.DataPort)
	a := l.Router(xtrlab.SiteA, onlyTheRelay[0], "assisted_forwarding: {enabled: true, ms_rloc: "+relayIP+"}").Up()
	host := a.Socket()
	// miss demands that a packet still goes to the relay, and returns its nonce.
	miss := func() uint64 {
		host.Send(rawlisp.At(xtrlab.HostB, 9), []byte("miss"))
		got := relayData.Receive()
		xtrlab.WantHeaders(t, []udptest.Arrival{got}, "a0 ...... 00000000")
		return uint64(rawlisp.BigEndian.Uint32(got.Payload) & 0xffffff)
	}
	reply := func(nonce uint64, eid, rloc string) []byte {
		return rawlisp.Message{Kind: rawlisp.TypeReply, Nonce: nonce, Records: []rawlisp.Record{rawlisp.Mapping(eid, rloc).Proxied()}}.Bytes()
	}

	for _, forgery := range []struct {
		name, reason, eid string
		from              *udptest.Socket
		flip              uint64
		delay             time.Duration
	}{
		{name: "wrong nonce", reason: "unknown_nonce", eid: xtrlab.PrefixB, from: relay, flip: 1},
		{name: "nonce not zero-extended", reason: "unknown_nonce", eid: xtrlab.PrefixB, from: relay, flip: 1 << 40},
		{name: "wrong source", reason: "wrong_source", eid: xtrlab.PrefixB, from: stranger},
		{name: "other prefix", reason: "not_covering", eid: "203.0.113.64/26", from: relay},
		{name: "too late", reason: "late_reply", eid: xtrlab.PrefixB, from: relay, delay: 2200 * time.Millisecond},
	} {
		t.Log(forgery.name)
		before, nonce := a.Metric(xtrlab.Drops(forgery.reason)), miss()
		time.Sleep(forgery.delay)
		forgery.from.Send(rawlisp.At(xtrlab.RLOCA, rawlisp.ReplyPort), reply(nonce^forgery.flip, forgery.eid, forgedRLOC))
		a.WaitMetric(xtrlab.Drops(forgery.reason), before+1)
		if entries := a.Cache(); len(entries) > 0 {
			t.Fatalf("the map-cache has %+v", entries)
		}
	}

	// The same message is taken when nothing is wrong with it.
	relay.Send(rawlisp.At(xtrlab.RLOCA, rawlisp.ReplyPort), reply(miss(), xtrlab.PrefixB, xtrlab.RLOCB))
	a.Learns(xtrlab.PrefixB, "relay")
	host.Send(rawlisp.At(xtrlab.HostB, 9), []byte("hit"))
	xtrlab.WantHeaders(t, []udptest.Arrival{etr.Receive()}, rawlisp.StockHeader)
	udptest.WantNothing(thief, relayData)
}

func TestXTRHealsALostUnsolicitedReply(t *testing.T) {
	a, _ := xtrlab.New(t).Pair(onlyTheRelay...)
	a.Host.Block("udp dport 4343 numgen inc mod 1000000 == 0")
	pinger := a.Host.StartPing(xtrlab.HostB)
	a.Learns(xtrlab.PrefixB, "relay")
	xtrlab.WantNoneLost(t, pinger)
	if replies := a.ReceivedAt(xtrlab.RLOCA, rawlisp.ReplyPort); len(replies) < 2 {
		t.Errorf("%d replies came, so none was lost", len(replies))
	}
	xtrlab.WantHeaders(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort), rawlisp.StockHeader)
}

func TestXTRFallsBackWhenTheRelayIsSilent(t *testing.T) {
	l := xtrlab.New(t)
	a := l.Router(xtrlab.SiteA, "assisted_forwarding: {enabled: true, ms_rloc: "+xtrlab.SilentIP+"}").Up()
	l.Router(xtrlab.SiteB, xtrlab.Assisted).Up()
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
	a.Learns(xtrlab.PrefixB, "map-reply")
	xtrlab.WantHeaders(t, a.SentTo(xtrlab.SilentIP, rawlisp.DataPort), "a0")
	a.WaitMetric("lispms_xtr_relay_silent", 1)
}
