package config

import (
	"net/netip"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// serverAddress is how the file gives a server: by IP address, or else by DNS name.
type serverAddress struct {
	addr netip.AddrPort
	name discover.Name
}

func (a serverAddress) isName() bool { return a.name.Domain != "" }

// serverLists holds the servers as the file lists them, before any name is looked up.
type serverLists struct {
	mapServers, resolvers, relays []serverAddress
	// registrations has the key and options for each of mapServers.
	registrations []xtr.MapServer
	// tunnelRoutes must not cover an address that a name resolves to.
	tunnelRoutes []netip.Prefix
}

func (f *File) compileServers(root *yamlconf.Field, u *underlay) *serverLists {
	lists := &serverLists{}
	reader := newServerReader(u, discover.Control)
	for i, doc := range f.MapServers {
		at := root.Key("map_servers").Item(i)
		lists.mapServers = append(lists.mapServers, reader.read(at.Key("address"), doc.Address))
		lists.registrations = append(lists.registrations, doc.compile(at))
	}
	lists.resolvers = newServerReader(u, discover.Control).readAll(root.Key("map_resolvers"), f.MapResolvers)
	lists.relays = f.AssistedForwarding.compileRelays(root.Key("assisted_forwarding"), u, lists.resolvers)
	return lists
}

// compile leaves the address out.
func (m MapServer) compile(at *yamlconf.Field) xtr.MapServer {
	server := xtr.MapServer{
		KeyID:      at.Key("key_id").Uint8(m.KeyID),
		Secret:     object.CompileSecret(at, m.Secret, m.SecretFile),
		Algorithm:  lisp.HMACSHA256,
		ProxyReply: m.ProxyReply,
		Merge:      m.Merge,
	}
	if m.Algorithm != "" {
		algorithms := []lisp.Algorithm{lisp.HMACSHA256, lisp.HMACSHA1, lisp.HMACSHA256HKDF}
		chosen := at.Key("algorithm").Choice(m.Algorithm, "sha256", "sha1", "sha256-hkdf")
		server.Algorithm = algorithms[chosen]
	}
	return server
}

// compileRelays returns those under ms_rloc, or else the relay on the host of each Map-Resolver.
func (a AssistedForwarding) compileRelays(at *yamlconf.Field, u *underlay, resolvers []serverAddress) []serverAddress {
	relays := newServerReader(u, discover.Data).readAll(at.Key("ms_rloc"), a.MSRLOC)
	switch {
	case !a.Enabled:
		return nil
	case len(relays) > 0:
		return relays
	case len(resolvers) == 0:
		at.Key("ms_rloc").Fail("expected the address of a relay, since there are no map_resolvers to take it from")
	}
	for _, resolver := range resolvers {
		relays = append(relays, relayOn(resolver))
	}
	return relays
}

func relayOn(resolver serverAddress) serverAddress {
	if resolver.isName() {
		return serverAddress{name: discover.Name{Domain: resolver.name.Domain, Service: discover.Data}}
	}
	return serverAddress{addr: netip.AddrPortFrom(resolver.addr.Addr(), discover.Data.Port())}
}

// serverReader reads the items of one list of servers, and refuses duplicates.
type serverReader struct {
	underlay *underlay
	service  discover.Service
	addrs    endpointList
	names    yamlconf.Unique[discover.Name]
}

func newServerReader(u *underlay, service discover.Service) serverReader {
	return serverReader{underlay: u, service: service, addrs: endpointList{}, names: yamlconf.Unique[discover.Name]{}}
}

func (r serverReader) read(at *yamlconf.Field, text string) serverAddress {
	name, isName := discover.ParseName(text, r.service)
	if !isName {
		return serverAddress{addr: r.underlay.readRemote(at, text, r.service.Port(), r.addrs)}
	}
	r.names.Add(name, at)
	if len(r.names) > maxRemotes {
		at.Failf("expected a list of at most %d", maxRemotes)
	}
	return serverAddress{name: name}
}

func (r serverReader) readAll(at *yamlconf.Field, texts []string) []serverAddress {
	var servers []serverAddress
	for i, text := range texts {
		servers = append(servers, r.read(at.Item(i), text))
	}
	return servers
}
