package routerconfig

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
)

const needsSubscriber = "The relay carries first packets only for a router that is also a subscriber."

func (p plan) xtr() string {
	t, eids := p.begin("#", func(eid lisp.EID) bool { return eid.Family() != lisp.Name })
	if p.nat {
		t.comment("Behind a NAT, rloc is the private address. If that may change, name the interface instead, such as eth0.")
	}
	t.line("rloc: '%s'", RLOC)
	if p.nat {
		t.line("nat_traversal: auto")
	}
	t.line("map_servers:\n  - {address: '%s', key_id: %d, secret: '%s', proxy_reply: true}", p.endpoint, p.keyID, Secret)
	t.line("map_resolvers: ['%s']\ndatabase:", p.endpoint)
	var devices []string
	for _, eid := range eids {
		t.line("  - {eid: '%s', instance: %d}", withoutInstance(eid), eid.Instance())
		device := fmt.Sprintf("{name: lisp%d, instance: %[1]d, routes: []}", eid.Instance())
		if !isIP(eid) {
			device = fmt.Sprintf("{name: tap%d, instance: %[1]d, type: ethernet}", eid.Instance())
		}
		if !slices.Contains(devices, device) {
			devices = append(devices, device)
		}
	}
	if len(devices) > 0 {
		t.comment("To send as well as receive, list the other sites' EID space in routes.")
		t.line("devices:")
	}
	for _, device := range devices {
		t.line("  - %s", device)
	}
	if !p.nat {
		t.comment(needsSubscriber)
	}
	t.line("assisted_forwarding: {enabled: true}")
	return t.String()
}

func (p plan) oor() string {
	t, eids := p.begin("#", isIP)
	p.warnStock(t)
	if p.nat {
		eids = p.limitToOORsNAT(t, eids)
	}
	if len(instancesOf(eids)) > 1 {
		t.comment("Several instances on one router have not been tried.")
	}
	t.line("operating-mode = xTR\nencapsulation = LISP\nmap-resolver = {%s}", p.host)
	if p.nat {
		t.comment("With this, all its traffic passes the RTR, even if it is not behind a NAT. Its address is the private one.")
		t.line("nat_traversal_support = on")
	}
	t.line("map-server {\n  address = %s\n  key-type = 1\n  key = '%s'\n  proxy-reply = on\n}", p.host, Secret)
	for _, eid := range eids {
		t.line("database-mapping {\n  eid-prefix = %s\n  iid = %d", withoutInstance(eid), eid.Instance())
		t.line("  rloc-address {\n    address = %s\n    priority = 1\n    weight = 100\n  }\n}", RLOC)
	}
	if p.nat {
		return t.String() // the RTR takes the place of the proxy ETR
	}
	t.comment(needsSubscriber)
	for _, family := range ipFamilies(eids) {
		t.line("proxy-etr-%s {\n  address = %s\n  priority = 1\n  weight = 100\n}", family, p.host)
	}
	return t.String()
}

// limitToOORsNAT returns the one prefix that Open Overlay Router can have with NAT traversal. It would not start with more.
func (p plan) limitToOORsNAT(t *text, eids []lisp.EID) []lisp.EID {
	if strings.Contains(p.host, ":") {
		t.comment("With NAT traversal this router needs the Map-Server's IPv4 address.")
	}
	if len(eids) <= 1 {
		return eids
	}
	for _, eid := range eids[1:] {
		t.comment("Left out, as this router registers only one prefix with NAT traversal: %q", eid)
	}
	return eids[:1]
}

func (p plan) ios() string {
	t, eids := p.begin("!", isIP)
	p.warnStock(t)
	t.comment("This form has not been run against lispms.")
	if p.nat {
		t.comment("It has no NAT traversal, so this router needs a public address.")
	}
	t.line("router lisp\n locator-set LISPMS\n  %s priority 1 weight 100\n  exit", RLOC)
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
	for _, family := range ipFamilies(eids) {
		t.line(" %s itr map-resolver %s\n %[1]s itr", family, p.host)
		t.line(" %s etr map-server %s key 0 %s\n %[1]s etr map-server %[2]s proxy-reply\n %[1]s etr", family, p.host, Secret)
		t.line(" %s use-petr %s", family, p.host)
	}
	t.line(" exit")
	return t.String()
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
