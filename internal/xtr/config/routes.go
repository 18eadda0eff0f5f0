package config

import (
	"cmp"
	"net/netip"

	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
)

// The routing tables that Linux reserves.
const (
	mainTable  = 254
	localTable = 255
)

// routeTable names a routing table by its number, or else by its VRF.
type routeTable struct {
	number int
	vrf    string
}

// routeTables checks the routes of all devices together, since devices may share a table.
type routeTables struct {
	underlay *underlay
	routes   map[routeTable]yamlconf.Unique[netip.Prefix]
}

func newRouteTables(u *underlay) routeTables {
	return routeTables{underlay: u, routes: map[routeTable]yamlconf.Unique[netip.Prefix]{}}
}

// add reads a list of routes into a device.
func (r routeTables) add(at *yamlconf.Field, texts []string, spec *device.Spec) {
	table := routeTable{number: cmp.Or(spec.Table, mainTable)}
	if spec.Table == 0 && spec.Master != "" {
		table = routeTable{vrf: spec.Master}
	}
	if r.routes[table] == nil {
		r.routes[table] = yamlconf.Unique[netip.Prefix]{}
	}
	for i, route := range at.Prefixes(texts) {
		if !route.IsValid() {
			continue
		}
		r.routes[table].Add(route, at.Item(i))
		// The router's own packets follow only the main table.
		if table.number == mainTable {
			r.underlay.addTunnelRoute(at.Item(i), route)
		}
		checkMTUForIPv6(at.Item(i), route, spec.MTU)
		spec.Routes = append(spec.Routes, route)
	}
}

func checkMTUForIPv6(at *yamlconf.Field, prefix netip.Prefix, mtu int) {
	if prefix.Addr().Is6() && mtu != 0 && mtu < device.MinIPv6MTU {
		at.Failf("expected a device with an mtu of at least %d for IPv6, found %d", device.MinIPv6MTU, mtu)
	}
}
