package xtr_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestDigGetsTheRecords(t *testing.T) {
	r := rig.New(t, rig.DNSListeners+`dns: {zone: Lisp.Test, txt_networks: "@7"}`)
	const soa = "AUTHORITY SECTION: lisp.test. 60 IN SOA ns.lisp.test. hostmaster.lisp.test."
	for _, transport := range []string{"+notcp ", "+tcp "} {
		r.Dig(transport+"_lisp-control._udp.lisp.test SRV", "flags: qr aa rd;", "udp: 1232", "60 IN SRV 1 100 4342 control.node1.lisp.test.", "control.node1.lisp.test. 60 IN A @1")
		r.Dig(transport+"_LISP-data._udp.lisp.TEST SRV", "_LISP-data._udp.lisp.TEST. 60 IN SRV 1 100 4341 relay.node1.lisp.test.")
		r.Dig(transport+"lisp.test NS", "IN NS ns.lisp.test.", "ns.lisp.test. 60 IN A @1")
		r.Dig(transport+"lisp.test ANY", "ANSWER: 1,", "IN SOA")
		r.Dig(transport+"_udp.lisp.test SRV", "NOERROR", "ANSWER: 0,", soa)
		r.Dig(transport+"relay.node1.lisp.test AAAA", "NOERROR", "ANSWER: 0,", soa)
		r.Dig(transport+"nothing.lisp.test A", "NXDOMAIN", soa)
		r.Dig(transport+"other.test A", "REFUSED", "flags: qr rd;")
	}
	r.Dig("+edns=1 +noednsnegotiation lisp.test SOA", "BADVERS", "EDNS: version: 0")
	r.Dig("+noedns lisp.test A", "ADDITIONAL: 0", "IN A @1")
	r.Dig("lisp.test AXFR", "Transfer failed")
	r.Dig("-b @7 203.0.113.7.eid.lisp.test TXT", ` 0 IN TXT "eid=203.0.113.0/24 instance=0 ttl=60m version=7"`, `"locator=1 rloc=192.0.2.3 priority=1 weight=100 reachable=true"`)
	r.Dig("-b @7 2001:db8:b::7.i7.eid.lisp.test TXT", "eid=2001:db8:b::/48 instance=7", "action=drop")
	r.Dig("-b @7 2001-db8-b--7.eid.lisp.test TXT", "action=natively-forward")
	r.Dig("-b @8 203.0.113.7.eid.lisp.test TXT", "REFUSED")
	r.WaitMetric(`lispms_dns_queries_total{result="nxdomain"}`, 2)

	r.Reload(r.Expand(rig.DNSListeners+`dns: {zone: b.test, ttl: 5m, weight: 7, relay_addresses: "2001:db8::1", name_servers: ns.other.test, contact: `)+"a.b@other.test}", "ok")
	r.Dig("_lisp-data._udp.b.test SRV", "300 IN SRV 1 7 4341", "IN AAAA 2001:db8::1")
	r.Dig("b.test SOA", `SOA ns.other.test. a\.b.other.test.`)
	r.Dig("-b @7 203.0.113.7.eid.b.test TXT", "NXDOMAIN")
	r.Dig("lisp.test SOA", "REFUSED")
}

func TestLigFindsTheResolverByName(t *testing.T) {
	r := rig.New(t, rig.DNSListeners+"dns: {zone: lisp.test}")
	lig := func(resolver string) *program.Process {
		return program.ThisHost.Run(t, "lig", "203.0.113.7", "--resolver", resolver, "--name-server", r.IP(1)+":5300")
	}
	for _, name := range []string{"lisp.test", "control.node1.lisp.test", "LISP.test.:4342"} {
		lig(name).Ends(true, "from "+r.IP(1)+":4342", "192.0.2.3")
	}
	lig("nothing.lisp.test").Ends(false, "cannot find the resolver nothing.lisp.test")

	// Once the limit bites, the answers come over TCP.
	r.Reload(r.Expand(rig.DNSListeners+"dns: {zone: lisp.test, queries_per_second: 1}"), "ok")
	check.Eventually(t, "a truncated answer", func() bool {
		program.ThisHost.Run(t, "lig", "203.0.113.7", "-r", "lisp.test", "--name-server", r.IP(1)+":5300", "--timeout", "9s").Ends(true, "192.0.2.3")
		return r.Metric(`lispms_dns_queries_total{result="slipped"}`) > 0
	})
}

func zoneWithRelay(zone, relay string) string {
	return xtrlab.ProviderConfig + fmt.Sprintf("listen: {dns: ':53'}\ndns: {zone: %s, ttl: 1s, addresses: %s, relay_addresses: %s}\n", zone, xtrlab.ProviderIP, relay)
}

var byDomain = []string{
	xtrlab.Assisted, "name_servers: " + xtrlab.ProviderIP, "map_resolvers: lisp.test",
	"map_servers: [{address: lisp.test, secret: " + oor.Key + ", proxy_reply: true}]",
}

func TestXTRFindsMSRLOCByDomainAndFollowsIt(t *testing.T) {
	t.Parallel()
	const first, second = "192.0.2.21", "192.0.2.22"
	l := xtrlab.Start(t, zoneWithRelay("lisp.test", first))
	for _, address := range xtrlab.OnLink(first, second) {
		out, err := l.Server.On.Command("ip", "address", "add", address, "dev", "eth0").CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	a, b := l.Pair(byDomain...)
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB)
	a.Learns(xtrlab.PrefixB, "relay")

	l.Server.Reload(zoneWithRelay("lisp.test", second), "ok")
	a.WaitLog(second + ":4341")
	b.WaitLog(second + ":4341")
	xtrlab.WantAllPings(t, a.Host, b.Hosts[1])
	a.Learns(b.Prefixes[1], "relay")
	for relay, inner := range map[string]string{first: "45", second: "6"} {
		xtrlab.WantHeaders(t, a.SentTo(relay, rawlisp.DataPort), "a0 ...... 00000000"+inner)
	}
}

func TestXTRWaitsForItsDomain(t *testing.T) {
	t.Parallel()
	l := xtrlab.Start(t, zoneWithRelay("other.test", xtrlab.ProviderIP))
	a := l.Router(xtrlab.SiteA).Up()
	a.Change(byDomain...)
	a.WaitLog("configuration reloaded")
	a.Stop()

	a.Process = a.On.Spawn(t, a.Dir, a.Args...)
	a.WaitLog("msg=serving")
	if _, body, err := a.Get("/readyz"); !strings.Contains(body, "has no address") || !strings.Contains(a.Output(), "REFUSED") {
		t.Errorf("/readyz: %q, %v", body, err)
	}
	l.Server.Reload(zoneWithRelay("lisp.test", xtrlab.ProviderIP), "ok")
	a.WaitLog("msg=registered")
}
