package peering

import (
	"maps"
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// Stats is the resolver at one moment.
type Stats struct {
	Peers []PeerStats
	// HeldPackets, HeldBytes and HeldRequests are waiting now.
	HeldPackets, HeldBytes, HeldRequests int
	// Drops counts the peers' messages that were refused. Packets and requests whose lookup
	// failed are counted by the relay and the server.
	Drops map[authz.Reason]uint64
}

// PeerStats counts since the peer was configured.
type PeerStats struct {
	Peer
	// Lookups are searches for an address, Requests the messages sent for them, and Failures those without an answer.
	Lookups, Requests, Failures, Referrals uint64
	LastAnswer, LastFailure                time.Time
	LastTook                               time.Duration
	CachedMappings, CachedReferrals        int
	// Subscribed counts the prefixes that the peer keeps up to date, and Publications the changes taken from it.
	Subscribed   int
	Publications uint64
	// DoubtRenewals are the Lookups that requests with the s bit caused for cached entries, and
	// AgeRenewals those that use caused. UnrenewedAnswers counts such requests that got the cached answer.
	DoubtRenewals, AgeRenewals, UnrenewedAnswers uint64
	// Flushed counts the mappings that Flush has removed.
	Flushed uint64
}

// Stats returns the counts.
func (r *Resolver) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	q := &r.queue
	stats := Stats{
		HeldPackets:  int(q.packets.jobs.Load()),
		HeldBytes:    int(q.packets.bytes.Load()),
		HeldRequests: int(q.questions.jobs.Load()),
		Drops:        maps.Clone(r.drops),
	}
	for _, p := range r.peers {
		s := p.stats
		s.Peer = p.Peer
		s.CachedMappings = p.cache.Tree().Len()
		s.CachedReferrals = p.referrals.Tree().Len()
		f := r.feedOf(p.Name)
		if f != nil {
			s.Subscribed = f.Confirmed()
		}
		stats.Peers = append(stats.Peers, s)
	}
	return stats
}

// Owner returns the name of the peer that an address is handed to, or "".
func (r *Resolver) Owner(address lisp.EID) string {
	p, _ := r.owner(address)
	if p != nil {
		return p.Name
	}
	return ""
}

// peerNamed returns an empty peer if there is none of that name.
func (r *Resolver) peerNamed(name string) *peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.peers {
		if p.Name == name {
			return p
		}
	}
	return &peer{}
}

// Mappings calls visit for a peer's live mappings from an EID on, until it returns false.
func (r *Resolver) Mappings(
	name string, from lisp.EID, now time.Time, visit func(record lisp.Record, expires time.Time) bool,
) {
	r.peerNamed(name).cache.Tree().From(from, func(item *eidtree.Item[*mapping]) bool {
		expires := r.epoch.Add(item.Value.expires)
		return !now.Before(expires) || visit(item.Value.Record, expires)
	})
}

// Referral is a cached delegation.
type Referral struct {
	EID     lisp.EID
	Action  lisp.ReferralAction
	Nodes   []netip.AddrPort
	Expires time.Time
}

// Referrals is Mappings for the referral cache.
func (r *Resolver) Referrals(name string, from lisp.EID, now time.Time, visit func(Referral) bool) {
	r.peerNamed(name).referrals.Tree().From(from, func(item *eidtree.Item[*referral]) bool {
		expires := r.epoch.Add(item.Value.expires)
		return !now.Before(expires) || visit(Referral{item.EID, item.Value.action, item.Value.nodes, expires})
	})
}
