package listen

import (
	"net"
	"net/http"
	"net/netip"
	"sync"
)

// connectionsPerSource keeps one host from holding all of the connections.
const connectionsPerSource = maxConnections / 4

// sourceLimit counts open connections by IPv4 address or IPv6 /64.
type sourceLimit struct {
	mu   sync.Mutex
	open map[netip.Prefix]int
}

func newSourceLimit() *sourceLimit { return &sourceLimit{open: map[netip.Prefix]int{}} }

// track is an http.Server's ConnState: it closes a connection that is over its source's limit.
// Loopback has no limit, since a reverse proxy there speaks for many clients.
func (s *sourceLimit) track(conn net.Conn, state http.ConnState) {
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
		s.open[source]++
		if s.open[source] > connectionsPerSource {
			conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		s.open[source]--
		if s.open[source] == 0 {
			delete(s.open, source)
		}
	}
}
