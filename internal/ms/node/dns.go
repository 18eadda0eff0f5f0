package node

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/dns"
	"github.com/lispms/lispms/lisp"
)

// nameServer has a server only if listen.dns is set.
type nameServer struct {
	handler *dns.Handler
	server  *dns.Server
	self    atomic.Pointer[dns.Node]
}

func (n *Node) openDNS(cfg *config.Server) error {
	sources := dns.Sources{Nodes: n.publishedNodes, Mapping: n.bestRecord, Loading: n.membership.loading}
	n.dns.handler = dns.NewHandler(sources, n.log)
	listeners, err := config.ParseListeners(cfg.Listen.DNS)
	if err != nil || len(listeners) == 0 {
		return err
	}
	n.dns.server, err = dns.Listen(listeners, n.dns.handler)
	if err != nil {
		return err
	}
	publish, err := n.prepareDNS(cfg)
	if err != nil {
		return err
	}
	publish()
	n.log.Info("serving DNS", "dns", n.dns.server.Addrs(), "zone", cfg.DNS.Zone)
	return nil
}

// prepareDNS checks a zone against the running listeners, and returns what puts it in force.
func (n *Node) prepareDNS(cfg *config.Server) (publish func(), err error) {
	if n.dns.server == nil || len(cfg.Listen.DNS) == 0 {
		return func() {}, nil
	}
	zone := cfg.DNS
	zone.Node = cmp.Or(n.membership.settings.Node, zone.Node)
	settings, err := zone.Compile(config.Bound{
		Control: n.Addrs(lisp.ControlPlane),
		Relay:   n.Addrs(lisp.DataPlane),
		DNS:     n.dns.server.Addrs(),
	})
	return func() {
		n.dns.self.Store(&settings.Self)
		n.dns.handler.Configure(settings.Zone, time.Now())
	}, err
}

// publishedNodes returns the servers that the zone lists.
func (n *Node) publishedNodes() []dns.Node {
	return append([]dns.Node{*n.dns.self.Load()}, n.membership.otherLiveNodes()...)
}

// bestRecord returns the longest match for an EID, from the table or from the cache of a peer.
func (n *Node) bestRecord(eid lisp.EID) dns.Mapping {
	records, answer := n.db.Snapshot().Lookup(nil, &lisp.Query{EID: eid}, 0)
	best := dns.Mapping{Record: records[0]}
	switch {
	case answer.Mapping.IsValid():
		best.Record = answer.Mapping.Record()
	case answer.Foreign:
		best.Peer = n.peers.Owner(eid.First())
		best.Uncached = !n.peers.Cached(eid.First(), &best.Record, time.Now())
	}
	return best
}
