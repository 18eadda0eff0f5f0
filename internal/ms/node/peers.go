package node

import (
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// preparePeers checks the peers, and returns what puts them in force.
func (n *Node) preparePeers(cfg *config.Server) (apply func() error, err error) {
	peers, err := cfg.CompilePeers()
	var foreign []lisp.EID
	for _, peer := range peers {
		foreign = append(foreign, peer.Prefixes...)
	}
	return func() error {
		n.peers.SetPeers(peers)
		return n.db.Update(time.Now(), func(tx *mapdb.Tx) error {
			tx.SetForeign(foreign)
			return nil
		})
	}, err
}

// sourceFor picks the control listener from which to ask a peer's server: the one at the
// wanted address or at the routing table's choice, else the first that can be answered.
func (n *Node) sourceFor(to netip.AddrPort, wanted netip.Addr) (source netip.AddrPort, found bool) {
	if !n.sockets.CanSend(lisp.ControlPlane, to) {
		return source, false
	}
	if !wanted.IsValid() || wanted.Is4() != to.Addr().Is4() {
		wanted = n.routeCache.sourceToward(to.Addr())
	}
	for _, listener := range n.Addrs(lisp.ControlPlane) {
		addr := listener.Addr()
		switch {
		case addr.Is4() != to.Addr().Is4():
		case addr == wanted, addr.IsUnspecified() && wanted.IsValid():
			return netip.AddrPortFrom(wanted, listener.Port()), true
		case !found && !addr.IsUnspecified() && (!addr.IsLoopback() || to.Addr().IsLoopback()):
			source = listener
			found = true
		}
	}
	return source, found
}

// routeCache remembers for a while which address the system sends from.
type routeCache struct {
	mu      sync.Mutex
	since   time.Time
	sources map[netip.Addr]netip.Addr
}

func (c *routeCache) sourceToward(to netip.Addr) netip.Addr {
	const life, most = 10 * time.Second, 4096
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sources == nil || time.Since(c.since) > life || len(c.sources) == most {
		c.since = time.Now()
		c.sources = map[netip.Addr]netip.Addr{}
	}
	source, known := c.sources[to]
	if known {
		return source
	}
	source, err := udp.SourceToward(netip.AddrPortFrom(to, lisp.ControlPort))
	if err != nil {
		return netip.Addr{}
	}
	c.sources[to] = source
	return source
}
