package diagnose

import (
	"cmp"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// Status returns the server's totals at this moment.
func (s *Server) Status() apitypes.Status {
	control := s.Control.Stats()
	data := s.Relay.Stats()
	peers := s.Peers.Stats()
	snapshot := s.DB.Snapshot()
	status := apitypes.Status{
		Version:   s.Version,
		Time:      s.Now().UTC(),
		Started:   s.Started.UTC(),
		Control:   apitypes.Texts(s.Sockets.Addrs(lisp.ControlPlane)),
		Relay:     apitypes.Texts(s.Sockets.Addrs(lisp.DataPlane)),
		SitesUp:   s.DB.RegisteredSites(),
		Mappings:  snapshot.Len(),
		Conflicts: snapshot.Disputes(),
		Revision:  snapshot.Revision(),
		Writable:  s.writable(),
		Traffic: apitypes.Traffic{
			MapRequests:        control.Requests,
			MapReplies:         control.PositiveReplies + control.NegativeReplies,
			ForwardedRequests:  control.Forwarded,
			MapRegisters:       control.Registers,
			RelayedPackets:     data.Packets,
			RelayedBytes:       data.Bytes,
			UnsolicitedReplies: data.Replies,
		},
		Peering:    peeringOf(peers),
		Publishing: s.publishing(),
		NAT:        s.natStatus(),
		Cluster:    s.clusterStatus(),
		XDP:        s.xdpStatus(),
		Webhooks:   s.webhooks(),
		Limits:     s.limits(control.Drops),
	}
	status.FailedReload = s.Reload.failure.Load()
	status.RefusedUpgrade = s.Upgrade.failure.Load()
	status.SitesUnconfirmed, _ = s.UnconfirmedSites()
	status.Sites, status.Subscribers = s.Authority.Policy().Len()
	status.Drops = slices.DeleteFunc(s.drops(), func(d apitypes.DropCount) bool { return d.Count == 0 })
	slices.SortStableFunc(status.Drops, func(a, b apitypes.DropCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Reason, b.Reason))
	})
	for _, drop := range status.Drops {
		status.Traffic.Drops += drop.Count
	}
	return status
}

// drops returns a count for every reason of every plane, also those that are zero.
func (s *Server) drops() (all []apitypes.DropCount) {
	add := func(plane string, cause apitypes.Cause, count uint64) {
		all = append(all, apitypes.DropCount{Plane: plane, Cause: cause, Count: count})
	}
	control := s.Control.Stats()
	data := s.Relay.Stats()
	peers := s.Peers.Stats()
	for _, reason := range authz.Reasons() {
		add("control", causeOf(reason), control.Drops[reason]+peers.Drops[reason])
		add("relay", causeOf(reason), data.Drops[reason])
	}
	for reason, count := range s.networkStats().Drops() {
		add("transport", apitypes.Cause{Reason: reason, Description: transport.DescribeDrop(reason)}, count)
	}
	return all
}
