package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

func TestXTRFailsOverToTheNextResolver(t *testing.T) {
	a, _ := newTunnelLab(t).pair("map_resolvers: [" + silentIP + ", " + providerIP + "]")
	pingUntilAnswered(t, a.host, hostB)
	wantHeaders(t, a.sentTo(silentIP, controlPort), "80000000")
}

func TestXTRAnswersForwardedMapRequests(t *testing.T) {
	l := newTunnelLab(t)
	a, b := l.pair("map_servers: [{address: " + providerIP + ", secret: " + oorKey + "}]")
	pingUntilAnswered(t, a.host, hostB)
	want := mapping(prefixB, rlocB).withTTL(24 * 60).bytes()
	wantHeaders(t, b.sentTo(rlocA, controlPort)[:1], fmt.Sprintf("20000001 .{16} %x$", want))
}

func TestXTRFailsOverToTheNextLocatorByProbing(t *testing.T) {
	a, b := newTunnelLab(t).multihomed("probe_interval: 1s")
	pingUntilAnswered(t, a.host, hostB)
	a.host.StartPing(hostB) // only entries in use are probed
	for _, up := range []bool{false, true} {
		inUse := rlocB
		if up {
			b.host.Unblock()
		} else {
			b.host.Block("ip daddr " + rlocB)
			inUse = spareRLOCB
		}
		eventually(t, fmt.Sprint("the first locator to have up=", up), func() bool { return a.cached(prefixB).Locators[0].Up == up })
		before := len(a.sentTo(inUse, dataPort))
		wantAllPings(t, a.host, hostB, "-i", "0.01")
		if sent := len(a.sentTo(inUse, dataPort)) - before; sent < 5 {
			t.Errorf("%d packets went to %s, want 5 or more", sent, inUse)
		}
	}
	// A Map-Request with P (RFC 9301 §5.2).
	wantHeaders(t, a.sentTo(spareRLOCB, controlPort), "12")
}

func TestXTRTellsTheSourceOfANarrowLinkFurtherAlong(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *tunnelLab, inner int) {
		const narrow = 1400
		a := l.router(siteA, assisted).up()
		remote := siteB
		remote.rlocs = [2]string{"198.18.0.3", "2001:db8:fff1::3"}
		l.core = l.lab.NetworkWithMTU(narrow, "198.18.0.254/24", "2001:db8:fff1::fe/64")
		b := l.router(remote, assisted).up()
		near := a.lan()
		client, server, _ := connect(t, near, b.lan().ListenTCP(at(b.lanHosts[inner], 80).String()))
		a.learns(b.prefixes[inner], "relay")
		transfer(t, client, server, 2<<20)
		want := fmt.Sprintf("mtu %d ", narrow-[2]int{overIPv4, overIPv6}[l.outer])
		if route := near.IP("route get %s", b.lanHosts[inner]); !strings.Contains(route, want) {
			t.Errorf("the source has the route %q, want %s", route, want)
		}
		transfer(t, server, client, 2<<20)
	})
}

// tenants starts a router with a host behind it in each of the instances 7 and 8.
// Both have the address 10.own.0.2.
func (l *tunnelLab) tenants(site eidSite, own, remote int) (*tunnelRouter, map[int]*netlab.Host) {
	l.t.Helper()
	const device = "{name: lisp%[1]d, type: ip, instance: %[1]d, table: %[1]d, routes: [10.%[2]d.0.0/24]}"
	prefix := fmt.Sprintf("10.%d.0.0/24", own)
	x := l.router(site, assisted, "routes: []",
		"database: ["+inInstance(7, prefix, 0)+", "+inInstance(8, prefix, 0)+"]",
		"devices: ["+fmt.Sprintf(device, 7, remote)+", "+fmt.Sprintf(device, 8, remote)+"]").up()
	hosts := map[int]*netlab.Host{}
	for _, instance := range []int{7, 8} {
		host, lan := x.host.Behind(fmt.Sprint(site.name, instance), onLink(fmt.Sprintf("10.%d.0.1", own)), onLink(fmt.Sprintf("10.%d.0.2", own)))
		x.host.IP("route add %s dev %s table %d", prefix, lan, instance)
		x.host.IP("rule add iif %s table %d", lan, instance)
		x.host.IP("rule add iif lisp%d table %d", instance, instance)
		hosts[instance] = host
	}
	return x, hosts
}

func TestXTRKeepsInstancesWithTheSameAddressesApart(t *testing.T) {
	l := newTunnelLab(t)
	a, near := l.tenants(siteA, 1, 2)
	_, far := l.tenants(siteB, 2, 1)
	target := at("10.2.0.2", 9)
	sinks := map[int]*socket{7: inside(far[7]).listen(t, target), 8: inside(far[8]).listen(t, target)}
	for i, instance := range []int{7, 8} {
		source, text := inside(near[instance]).listen(t, at("10.1.0.2", 9)), fmt.Append(nil, "instance ", instance)
		misses, hits := len(a.sentTo(providerIP, dataPort)), len(a.sentTo(rlocB, dataPort))
		// One instance's mapping must not serve the other, so each starts at the relay.
		for range 2 {
			source.send(target, text)
			wantBytes(t, sinks[instance].receive().Payload, text)
			eventually(t, "the instance's own mapping", func() bool { return len(a.cache()) == i+1 })
		}
		wantAllPings(t, near[instance], "10.2.0.2", "-i", "0.01")
		wantHeaders(t, a.sentTo(providerIP, dataPort)[misses:], fmt.Sprintf("a8 ...... %06x 00", instance))
		wantHeaders(t, a.sentTo(rlocB, dataPort)[hits:], fmt.Sprintf("08 000000 %06x 00", instance))
		wantNothing(sinks[7], sinks[8])
	}
}

func TestXTRForwardsNativelyOutsideLISP(t *testing.T) {
	t.Parallel()
	for family, target := range []string{"198.18.0.9", "2001:db8:f000::9"} {
		t.Run(familyNames[family], func(t *testing.T) {
			l := newTunnelLab(t)
			l.outer = family
			l.lab.Network("198.18.0.254/24", "2001:db8:f000::fe/64").Host("outside", onLink(target)...)
			l.lab.Router().IP("route add %s via %s", siteA.prefixes[family], siteA.rlocs[family])
			a := l.router(siteA, assisted, `routes: [198.18.0.0/24, "2001:db8:f000::/64"]`).up()
			pingUntilAnswered(t, a.lan(), target)
			if entries := a.cache(); len(entries) != 1 || entries[0].Action != "natively-forward" {
				t.Errorf("the map-cache has %+v, want one negative entry", entries)
			}
			if n := a.metric(xtrPackets("native")); n < 6 || n > 60 {
				t.Errorf("%d packets were forwarded natively, want one for each ping", n)
			}
			l.server.waitMetric(relayedPackets, 0)
		})
	}
}

func TestXTRDecapsulatesOnlyForItsOwnEIDs(t *testing.T) {
	l := newTunnelLab(t)
	b := l.router(siteB).up()
	b.host.AddAddress("lo", "203.0.113.200")
	own, other := b.socket(), b.on.listen(t, at("203.0.113.200", 9))
	itr := inside(l.core.Host("itr", onLink(rlocA)...)).listen(t, at(rlocA, dataPort))
	for _, sink := range []*socket{other, own} {
		itr.send(at(rlocB, dataPort), encapsulate(stockHeader, hostPacket(sink.local.Addr().String())))
	}
	own.receive()
	wantNothing(other)
	b.waitMetric(xtrPackets("decapsulated"), 1)
}
