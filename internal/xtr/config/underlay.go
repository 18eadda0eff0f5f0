package config

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	maxRLOCs       = 32
	maxNameServers = 8
	// maxRemotes bounds each list of Map-Servers, Map-Resolvers, relays or other routers.
	maxRemotes = 64
)

// underlay checks the addresses outside the tunnel: the router's own RLOCs, and
// the remote hosts that it sends to. It remembers each remote, since a route
// into the tunnel that covered one would loop the router's own packets.
type underlay struct {
	rlocs []device.RLOC
	// rlocsValid is false if the key rloc has a problem. Checks against rlocs would then only repeat it.
	rlocsValid bool
	remotes    []remote
	// tunnelRoutes are the routes of the main table that lead into the tunnel.
	tunnelRoutes []netip.Prefix
}

// remote is an address that the router sends to, and where the file lists it.
type remote struct {
	addr netip.Addr
	at   *yamlconf.Field
}

// newUnderlay reads the router's own addresses.
func newUnderlay(at *yamlconf.Field, texts []string) *underlay {
	if len(texts) == 0 || len(texts) > maxRLOCs {
		at.Failf("expected this router's own address or interface, such as 192.0.2.2 or eth0, or a list of up to %d",
			maxRLOCs)
		return &underlay{}
	}
	u := &underlay{rlocsValid: true}
	listed := yamlconf.Unique[device.RLOC]{}
	for i, text := range texts {
		rloc := readRLOC(at.Item(i), text)
		if rloc == (device.RLOC{}) {
			u.rlocsValid = false
			continue
		}
		if listed[rloc] == "" {
			u.rlocs = append(u.rlocs, rloc)
		}
		listed.Add(rloc, at.Item(i))
	}
	return u
}

// addrs returns the RLOCs that are given as addresses.
func (u *underlay) addrs() (addrs []netip.Addr) {
	for _, rloc := range u.rlocs {
		if rloc.Addr.IsValid() {
			addrs = append(addrs, rloc.Addr)
		}
	}
	return addrs
}

// endpointList holds the addresses that one list has had so far.
type endpointList = yamlconf.Unique[netip.AddrPort]

// readRemote reads one item of a list. If defaultPort is zero, it may have no port.
func (u *underlay) readRemote(at *yamlconf.Field, text string, defaultPort uint16, listed endpointList) netip.AddrPort {
	endpoint := at.Endpoint(text, defaultPort)
	addr := endpoint.Addr()
	switch {
	case !addr.IsValid(): // already reported
	case len(listed) == maxRemotes:
		at.Failf("expected a list of at most %d", maxRemotes)
	case u.rlocsValid && !maySendTo(u.rlocs, addr):
		at.Failf("expected an address of the same IP version as an rloc; nothing could be sent to %s", addr)
	case slices.Contains(u.addrs(), addr) && endpoint.Port() == defaultPort:
		at.Failf("expected an address other than this router's own rloc %s", addr)
	case listed[endpoint] != "":
		at.Failf("%s is already at %s; expected it only once", addr, listed[endpoint])
	default:
		listed[endpoint] = at.Path()
		u.remotes = append(u.remotes, remote{addr, at})
	}
	return endpoint
}

// readRouters reads a list of other routers, which are always on the well-known ports.
func (u *underlay) readRouters(at *yamlconf.Field, texts []string) []netip.Addr {
	var addrs []netip.Addr
	listed := endpointList{}
	for i, text := range texts {
		addrs = append(addrs, u.readRemote(at.Item(i), text, 0, listed).Addr())
	}
	return addrs
}

// readNameServers demands no RLOC of a name server's IP version: queries are not sent from the RLOCs.
func (u *underlay) readNameServers(at *yamlconf.Field, texts []string) []netip.AddrPort {
	servers := at.Endpoints(maxNameServers, texts, discover.NameServerPort)
	for i, server := range servers {
		u.remotes = append(u.remotes, remote{server.Addr(), at.Item(i)})
	}
	return servers
}

// addTunnelRoute refuses a route that covers a remote. Call it once all remotes have been read.
func (u *underlay) addTunnelRoute(at *yamlconf.Field, route netip.Prefix) {
	u.tunnelRoutes = append(u.tunnelRoutes, route)
	for _, r := range u.remotes {
		if route.Contains(r.addr) {
			at.Failf("%s covers %s (%s), whose packets would loop into the tunnel; "+
				"expected EID space only, or a device with its own table", route, r.addr, r.at.Path())
			return
		}
	}
}
