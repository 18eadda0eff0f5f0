package routerconfig

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// Listeners is what a server knows of its own addresses.
type Listeners struct {
	Control, Relay []netip.AddrPort
	// A wildcard listener stands for Reached, which the operator's request came to, and then for those of Host.
	Reached netip.Addr
	Host    []netip.Addr
}

// HostAddresses returns this host's addresses that another host might reach, public ones first.
func HostAddresses() []netip.Addr {
	all, _ := net.InterfaceAddrs() // without them a configuration has a placeholder, and says so
	var public, private []netip.Addr
	for _, one := range all {
		prefix, _ := netip.ParsePrefix(one.String())
		addr := prefix.Addr()
		if addr.IsPrivate() {
			private = append(private, addr)
		} else if addr.IsGlobalUnicast() {
			public = append(public, addr)
		}
	}
	return append(public, private...)
}

// Complete gives the options the addresses at which their routers most likely reach this server.
// It warns of each that was picked from the host's.
func (l Listeners) Complete(options Options) (_ Options, warnings []string) {
	rlocs := options.RLOCs
	if len(rlocs) == 0 {
		rlocs = []netip.Addr{{}}
	}
	relayIsElsewhere := false
	for _, rloc := range rlocs {
		server, isGuess := l.choose(l.Control, rloc)
		if !server.IsValid() || slices.Contains(options.Servers, server) {
			continue
		}
		options.Servers = append(options.Servers, server)
		if isGuess {
			const format = "the Map-Server is taken to be at %s, an address of its host; name another if routers cannot reach that"
			warnings = append(warnings, fmt.Sprintf(format, server.Addr()))
		}
		usual := netip.AddrPortFrom(server.Addr(), lisp.DataPort)
		relay, _ := l.choose(l.Relay, rloc)
		if !relay.IsValid() || l.relaysAt(usual) {
			relay = usual
		}
		options.Relays = append(options.Relays, relay)
		relayIsElsewhere = relayIsElsewhere || relay != usual
	}
	if !relayIsElsewhere {
		options.Relays = nil
	}
	return options, warnings
}

func (l Listeners) relaysAt(address netip.AddrPort) bool {
	return slices.ContainsFunc(l.Relay, func(listener netip.AddrPort) bool {
		isWildcard := listener.Addr().IsUnspecified() && listener.Addr().Is4() == address.Addr().Is4()
		return listener == address || isWildcard && listener.Port() == address.Port()
	})
}

// choose returns a listener's address for a router, whose own may be unknown. It is not valid if none fits.
func (l Listeners) choose(listeners []netip.AddrPort, rloc netip.Addr) (_ netip.AddrPort, isGuess bool) {
	fits := func(addr netip.Addr) bool {
		sameVersion := !rloc.IsValid() || addr.Is4() == rloc.Is4()
		return sameVersion && (addr.IsGlobalUnicast() || addr.IsLoopback() && rloc.IsLoopback())
	}
	for _, listener := range listeners {
		if fits(listener.Addr()) {
			return listener, false
		}
	}
	for _, addr := range append([]netip.Addr{l.Reached}, l.Host...) {
		for _, listener := range listeners {
			covers := listener.Addr().IsUnspecified() && listener.Addr().Is4() == addr.Is4()
			if covers && fits(addr) {
				return netip.AddrPortFrom(addr, listener.Port()), addr != l.Reached
			}
		}
	}
	// A server that listens on loopback alone can have no distant router.
	isDistant := func(listener netip.AddrPort) bool { return !listener.Addr().IsLoopback() }
	if !rloc.IsValid() && len(listeners) > 0 && !slices.ContainsFunc(listeners, isDistant) {
		return listeners[0], false
	}
	return netip.AddrPort{}, false
}
