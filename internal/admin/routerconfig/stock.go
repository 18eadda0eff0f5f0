package routerconfig

import (
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
)

// This file has the forms for other makers' routers. Those do not merge, so each lists all the site's locators.

const noInternet = "the relay, as proxy ETR, carries only packets for LISP sites and no Internet traffic; " +
	"if the site's hosts need the Internet, name a real proxy ETR or none"

func (p plan) oor() *text {
	t, eids := p.begin("#", isIP)
	p.warnStock(t)
	if p.nat {
		p, eids = p.limitToOORsNAT(t, eids)
	}
	if len(instancesOf(eids)) > 1 {
		t.comment("Several instances on one router have not been tried.")
	}
	servers := hosts(p.servers)
	t.line("operating-mode = xTR\nencapsulation = LISP\nmap-resolver = {%s}", strings.Join(servers, ", "))
	if p.nat {
		t.comment("With this, all its traffic passes the RTR, even if it is not behind a NAT. Its address is the private one.")
		t.line("nat_traversal_support = on")
	}
	for _, server := range servers {
		t.line("map-server {\n  address = %s\n  key-type = 1\n  key = '%s'\n  proxy-reply = on\n}", server, Secret)
	}
	for _, eid := range eids {
		const locator = "  rloc-address {\n    address = %s\n    priority = 1\n    weight = 100\n"
		t.line("database-mapping {\n  eid-prefix = %s\n  iid = %d", withoutInstance(eid), eid.Instance())
		t.line(locator+"  }", p.own())
		for _, other := range p.others {
			t.line(locator+"    local = false\n  }", other)
		}
		t.line("}")
	}
	if p.nat {
		t.warn("all that the site sends passes the relay, which carries no Internet traffic")
		return t
	}
	t.comment(needsSubscriber)
	t.warn(noInternet)
	for _, family := range ipFamilies(eids) {
		for _, relay := range p.proxyETRs() {
			t.line("proxy-etr-%s {\n  address = %s\n  priority = 1\n  weight = 100\n}", family, relay)
		}
	}
	return t
}

// limitToOORsNAT keeps the one prefix, server and locator that Open Overlay Router can have with NAT traversal.
func (p plan) limitToOORsNAT(t *text, eids []lisp.EID) (plan, []lisp.EID) {
	if len(p.servers) > 1 {
		t.warn("with NAT traversal this router takes only one Map-Server, so it has the first")
		p.servers = p.servers[:1]
	}
	if len(p.servers) > 0 && p.servers[0].Addr().Is6() {
		t.warn("with NAT traversal this router needs the Map-Server's IPv4 address")
	}
	if len(p.others) > 0 {
		t.warn("with NAT traversal these routers take the site's prefix from each other; run one at a time, or use lispms xtr")
		p.others = nil
	}
	if len(eids) <= 1 {
		return p, eids
	}
	for _, eid := range eids[1:] {
		t.comment("Left out, as this router registers only one prefix with NAT traversal: %q", eid)
	}
	return p, eids[:1]
}

func (p plan) ios() *text {
	t, eids := p.begin("!", isIP)
	p.warnStock(t)
	t.comment("This form has not been run against lispms.")
	if p.nat {
		t.warn("this form has no NAT traversal, so the router needs a public address")
	}
	t.line("router lisp\n locator-set LISPMS\n  %s priority 1 weight 100", p.own())
	for _, other := range p.others {
		t.line("  %s priority 1 weight 100", other)
	}
	t.line("  exit")
	for i, instance := range instancesOf(eids) {
		if i == 0 {
			t.line(" eid-table default instance-id %d", instance)
		} else {
			t.comment("Define this VRF first.")
			t.line(" eid-table vrf IID%d instance-id %[1]d", instance)
		}
		for _, eid := range eids {
			if eid.Instance() == instance {
				t.line("  database-mapping %s locator-set LISPMS", withoutInstance(eid))
			}
		}
		t.line("  exit")
	}
	t.comment(needsSubscriber)
	t.warn(noInternet)
	for _, family := range ipFamilies(eids) {
		for _, server := range hosts(p.servers) {
			t.line(" %s itr map-resolver %s", family, server)
			t.line(" %s etr map-server %s key 0 %s\n %[1]s etr map-server %[2]s proxy-reply", family, server, Secret)
		}
		t.line(" %s itr\n %[1]s etr", family)
		for _, relay := range p.proxyETRs() {
			t.line(" %s use-petr %s", family, relay)
		}
	}
	t.line(" exit")
	return t
}

// warnStock names the settings that a stock router cannot follow.
func (p plan) warnStock(t *text) {
	if len(p.others) == 0 && !p.nat {
		t.comment("If the site has more routers, print these with all their addresses, or they displace each other.")
	}
	for _, server := range p.servers {
		if server.Port() != lisp.ControlPort {
			t.warn("this router only uses port %d, but the server listens on %s", lisp.ControlPort, server)
		}
	}
	if p.keyID != 0 {
		t.warn("this router signs with key ID 0, but the key has ID %d: add one with ID 0", p.keyID)
	}
	if strings.EqualFold(p.site.ReplayProtection, "strict") {
		t.warn("the site has strict replay protection, which refuses a router whose nonces do not rise")
	}
}

func ipFamilies(eids []lisp.EID) (names []string) {
	if slices.ContainsFunc(eids, func(eid lisp.EID) bool { return eid.Family() == lisp.IPv4 }) {
		names = append(names, "ipv4")
	}
	if slices.ContainsFunc(eids, func(eid lisp.EID) bool { return eid.Family() == lisp.IPv6 }) {
		names = append(names, "ipv6")
	}
	return names
}
