package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

func (n *Node) status() api.Status {
	control, data, snapshot := n.server.Stats(), n.relay.Stats(), n.db.Snapshot()
	s := api.Status{
		Version: n.version, Time: time.Now().UTC(), Started: n.started.UTC(),
		Control: api.Texts(n.Addrs(lisp.ControlPlane)), Relay: api.Texts(n.Addrs(lisp.DataPlane)),
		SitesUp: n.db.RegisteredSites(), Mappings: snapshot.Len(), Conflicts: snapshot.Disputes(), Revision: snapshot.Revision(),
		Writable: !n.storage.failing.Load(), Drops: []api.DropCount{},
		Traffic: api.Traffic{
			MapRequests: control.Requests, MapReplies: control.PositiveReplies + control.NegativeReplies, ForwardedRequests: control.Forwarded,
			MapRegisters: control.Registers, RelayedPackets: data.Packets, RelayedBytes: data.Bytes, UnsolicitedReplies: data.Replies,
		},
	}
	peers, published := n.peers.Stats(), n.pubsub.Stats()
	s.Peering = api.PeeringOf(peers)
	s.Publishing = api.Publishing{
		Subscriptions: published.Subscriptions, Publications: published.Publications, Retransmissions: published.Retransmissions, Unacknowledged: published.Unacknowledged,
	}
	s.Cluster = n.clusterStatus()
	s.Sites, s.Subscribers = n.authority.Policy().Len()
	add := func(plane string, cause api.Cause, count uint64) {
		if s.Traffic.Drops += count; count > 0 {
			s.Drops = append(s.Drops, api.DropCount{Plane: plane, Cause: cause, Count: count})
		}
	}
	for _, reason := range authz.Reasons() {
		add("control", api.CauseOf(reason), control.Drops[reason]+peers.Drops[reason])
		add("relay", api.CauseOf(reason), data.Drops[reason])
	}
	for reason, count := range n.sockets.Stats().Drops() {
		add("transport", api.Cause{Reason: reason, Description: transport.DescribeDrop(reason)}, count)
	}
	slices.SortStableFunc(s.Drops, func(a, b api.DropCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Reason, b.Reason))
	})
	return s
}
