package routerconfig

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
)

const needsSubscriber = "The relay carries first packets only for a router that is also a subscriber."

// firstTable is the routing table of the first device. The number is unlikely to be in use.
const firstTable = 4341

func (p plan) xtr() *text {
	t, eids := p.begin("#", func(eid lisp.EID) bool { return eid.Family() != lisp.Name })
	if p.nat {
		t.comment("Behind a NAT, rloc is the private address. If that may change, name the interface instead, such as eth0.")
	}
	t.line("rloc: '%s'", p.own())
	if p.nat {
		t.line("nat_traversal: auto")
	}
	servers := endpoints(p.servers, lisp.ControlPort)
	t.comment("With merge, the site's routers share its traffic and do not displace each other.")
	t.line("map_servers:")
	for _, server := range servers {
		t.line("  - {address: '%s', key_id: %d, secret: '%s', proxy_reply: true, merge: true}", server, p.keyID, Secret)
	}
	t.line("map_resolvers: %s\ndatabase:", quotedList(servers))
	for _, eid := range eids {
		t.line("  - {eid: '%s', instance: %d}", withoutInstance(eid), eid.Instance())
	}
	writeDevices(t, eids, p.rloc)
	if !p.nat {
		t.comment(needsSubscriber)
	}
	if len(p.relays) > 0 {
		t.line("assisted_forwarding: {enabled: true, ms_rloc: %s}", quotedList(endpoints(p.relays, lisp.DataPort)))
	} else {
		t.line("assisted_forwarding: {enabled: true}")
	}
	return t
}

// writeDevices routes by source, so that the router needs no list of other sites and is told of none.
func writeDevices(t *text, eids []lisp.EID, rloc netip.Addr) {
	if len(eids) == 0 {
		return
	}
	ip := slices.DeleteFunc(slices.Clone(eids), func(eid lisp.EID) bool { return !isIP(eid) })
	obstacle := obstacleToSourceRules(ip, rloc)
	if obstacle != "" {
		t.warn("nothing is routed into the tunnel, since %s", obstacle)
	} else if len(ip) > 0 {
		t.comment("What the site's prefixes would send by the default route takes the tunnel. For a destination")
		t.comment("outside LISP it then leaves unencapsulated. Turn on IP forwarding to serve other hosts.")
	}
	t.line("devices:")
	for i, instance := range instancesOf(ip) {
		routing := "routes: []"
		if obstacle == "" {
			routes := quotedList(defaultRoutes(ip, instance))
			routing = fmt.Sprintf("table: %d, source_rules: true, routes: %s", firstTable+i, routes)
		}
		t.line("  - {name: lisp%d, instance: %[1]d, %s}", instance, routing)
	}
	for _, instance := range instancesOf(slices.DeleteFunc(slices.Clone(eids), isIP)) {
		t.line("  - {name: tap%d, instance: %[1]d, type: ethernet}", instance)
	}
}

// obstacleToSourceRules says why the router would refuse source_rules and what to do instead, or returns "".
func obstacleToSourceRules(eids []lisp.EID, rloc netip.Addr) string {
	holdsRouter := func(eid lisp.EID) bool { return eid.Prefix().Bits() == 0 || eid.Prefix().Contains(rloc) }
	switch {
	case overlapAcrossInstances(eids):
		return "the site has the same addresses in several instances; give each device a VRF as its master, and routes"
	case slices.ContainsFunc(eids, holdsRouter):
		return "the site's prefixes cover the router's own packets too; list the other sites under the device's routes"
	}
	return ""
}

func defaultRoutes(eids []lisp.EID, instance uint32) (routes []string) {
	for _, eid := range eids {
		route := eid.Truncate(0).Prefix().String()
		if eid.Instance() == instance && !slices.Contains(routes, route) {
			routes = append(routes, route)
		}
	}
	return routes
}

func overlapAcrossInstances(eids []lisp.EID) bool {
	if len(instancesOf(eids)) < 2 {
		return false
	}
	// In this order, a prefix that covers any other is followed by one that it covers.
	sorted := slices.SortedFunc(slices.Values(eids), func(a, b lisp.EID) int {
		return cmp.Or(a.Prefix().Addr().Compare(b.Prefix().Addr()), a.Prefix().Bits()-b.Prefix().Bits())
	})
	var widest lisp.EID
	for _, eid := range sorted {
		if !widest.Prefix().Overlaps(eid.Prefix()) {
			widest = eid
		} else if widest.Instance() != eid.Instance() {
			return true
		}
	}
	return false
}

func quotedList(items []string) string { return "['" + strings.Join(items, "', '") + "']" }
