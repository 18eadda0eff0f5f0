package integration_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

// eachFamily runs a test for every pair of inner and outer families.
func eachFamily(t *testing.T, test func(t *testing.T, l *tunnelLab, inner int)) {
	t.Parallel()
	for i := range 4 {
		inner, outer := i/2, i%2
		t.Run(familyNames[inner]+"_in_"+familyNames[outer], func(t *testing.T) {
			l := newTunnelLab(t)
			l.outer = outer
			test(t, l, inner)
		})
	}
}

func TestXTRLosesNoPingFromColdCaches(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *tunnelLab, inner int) {
		a, b := l.pair(assisted)
		client := a.lan()
		b.lan()
		wantAllPings(t, client, b.lanHosts[inner])
		a.learns(b.prefixes[inner], "relay")
		b.learns(a.prefixes[inner], "relay")

		// Step 4.2.1 sets N and E. The reply has that nonce, zero-extended.
		relay := [2]string{providerIP, ipv6(1)}[l.outer]
		misses := a.sentTo(relay, dataPort)
		wantHeaders(t, misses, "a0 ...... 00000000"+[2]string{"45", "6"}[inner])
		wantHeaders(t, a.receivedAt(a.rlocs[l.outer], replyPort), fmt.Sprintf("20000001 0000000000%x", misses[0].Payload[1:4]))
		wantHeaders(t, b.receivedAt(b.rlocs[l.outer], dataPort)[:1], [2]string{relayedIPv4, relayedIPv6}[inner])

		// Step 7: the relay sees no more of the flow.
		relayed := len(misses) + len(b.sentTo(relay, dataPort))
		wantAllPings(t, client, b.lanHosts[inner], "-i", "0.01")
		l.server.waitMetric(relayedPackets, relayed)
		direct := a.sentTo(b.rlocs[l.outer], dataPort)
		wantHeaders(t, direct, stockHeader)
		if len(direct) < 5 || len(direct)+len(misses) != 10 {
			t.Errorf("of 10 pings, %d went direct and %d to the relay", len(direct), len(misses))
		}
		// Gleaning is off by default.
		b.waitMetric(xtrLearned("gleaned"), 0)
	})
}

// The request is lost at one ITR, and the next one's answer at the other.
func TestXTRLosesPingsWithoutAssistance(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *tunnelLab, inner int) {
		a, b := l.pair()
		got := a.host.Ping(b.hosts[inner], 5)
		a.learns(b.prefixes[inner], "map-reply")
		lostAtA, lostAtB := a.metric(xtrDrops("cache_miss")), b.metric(xtrDrops("cache_miss"))
		if got.Received > 3 || lostAtA == 0 || lostAtB == 0 {
			t.Errorf("got %+v with %d and %d cache misses, want a loss at each router", got, lostAtA, lostAtB)
		}
		pingUntilAnswered(t, a.host, b.hosts[inner])
		l.server.waitMetric(relayedPackets, 0)
	})
}

// connect opens a TCP connection, and returns both ends and the time that took.
func connect(t testing.TB, from *netlab.Host, listener net.Listener) (client, server net.Conn, took time.Duration) {
	t.Helper()
	start := time.Now()
	client, err := from.DialContext(t.Context(), "tcp", listener.Addr().String())
	took = time.Since(start)
	must(t, err)
	t.Cleanup(func() { client.Close() })
	must(t, listener.(*net.TCPListener).SetDeadline(time.Now().Add(patience)))
	server, err = listener.Accept()
	must(t, err)
	t.Cleanup(func() { server.Close() })
	return client, server, took
}

// transfer demands that size random bytes arrive whole.
func transfer(t testing.TB, from, to net.Conn, size int) {
	t.Helper()
	sent, got := make([]byte, size), make([]byte, size)
	rand.Read(sent)
	deadline := time.Now().Add(3 * patience)
	must(t, errors.Join(from.SetDeadline(deadline), to.SetDeadline(deadline)))
	written := make(chan error, 1)
	go func() {
		_, err := from.Write(sent)
		written <- err
	}()
	_, err := io.ReadFull(to, got)
	must(t, errors.Join(err, <-written))
	if !bytes.Equal(got, sent) {
		t.Fatal("the bytes changed on the way")
	}
}

