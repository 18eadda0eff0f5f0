package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

const (
	maxRLOCs = 32
	// maxPeers bounds each list of servers, resolvers, relays or other routers.
	maxPeers = 64
)

// peers reads the addresses that a router sends to. All of them pass through
// parse, and are remembered so that no route may swallow one.
type peers struct {
	rlocs []netip.Addr
	// rlocsKnown is false if rloc has a problem, which others would only repeat.
	rlocsKnown bool
	named      []peer
	// routes are those that no peer may be in.
	routes []netip.Prefix
}

type peer struct {
	addr netip.Addr
	at   *place
}

func (p *place) ownAddresses(texts []string) *peers {
	if len(texts) == 0 || len(texts) > maxRLOCs {
		p.fail(fmt.Sprintf("expected this router's own address, such as 192.0.2.2, or a list of up to %d", maxRLOCs))
		return &peers{}
	}
	var rlocs []netip.Addr
	listed := claims[netip.Addr]{}
	for i, text := range texts {
		if addr := p.item(i).unicast(text); addr.IsValid() {
			if listed[addr] == nil {
				rlocs = append(rlocs, addr)
			}
			listed.claim(addr, p.item(i))
		}
	}
	return &peers{rlocs: rlocs, rlocsKnown: len(rlocs) == len(texts)}
}

// parse reads an address and, unless defaultPort is zero, an optional port.
func (*peers) parse(at *place, text string, defaultPort uint16) netip.AddrPort {
	host, port := text, defaultPort
	if withPort, err := netip.ParseAddrPort(text); err == nil && defaultPort != 0 && withPort.Port() != 0 {
		host, port = withPort.Addr().String(), withPort.Port()
	} else if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		host = text[1 : len(text)-1]
	}
	return netip.AddrPortFrom(at.unicast(host), port)
}

func (ps *peers) endpoint(at *place, text string, defaultPort uint16, listed claims[netip.AddrPort]) netip.AddrPort {
	endpoint := ps.parse(at, text, defaultPort)
	switch addr := endpoint.Addr(); {
	case !addr.IsValid():
	case len(listed) == maxPeers:
		at.fail(fmt.Sprintf("expected a list of at most %d", maxPeers))
	case ps.rlocsKnown && !slices.ContainsFunc(ps.rlocs, func(own netip.Addr) bool { return own.Is4() == addr.Is4() }):
		at.fail(fmt.Sprintf("expected an address of the same IP version as an rloc; nothing could be sent to %s", addr))
	case slices.Contains(ps.rlocs, addr) && endpoint.Port() == defaultPort:
		at.fail(fmt.Sprintf("expected an address other than this router's own rloc %s", addr))
	case listed[endpoint] != nil:
		at.fail(fmt.Sprintf("%s is already at %s; expected it only once", addr, listed[endpoint].path()))
	default:
		listed[endpoint] = at
		ps.named = append(ps.named, peer{addr, at})
	}
	return endpoint
}

// addresses reads a list of routers, whose ports are the well-known ones.
func (ps *peers) addresses(at *place, texts []string) []netip.Addr {
	var addrs []netip.Addr
	listed := claims[netip.AddrPort]{}
	for i, text := range texts {
		addrs = append(addrs, ps.endpoint(at.item(i), text, 0, listed).Addr())
	}
	return addrs
}

// refuseLoop refuses a route that would lead the router's own packets back into it.
func (ps *peers) refuseLoop(at *place, route netip.Prefix) {
	ps.routes = append(ps.routes, route)
	if i := slices.IndexFunc(ps.named, func(p peer) bool { return route.Contains(p.addr) }); i >= 0 {
		at.fail(fmt.Sprintf("%s covers %s (%s), whose packets would loop into the tunnel; expected EID space only, or a device with its own table",
			route, ps.named[i].addr, ps.named[i].at.path()))
	}
}
