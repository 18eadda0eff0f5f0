package config

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr"
)

const maxNameServers = 8

// contact is an entry of a list of servers: an address, or else a name.
type contact struct {
	addr netip.AddrPort
	name discover.Name
}

func (c contact) isName() bool { return c.name.Domain != "" }

// directory holds a router's lists of servers as the file has them.
type directory struct {
	// keys has the settings of each of mapServers.
	keys                          []xtr.MapServer
	mapServers, resolvers, relays []contact
	// routes are those of the main table.
	routes []netip.Prefix
}

// contactList is what a list has had so far.
type contactList struct {
	service discover.Service
	addrs   claims[netip.AddrPort]
	names   claims[discover.Name]
}

func newContactList(service discover.Service) contactList {
	return contactList{service, claims[netip.AddrPort]{}, claims[discover.Name]{}}
}

func (ps *peers) contact(at *place, text string, list contactList) contact {
	name, isName := discover.ParseName(text, list.service)
	if !isName {
		return contact{addr: ps.endpoint(at, text, list.service.Port(), list.addrs)}
	}
	if list.names.claim(name, at); len(list.names) > maxPeers {
		at.fail(fmt.Sprintf("expected a list of at most %d", maxPeers))
	}
	return contact{name: name}
}

func (ps *peers) contacts(at *place, texts []string, service discover.Service) (contacts []contact) {
	list := newContactList(service)
	for i, text := range texts {
		contacts = append(contacts, ps.contact(at.item(i), text, list))
	}
	return contacts
}

// nameServers need no rloc of their IP version: the host asks them, not the router.
func (ps *peers) nameServers(at *place, texts []string) (servers []netip.AddrPort) {
	for i, text := range at.atMost(maxNameServers, texts) {
		server := ps.parse(at.item(i), text, discover.NameServerPort)
		servers, ps.named = append(servers, server), append(ps.named, peer{server.Addr(), at.item(i)})
	}
	return servers
}

// relayAt returns the relay that goes with a resolver.
func relayAt(resolver contact) contact {
	if resolver.isName() {
		return contact{name: discover.Name{Domain: resolver.name.Domain, Service: discover.Data}}
	}
	return contact{addr: netip.AddrPortFrom(resolver.addr.Addr(), discover.Data.Port())}
}

func (d *directory) names() (names []discover.Name) {
	for _, c := range slices.Concat(d.mapServers, d.resolvers, d.relays) {
		if c.isName() {
			names = append(names, c.name)
		}
	}
	return names
}

// fill lists an address only where it first comes.
func (d *directory) fill(cfg xtr.Config, addrsOf func(discover.Name) []netip.AddrPort) xtr.Config {
	expand := func(contacts []contact, each func(index int, addr netip.AddrPort)) {
		seen := map[netip.AddrPort]bool{}
		for i, c := range contacts {
			addrs := []netip.AddrPort{c.addr}
			if c.isName() {
				addrs = addrsOf(c.name)
			}
			for _, addr := range addrs {
				if !seen[addr] {
					each(i, addr)
				}
				seen[addr] = true
			}
		}
	}
	cfg.MapServers, cfg.MapResolvers, cfg.Relays = nil, nil, nil
	expand(d.mapServers, func(i int, addr netip.AddrPort) {
		server := d.keys[i]
		server.Addr, server.Name = addr, d.mapServers[i].name.String()
		cfg.MapServers = append(cfg.MapServers, server)
	})
	expand(d.resolvers, func(_ int, addr netip.AddrPort) { cfg.MapResolvers = append(cfg.MapResolvers, addr) })
	expand(d.relays, func(_ int, addr netip.AddrPort) { cfg.Relays = append(cfg.Relays, addr) })
	return cfg
}

// Names returns the names to look up.
func (s *XTRSettings) Names() []discover.Name {
	if s.directory == nil {
		return nil
	}
	return s.directory.names()
}

// MapServerCount is the length of the file's list, in which a name is one.
func (s *XTRSettings) MapServerCount() int {
	if s.directory == nil {
		return len(s.Router.MapServers)
	}
	return len(s.directory.mapServers)
}

// Resolved returns Router with the addresses of the names, and whether every Map-Server has one.
func (s *XTRSettings) Resolved(addrsOf func(discover.Name) []netip.AddrPort) (cfg xtr.Config, complete bool) {
	if s.directory == nil {
		return s.Router, true
	}
	missing := slices.ContainsFunc(s.directory.mapServers, func(c contact) bool { return c.isName() && len(addrsOf(c.name)) == 0 })
	return s.directory.fill(s.Router, addrsOf), !missing
}

// Usable holds an address of one of the Names to the rules for those in the file.
func (s *XTRSettings) Usable(addr netip.Addr) bool {
	reaches := func(own netip.Addr) bool { return own.Is4() == addr.Is4() && ippacket.SafeTarget(addr, own.IsLoopback()) }
	return slices.ContainsFunc(s.Router.RLOCs, reaches) && !slices.Contains(s.Router.RLOCs, addr) &&
		!slices.ContainsFunc(s.directory.routes, func(route netip.Prefix) bool { return route.Contains(addr) })
}

// Assisted reports whether cache misses go to a relay.
func (s *XTRSettings) Assisted() bool {
	return len(s.Router.Relays) > 0 || s.directory != nil && len(s.directory.relays) > 0
}
