package udp

import (
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

var limitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// family holds what is bound in IPv4, or in IPv6.
type family struct {
	// planes lists the listeners. Those of the control plane are followed by the
	// send-only sockets on data listeners' addresses.
	planes [2][]*endpoint
	pool   [poolSize]*socket
}

// endpoint is a bound address and port, with a socket for each worker.
type endpoint struct {
	addr     netip.AddrPort
	wildcard bool
	plane    lisp.Plane
	sockets  []*socket
}

func familyOf(addr netip.Addr) int {
	if addr.Is4() {
		return 0
	}
	return 1
}

func wildcardOf(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

func (e *endpoint) covers(addr netip.Addr) bool { return e.wildcard || e.addr.Addr() == addr }

// CanSend reports whether a datagram for to can leave on the plane, and would
// not come straight back to one of our own ports. It takes no lock.
func (s *Sockets) CanSend(plane lisp.Plane, to netip.AddrPort) bool {
	addr := to.Addr().Unmap()
	if !addr.IsValid() {
		return false
	}
	index := familyOf(addr)
	host := s.host.Load()
	loopback := addr.IsLoopback()
	reachable := false
	for p := range s.families[index].planes {
		for _, e := range s.families[index].planes[p] {
			if e.addr.Port() == to.Port() &&
				(e.addr.Addr() == addr || addr.IsUnspecified() || e.wildcard && (loopback || host.own.Has(addr))) {
				return false
			}
			if !reachable && lisp.Plane(p) == plane {
				reachable = loopback || e.wildcard && host.routable[index] || !e.wildcard && !e.addr.Addr().IsLoopback()
			}
		}
	}
	return reachable
}

// ListensAt reports whether a listener of the plane takes what is sent to an address. It takes no lock.
func (s *Sockets) ListensAt(plane lisp.Plane, addr netip.Addr) bool {
	addr = addr.Unmap()
	isOwn := addr.IsLoopback() || s.host.Load().own.Has(addr)
	for _, e := range s.listeners {
		if e.plane == plane && (e.addr.Addr() == addr || isOwn && e.addr.Addr() == wildcardOf(addr)) {
			return true
		}
	}
	return false
}

// route picks the socket for d, or nil, and the source address to ask the
// kernel for, which is not set if the socket's own will do.
func (s *Sockets) route(d *lisp.Datagram, worker int) (*socket, netip.Addr) {
	to := d.Remote.Addr().Unmap()
	if !to.IsValid() || d.Plane > lisp.DataPlane {
		return nil, netip.Addr{}
	}
	f := s.familyFor(to)
	endpoints := f.planes[d.Plane]
	if len(endpoints) == 0 {
		return nil, netip.Addr{}
	}
	source := d.Local.Addr().Unmap()
	if !canBeSource(source, to) {
		source = netip.Addr{}
	}
	// Data leaves by a listener only if it names a port, as it must to get through a NAT.
	if d.Plane == lisp.ControlPlane || d.Local.Port() != 0 {
		e := bestEndpoint(endpoints, source, d.Local.Port(), to)
		if !e.wildcard {
			source = netip.Addr{}
		}
		return e.sockets[worker%len(e.sockets)], source
	}
	if !source.IsValid() {
		e := bestEndpoint(endpoints, source, d.Local.Port(), to)
		if !e.wildcard {
			source = e.addr.Addr()
		}
	}
	sock := f.pool[d.Flow%poolSize]
	if source == sock.addr.Addr() {
		source = netip.Addr{}
	}
	return sock, source
}

func canBeSource(source, to netip.Addr) bool {
	if source.BitLen() != to.BitLen() {
		return false
	}
	if source.IsLoopback() {
		return to.IsLoopback()
	}
	return source.IsGlobalUnicast()
}

// bestEndpoint prefers one that has the source address, then one that can reach
// to, then one that has the port, then the first.
func bestEndpoint(endpoints []*endpoint, source netip.Addr, port uint16, to netip.Addr) *endpoint {
	if len(endpoints) == 1 {
		return endpoints[0]
	}
	var best *endpoint
	bestScore := -1
	for _, e := range endpoints {
		score := 0
		if source.IsValid() && e.covers(source) {
			score += 4
		}
		if e.wildcard || canBeSource(e.addr.Addr(), to) {
			score += 2
		}
		if e.addr.Port() == port {
			score++
		}
		if score > bestScore {
			best = e
			bestScore = score
		}
	}
	return best
}
