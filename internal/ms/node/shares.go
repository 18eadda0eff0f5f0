package node

import (
	"net"
	"net/http"
	"net/netip"
	"sync"
)

// connectionsPerSource keeps one host from holding all of the admin listener's connections.
const connectionsPerSource = maxAdminConnections / 4

// shares counts open connections by IPv4 address or IPv6 /64.
type shares struct {
	mu   sync.Mutex
	open map[netip.Prefix]int
}

// watch is an http.Server's ConnState. Loopback has no limit, since a proxy may be there.
func (s *shares) watch(conn net.Conn, state http.ConnState) {
	remote, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	addr := remote.Addr().Unmap()
	if addr.IsLoopback() {
		return
	}
	source, _ := addr.Prefix(min(addr.BitLen(), 64))
	s.mu.Lock()
	defer s.mu.Unlock()
	switch state {
	case http.StateNew:
		if s.open[source]++; s.open[source] > connectionsPerSource {
			conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		if s.open[source]--; s.open[source] == 0 {
			delete(s.open, source)
		}
	}
}