// repeatedSYNs is the kernel's count of retransmitted SYN and SYN-ACK segments.
func repeatedSYNs(hosts ...*netlab.Host) (count int) {
	for _, host := range hosts {
		lines := strings.Split(host.Run("cat", "/proc/net/netstat"), "\n")
		column := slices.Index(strings.Fields(lines[0]), "TCPSynRetrans")
		count += valid(strconv.Atoi(strings.Fields(lines[1])[column]))
	}
	return count
}

func TestXTROpensTCPWithoutRepeatingASYN(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *tunnelLab, inner int) {
		a, b := l.pair(assisted)
		near, far := a.lan(), b.lan()
		client, server, _ := connect(t, near, far.ListenTCP(at(b.lanHosts[inner], 80).String()))
		if n := repeatedSYNs(near, far); n != 0 {
			t.Errorf("%d SYNs were sent again", n)
		}
		a.learns(b.prefixes[inner], "relay")
		b.learns(a.prefixes[inner], "relay")
		relayed := a.metric(xtrPackets("relay")) + b.metric(xtrPackets("relay"))
		transfer(t, client, server, 200_000)
		transfer(t, server, client, 200_000)
		l.server.waitMetric(relayedPackets, relayed)
	})
}

func TestXTRRepeatsASYNWithoutAssistance(t *testing.T) {
	a, b := newTunnelLab(t).pair()
	connect(t, a.host, b.host.ListenTCP(hostB+":80"))
	if n := repeatedSYNs(a.host, b.host); n < 2 {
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
		{"assisted", assisted, true},
		{"warm", assisted, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			itr, etr := startTunnelLab(b, providerConfig).pair(c.setting)
			near, listener := itr.lan(), etr.lan().ListenTCP(etr.lanHosts[0]+":80")
			// No case pays for ARP.
			pingUntilAnswered(b, near, etr.lanHosts[0])
			var times []float64
			for b.Loop() {
				if c.cold {
					itr.stop()
					etr.stop()
					itr.up()
					etr.up()
				}
				time.Sleep(100 * time.Millisecond) // every case starts on an idle machine
				if c.cold && len(itr.cache())+len(etr.cache()) > 0 {
					b.Fatal("a map-cache is not empty")
				}
				client, server, took := connect(b, near, listener)
				times = append(times, took.Seconds()*1000)
				// A keep-alive or a repeated FIN would warm the next round's caches.
				for _, end := range []net.Conn{client, server} {
					must(b, errors.Join(end.(*net.TCPConn).SetLinger(0), end.Close()))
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
var onlyTheRelay = []string{"map_resolvers: [" + silentIP + "]", "assisted_forwarding: {enabled: true, ms_rloc: " + providerIP + "}"}

func TestXTRGleansFromDirectPacketsOnly(t *testing.T) {
	l := newTunnelLab(t)
	// With no resolver to verify it, what B gleans stays to be seen.
	a, b := l.router(siteA, assisted).up(), l.router(siteB, "gleaning: true", onlyTheRelay[0]).up()
	from, to := a.socket(), b.socket()
	from.send(to.local, []byte("relayed"))
	to.receive()
	wantHeaders(t, b.receivedAt(rlocB, dataPort), relayedIPv4)
	b.waitMetric(xtrPackets("decapsulated"), 1)
	if entries := b.cache(); len(entries) > 0 || b.metric(xtrLearned("gleaned")) > 0 {
		t.Fatalf("gleaned from a relayed packet: %+v", entries)
	}

	a.learns(prefixB, "relay")
	from.send(to.local, []byte("direct"))
	to.receive()
	if entry := b.learns(hostA+"/32", "gleaned"); len(entry.Locators) != 1 || entry.Locators[0].RLOC != rlocA {
		t.Errorf("gleaned %+v, want the locator %s", entry, rlocA)
	}
	wantAllPings(t, a.host, hostB, "-i", "0.01")
}

func TestXTRIgnoresForgedUnsolicitedReplies(t *testing.T) {
	const relayIP, strangerIP, forgedRLOC = "192.0.2.5", "192.0.2.6", "192.0.2.7"
	l := newTunnelLab(t)
	mocks := inside(l.core.Host("mocks", onLink(relayIP, strangerIP, forgedRLOC, rlocB)...))
	listen := func(address string, port uint16) *socket { return mocks.listen(t, at(address, port)) }
	relayData, relay, stranger := listen(relayIP, dataPort), listen(relayIP, controlPort), listen(strangerIP, controlPort)
	thief, etr := listen(forgedRLOC, dataPort), listen(rlocB, dataPort)
	a := l.router(siteA, onlyTheRelay[0], "assisted_forwarding: {enabled: true, ms_rloc: "+relayIP+"}").up()
	host := a.socket()
	// miss demands that a packet still goes to the relay, and returns its nonce.
	miss := func() uint64 {
		host.send(at(hostB, 9), []byte("miss"))
		got := relayData.receive()
		wantHeaders(t, []arrival{got}, "a0 ...... 00000000")
		return uint64(be.Uint32(got.Payload) & 0xffffff)
	}
	reply := func(nonce uint64, eid, rloc string) []byte {
		return message{kind: typeReply, nonce: nonce, records: []record{mapping(eid, rloc).proxied()}}.bytes()
	}

	for _, forgery := range []struct {
		name, reason, eid string
		from              *socket
		flip              uint64
		delay             time.Duration
	}{
		{name: "wrong nonce", reason: "unknown_nonce", eid: prefixB, from: relay, flip: 1},
		{name: "nonce not zero-extended", reason: "unknown_nonce", eid: prefixB, from: relay, flip: 1 << 40},
		{name: "wrong source", reason: "wrong_source", eid: prefixB, from: stranger},
		{name: "other prefix", reason: "not_covering", eid: "203.0.113.64/26", from: relay},
		{name: "too late", reason: "late_reply", eid: prefixB, from: relay, delay: 2200 * time.Millisecond},
	} {
		t.Log(forgery.name)
		before, nonce := a.metric(xtrDrops(forgery.reason)), miss()
		time.Sleep(forgery.delay)
		forgery.from.send(at(rlocA, replyPort), reply(nonce^forgery.flip, forgery.eid, forgedRLOC))
		a.waitMetric(xtrDrops(forgery.reason), before+1)
		if entries := a.cache(); len(entries) > 0 {
			t.Fatalf("the map-cache has %+v", entries)
		}
	}

	// The same message is taken when nothing is wrong with it.
	relay.send(at(rlocA, replyPort), reply(miss(), prefixB, rlocB))
	a.learns(prefixB, "relay")
	host.send(at(hostB, 9), []byte("hit"))
	wantHeaders(t, []arrival{etr.receive()}, stockHeader)
	wantNothing(thief, relayData)
}

func TestXTRHealsALostUnsolicitedReply(t *testing.T) {
	a, _ := newTunnelLab(t).pair(onlyTheRelay...)
	a.host.Block("udp dport 4343 numgen inc mod 1000000 == 0")
	pinger := a.host.StartPing(hostB)
	a.learns(prefixB, "relay")
	wantNoneLost(t, pinger)
	if replies := a.receivedAt(rlocA, replyPort); len(replies) < 2 {
		t.Errorf("%d replies came, so none was lost", len(replies))
	}
	wantHeaders(t, a.sentTo(rlocB, dataPort), stockHeader)
}

// wantNoneLost waits for more answers, and demands one for each ping up to them.
func wantNoneLost(t testing.TB, pinger netlab.Pinger) {
	t.Helper()
	count := len(pinger.Answered()) + 20
	// The last ten are a margin for answers that overtake each other.
	eventually(t, "more answers", func() bool { return len(pinger.Answered()) >= count+10 })
	for i, number := range pinger.Answered()[:count] {
		if number != i+1 {
			t.Fatalf("ping %d was lost or ping %d answered twice: %v", i+1, i, pinger.Answered())
		}
	}
}

func TestXTRFallsBackWhenTheRelayIsSilent(t *testing.T) {
	l := newTunnelLab(t)
	a := l.router(siteA, "assisted_forwarding: {enabled: true, ms_rloc: "+silentIP+"}").up()
	l.router(siteB, assisted).up()
	pingUntilAnswered(t, a.host, hostB)
	a.learns(prefixB, "map-reply")
	wantHeaders(t, a.sentTo(silentIP, dataPort), "a0")
	a.waitMetric("lispms_xtr_relay_silent", 1)
}
