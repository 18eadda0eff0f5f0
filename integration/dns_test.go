package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

const dnsListeners = `listen: {control: "@1:4342", relay: "@1:4341", admin: "@1:8342", dns: "@1:5300"}
mappings: [{eid: 203.0.113.0/24, version: 7, ttl: 1h, locators: [{rloc: 192.0.2.3}]}, {eid: "[7]2001:db8:b::/48", action: drop}]
`

// dig checks what dig prints, with each run of spaces as one.
func (r *rig) dig(query string, wants ...string) {
	r.t.Helper()
	args := append([]string{"-r", "@" + r.ip(1), "-p", "5300"}, strings.Fields(r.expand(query))...)
	out, err := thisHost.command(testenv.Tool(r.t, "dig"), args...).CombinedOutput()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(string(out)), " "), r.expand(want)) {
			r.t.Errorf("dig %s: %v, want %q in\n%s", query, err, want, out)
		}
	}
}

func TestDigGetsTheRecords(t *testing.T) {
	r := newRig(t, dnsListeners+`dns: {zone: Lisp.Test, txt_networks: "@7"}`)
	const soa = "AUTHORITY SECTION: lisp.test. 60 IN SOA ns.lisp.test. hostmaster.lisp.test."
	for _, transport := range []string{"+notcp ", "+tcp "} {
		r.dig(transport+"_lisp-control._udp.lisp.test SRV", "flags: qr aa rd;", "udp: 1232", "60 IN SRV 1 100 4342 control.node1.lisp.test.", "control.node1.lisp.test. 60 IN A @1")
		r.dig(transport+"_LISP-data._udp.lisp.TEST SRV", "_LISP-data._udp.lisp.TEST. 60 IN SRV 1 100 4341 relay.node1.lisp.test.")
		r.dig(transport+"lisp.test NS", "IN NS ns.lisp.test.", "ns.lisp.test. 60 IN A @1")
		r.dig(transport+"lisp.test ANY", "ANSWER: 1,", "IN SOA")
		r.dig(transport+"_udp.lisp.test SRV", "NOERROR", "ANSWER: 0,", soa)
		r.dig(transport+"relay.node1.lisp.test AAAA", "NOERROR", "ANSWER: 0,", soa)
		r.dig(transport+"nothing.lisp.test A", "NXDOMAIN", soa)
		r.dig(transport+"other.test A", "REFUSED", "flags: qr rd;")
	}
	r.dig("+edns=1 +noednsnegotiation lisp.test SOA", "BADVERS", "EDNS: version: 0")
	r.dig("+noedns lisp.test A", "ADDITIONAL: 0", "IN A @1")
	r.dig("lisp.test AXFR", "Transfer failed")
	r.dig("-b @7 203.0.113.7.eid.lisp.test TXT", ` 0 IN TXT "eid=203.0.113.0/24 instance=0 ttl=60m version=7"`, `"locator=1 rloc=192.0.2.3 priority=1 weight=100 reachable=true"`)
	r.dig("-b @7 2001:db8:b::7.i7.eid.lisp.test TXT", "eid=2001:db8:b::/48 instance=7", "action=drop")
	r.dig("-b @7 2001-db8-b--7.eid.lisp.test TXT", "action=natively-forward")
	r.dig("-b @8 203.0.113.7.eid.lisp.test TXT", "REFUSED")
	r.waitMetric(`lispms_dns_queries_total{result="nxdomain"}`, 2)

	r.reload(r.expand(dnsListeners+`dns: {zone: b.test, ttl: 5m, weight: 7, relay_addresses: "2001:db8::1", name_servers: ns.other.test, contact: `)+"a.b@other.test}", "ok")
	r.dig("_lisp-data._udp.b.test SRV", "300 IN SRV 1 7 4341", "IN AAAA 2001:db8::1")
	r.dig("b.test SOA", `SOA ns.other.test. a\.b.other.test.`)
	r.dig("-b @7 203.0.113.7.eid.b.test TXT", "NXDOMAIN")
	r.dig("lisp.test SOA", "REFUSED")
}

func TestLigFindsTheResolverByName(t *testing.T) {
	r := newRig(t, dnsListeners+"dns: {zone: lisp.test}")
	lig := func(resolver string) *process {
		return thisHost.run(t, "lig", "203.0.113.7", "--resolver", resolver, "--name-server", r.ip(1)+":5300")
	}
	for _, name := range []string{"lisp.test", "control.node1.lisp.test", "LISP.test.:4342"} {
		lig(name).ends(true, "from "+r.ip(1)+":4342", "192.0.2.3")
	}
	lig("nothing.lisp.test").ends(false, "cannot find the resolver nothing.lisp.test")

	// Once the limit bites, the answers come over TCP.
	r.reload(r.expand(dnsListeners+"dns: {zone: lisp.test, queries_per_second: 1}"), "ok")
	eventually(t, "a truncated answer", func() bool {
		thisHost.run(t, "lig", "203.0.113.7", "-r", "lisp.test", "--name-server", r.ip(1)+":5300", "--timeout", "9s").ends(true, "192.0.2.3")
		return r.metric(`lispms_dns_queries_total{result="slipped"}`) > 0
	})
}

func zoneWithRelay(zone, relay string) string {
	return providerConfig + fmt.Sprintf("listen: {dns: ':53'}\ndns: {zone: %s, ttl: 1s, addresses: %s, relay_addresses: %s}\n", zone, providerIP, relay)
}

var byDomain = []string{
	assisted, "name_servers: " + providerIP, "map_resolvers: lisp.test",
	"map_servers: [{address: lisp.test, secret: " + oorKey + ", proxy_reply: true}]",
}

func TestXTRFindsMSRLOCByDomainAndFollowsIt(t *testing.T) {
	t.Parallel()
	const first, second = "192.0.2.21", "192.0.2.22"
	l := startTunnelLab(t, zoneWithRelay("lisp.test", first))
	for _, address := range onLink(first, second) {
		out, err := l.server.on.command("ip", "address", "add", address, "dev", "eth0").CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	a, b := l.pair(byDomain...)
	wantAllPings(t, a.host, hostB)
	a.learns(prefixB, "relay")

	l.server.reload(zoneWithRelay("lisp.test", second), "ok")
	a.waitLog(second + ":4341")
	b.waitLog(second + ":4341")
	wantAllPings(t, a.host, b.hosts[1])
	a.learns(b.prefixes[1], "relay")
	for relay, inner := range map[string]string{first: "45", second: "6"} {
		wantHeaders(t, a.sentTo(relay, dataPort), "a0 ...... 00000000"+inner)
	}
}

func TestXTRWaitsForItsDomain(t *testing.T) {
	t.Parallel()
	l := startTunnelLab(t, zoneWithRelay("other.test", providerIP))
	a := l.router(siteA).up()
	a.change(byDomain...)
	a.waitLog("configuration reloaded")
	a.stop()

	a.process = a.on.spawn(t, a.dir, a.args...)
	a.waitLog("msg=serving")
	if _, body, err := a.get("/readyz"); !strings.Contains(body, "has no address") || !strings.Contains(a.output(), "REFUSED") {
		t.Errorf("/readyz: %q, %v", body, err)
	}
	l.server.reload(zoneWithRelay("lisp.test", providerIP), "ok")
	a.waitLog("msg=registered")
}
