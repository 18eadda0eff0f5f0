package config

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
)

// lookupFunc returns the addresses that are known for a name at present.
type lookupFunc = func(discover.Name) []netip.AddrPort

func (l *serverLists) names() []discover.Name {
	var names []discover.Name
	for _, server := range slices.Concat(l.mapServers, l.resolvers, l.relays) {
		if server.isName() {
			names = append(names, server.name)
		}
	}
	return names
}

// resolve returns cfg with the three lists, in which each name is replaced by its addresses.
func (l *serverLists) resolve(cfg xtr.Config, lookup lookupFunc) xtr.Config {
	cfg.MapServers = nil
	for i, addrs := range addressesOf(l.mapServers, lookup) {
		for _, addr := range addrs {
			server := l.registrations[i]
			server.Addr = addr
			server.Name = l.mapServers[i].name.String()
			cfg.MapServers = append(cfg.MapServers, server)
		}
	}
	cfg.MapResolvers = slices.Concat(addressesOf(l.resolvers, lookup)...)
	cfg.Relays = slices.Concat(addressesOf(l.relays, lookup)...)
	return cfg
}

// addressesOf returns the addresses of each server, without those that an earlier one has.
func addressesOf(servers []serverAddress, lookup lookupFunc) [][]netip.AddrPort {
	byServer := make([][]netip.AddrPort, len(servers))
	seen := map[netip.AddrPort]bool{}
	for i, server := range servers {
		addrs := []netip.AddrPort{server.addr}
		if server.isName() {
			addrs = lookup(server.name)
		}
		for _, addr := range addrs {
			if !seen[addr] {
				seen[addr] = true
				byServer[i] = append(byServer[i], addr)
			}
		}
	}
	return byServer
}

// Names returns the names to look up.
func (s *Settings) Names() []discover.Name {
	if s.servers == nil {
		return nil
	}
	return s.servers.names()
}

// MapServerCount is the length of the file's list. A name counts once, however many addresses it has.
func (s *Settings) MapServerCount() int {
	if s.servers == nil {
		return len(s.Router.MapServers)
	}
	return len(s.servers.mapServers)
}

// Resolved returns Router with the addresses of the names, and whether every Map-Server has one.
func (s *Settings) Resolved(lookup lookupFunc) (cfg xtr.Config, complete bool) {
	if s.servers == nil {
		return s.Router, true
	}
	unresolved := func(server serverAddress) bool { return server.isName() && len(lookup(server.name)) == 0 }
	complete = !slices.ContainsFunc(s.servers.mapServers, unresolved)
	return s.servers.resolve(s.Router, lookup), complete
}

// Usable reports whether an address that DNS gave for one of the Names would also be allowed in the file.
func (s *Settings) Usable(addr netip.Addr) bool {
	reaches := func(rloc device.RLOC) bool {
		return maySendTo([]device.RLOC{rloc}, addr) && ippacket.SafeTarget(addr, rloc.Addr.IsLoopback())
	}
	loops := func(route netip.Prefix) bool { return route.Contains(addr) }
	return slices.ContainsFunc(s.RLOCs, reaches) &&
		!slices.Contains(s.Router.RLOCs, addr) &&
		!slices.ContainsFunc(s.servers.tunnelRoutes, loops)
}

// Assisted reports whether cache misses go to a relay.
func (s *Settings) Assisted() bool {
	return len(s.Router.Relays) > 0 || s.servers != nil && len(s.servers.relays) > 0
}
