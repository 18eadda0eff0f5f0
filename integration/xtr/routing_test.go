package xtr_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestXTRFailsOverToTheNextResolver(t *testing.T) {
	a, _ := xtrlab.New(t).Pair("map_resolvers: [" + xtrlab.SilentIP + ", " + xtrlab.ProviderIP + "]")
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
	xtrlab.WantHeaders(t, a.SentTo(xtrlab.SilentIP, rawlisp.ControlPort), "80000000")
}

func TestXTRAnswersForwardedMapRequests(t *testing.T) {
	l := xtrlab.New(t)
	a, b := l.Pair("map_servers: [{address: " + xtrlab.ProviderIP + ", secret: " + oor.Key + "}]")
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
	want := rawlisp.Mapping(xtrlab.PrefixB, xtrlab.RLOCB).WithTTL(24 * 60).Bytes()
	xtrlab.WantHeaders(t, b.SentTo(xtrlab.RLOCA, rawlisp.ControlPort)[:1], fmt.Sprintf("20000001 .{16} %x$", want))
}

func TestXTRFailsOverToTheNextLocatorByProbing(t *testing.T) {
	t.Parallel()
	// A server that probes would hand out the locator as unreachable, with a TTL of a minute.
	l := xtrlab.Start(t, xtrlab.ProviderConfig+"\nprobing: {enabled: false}\n")
	a, b := startMultihomed(l, "probe_interval: 1s")
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
	a.Host.StartPing(xtrlab.HostB) // only entries in use are probed
	for _, up := range []bool{false, true} {
		inUse := xtrlab.RLOCB
		if up {
			b.Host.Unblock()
		} else {
			b.Host.Block("ip daddr " + xtrlab.RLOCB)
			inUse = xtrlab.SpareRLOCB
		}
		check.Eventually(t, fmt.Sprint("the first locator to have up=", up), func() bool { return a.Cached(xtrlab.PrefixB).Locators[0].Up == up })
		before := len(a.SentTo(inUse, rawlisp.DataPort))
		xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
		if sent := len(a.SentTo(inUse, rawlisp.DataPort)) - before; sent < 5 {
			t.Errorf("%d packets went to %s, want 5 or more", sent, inUse)
		}
	}
	// Map-Requests with P (RFC 9301 §5.2), beside the answers to the other router's.
	sent := a.SentTo(xtrlab.SpareRLOCB, rawlisp.ControlPort)
	probes := slices.DeleteFunc(sent, func(got udptest.Arrival) bool { return xtrlab.StartsWith(got, "28") })
	xtrlab.WantHeaders(t, probes, "12")
}

func TestXTRTellsTheSourceOfANarrowLinkFurtherAlong(t *testing.T) {
	xtrlab.EachFamily(t, func(t *testing.T, l *xtrlab.Lab, inner int) {
		const narrow = 1400
		a := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up()
		remote := xtrlab.SiteB
		remote.RLOCs = [2]string{"198.18.0.3", "2001:db8:fff1::3"}
		l.Core = l.Lab.NetworkWithMTU(narrow, "198.18.0.254/24", "2001:db8:fff1::fe/64")
		b := l.Router(remote, xtrlab.Assisted).Up()
		near := a.LAN()
		client, server, _ := xtrlab.Connect(t, near, b.LAN().ListenTCP(rawlisp.At(b.LANHosts[inner], 80).String()))
		a.Learns(b.Prefixes[inner], "relay")
		xtrlab.Transfer(t, client, server, 2<<20)
		want := fmt.Sprintf("mtu %d ", narrow-[2]int{rawlisp.OverIPv4, rawlisp.OverIPv6}[l.Outer])
		if route := near.IP("route get %s", b.LANHosts[inner]); !strings.Contains(route, want) {
			t.Errorf("the source has the route %q, want %s", route, want)
		}
		xtrlab.Transfer(t, server, client, 2<<20)
	})
}

// startTenants starts a router with a host behind it in each of the instances 7 and 8.
// Both have the address 10.own.0.2.
func startTenants(l *xtrlab.Lab, site xtrlab.Site, own, remote int) (*xtrlab.Router, map[int]*netlab.Host) {
	l.T.Helper()
	const device = "{name: lisp%[1]d, type: ip, instance: %[1]d, table: %[1]d, routes: [10.%[2]d.0.0/24]}"
	prefix := fmt.Sprintf("10.%d.0.0/24", own)
	x := l.Router(site, xtrlab.Assisted, "routes: []",
		"database: ["+inInstance(7, prefix, 0)+", "+inInstance(8, prefix, 0)+"]",
		"devices: ["+fmt.Sprintf(device, 7, remote)+", "+fmt.Sprintf(device, 8, remote)+"]").Up()
	hosts := map[int]*netlab.Host{}
	for _, instance := range []int{7, 8} {
		host, lan := x.Host.Behind(fmt.Sprint(site.Name, instance), xtrlab.OnLink(fmt.Sprintf("10.%d.0.1", own)), xtrlab.OnLink(fmt.Sprintf("10.%d.0.2", own)))
		x.Host.IP("route add %s dev %s table %d", prefix, lan, instance)
		x.Host.IP("rule add iif %s table %d", lan, instance)
		x.Host.IP("rule add iif lisp%d table %d", instance, instance)
		hosts[instance] = host
	}
	return x, hosts
}

func TestXTRKeepsInstancesWithTheSameAddressesApart(t *testing.T) {
	l := xtrlab.New(t)
	a, near := startTenants(l, xtrlab.SiteA, 1, 2)
	_, far := startTenants(l, xtrlab.SiteB, 2, 1)
	target := rawlisp.At("10.2.0.2", 9)
	sinks := map[int]*udptest.Socket{7: udptest.Listen(t, program.Inside(far[7]), target), 8: udptest.Listen(t, program.Inside(far[8]), target)}
	for i, instance := range []int{7, 8} {
		source, text := udptest.Listen(t, program.Inside(near[instance]), rawlisp.At("10.1.0.2", 9)), fmt.Append(nil, "instance ", instance)
		misses, hits := len(a.SentTo(xtrlab.ProviderIP, rawlisp.DataPort)), len(a.SentTo(xtrlab.RLOCB, rawlisp.DataPort))
		// One instance's mapping must not serve the other, so each starts at the relay.
		for range 2 {
			source.Send(target, text)
			wantBytes(t, sinks[instance].Receive().Payload, text)
			check.Eventually(t, "the instance's own mapping", func() bool { return len(a.Cache()) == i+1 })
		}
		xtrlab.WantAllPings(t, near[instance], "10.2.0.2", "-i", "0.01")
		xtrlab.WantHeaders(t, a.SentTo(xtrlab.ProviderIP, rawlisp.DataPort)[misses:], fmt.Sprintf("a8 ...... %06x 00", instance))
		xtrlab.WantHeaders(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort)[hits:], fmt.Sprintf("08 000000 %06x 00", instance))
		udptest.WantNothing(sinks[7], sinks[8])
	}
}

func TestXTRForwardsNativelyOutsideLISP(t *testing.T) {
	t.Parallel()
	for family, target := range []string{"198.18.0.9", "2001:db8:f000::9"} {
		t.Run(xtrlab.FamilyNames[family], func(t *testing.T) {
			l := xtrlab.New(t)
			l.Outer = family
			l.Lab.Network("198.18.0.254/24", "2001:db8:f000::fe/64").Host("outside", xtrlab.OnLink(target)...)
			l.Lab.Router().IP("route add %s via %s", xtrlab.SiteA.Prefixes[family], xtrlab.SiteA.RLOCs[family])
			a := l.Router(xtrlab.SiteA, xtrlab.Assisted, `routes: [198.18.0.0/24, "2001:db8:f000::/64"]`).Up()
			xtrlab.PingUntilAnswered(t, a.LAN(), target)
			if entries := a.Cache(); len(entries) != 1 || entries[0].Action != "natively-forward" {
				t.Errorf("the map-cache has %+v, want one negative entry", entries)
			}
			if n := a.Metric(xtrlab.Packets("native")); n < 6 || n > 60 {
				t.Errorf("%d packets were forwarded natively, want one for each ping", n)
			}
			l.Server.WaitMetric(xtrlab.RelayedPackets, 0)
		})
	}
}

func TestXTRDecapsulatesOnlyForItsOwnEIDs(t *testing.T) {
	l := xtrlab.New(t)
	b := l.Router(xtrlab.SiteB).Up()
	b.Host.AddAddress("lo", "203.0.113.200")
	own, other := b.Socket(), udptest.Listen(t, b.On, rawlisp.At("203.0.113.200", 9))
	itr := udptest.Listen(t, program.Inside(l.Core.Host("itr", xtrlab.OnLink(xtrlab.RLOCA)...)), rawlisp.At(xtrlab.RLOCA, rawlisp.DataPort))
	for _, sink := range []*udptest.Socket{other, own} {
		itr.Send(rawlisp.At(xtrlab.RLOCB, rawlisp.DataPort), rawlisp.Encapsulate(rawlisp.StockHeader, rawlisp.HostPacket(sink.Local.Addr().String())))
	}
	own.Receive()
	udptest.WantNothing(other)
	b.WaitMetric(xtrlab.Packets("decapsulated"), 1)
}
