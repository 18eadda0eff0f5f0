package authz

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

// PermitSubscription is PermitSubscriptionAt for a subscriber's RLOCs alone, without the addresses of its sites.
func (p *Policy) PermitSubscription(
	s *ActiveSubscriber, id lisp.XTRID, itrRLOCs []netip.Addr, eid lisp.EID, now time.Time,
) Reason {
	return p.PermitSubscriptionAt(nil, s, id, itrRLOCs, eid, now)
}

// PermitSubscriptionAt decides whether a router of a subscriber, which may be
// nil, may be told of a prefix's changes at its ITR-RLOCs (RFC 9437 §1.1).
func (p *Policy) PermitSubscriptionAt(
	r Registry, s *ActiveSubscriber, id lisp.XTRID, itrRLOCs []netip.Addr, eid lisp.EID, now time.Time,
) Reason {
	if s == nil {
		return UnknownSubscriber
	}
	standing := s.Standing(now)
	switch {
	case standing != Allowed:
		return standing
	case s.PubSub == nil:
		return PubSubNotAllowed
	case len(s.PubSub.XTRIDs) > 0 && !slices.Contains(s.PubSub.XTRIDs, id):
		return UnknownXTRID
	case slices.ContainsFunc(itrRLOCs, func(a netip.Addr) bool { return a.IsValid() && !p.receivesAt(r, s, a) }):
		return ITRRLOCNotAllowed
	case !slices.Contains(s.instances, eid.Instance()):
		return InstanceNotAllowed
	}
	return Allowed
}

// Publishes reports whether the site that owns a prefix, if any, takes subscriptions.
func (p *Policy) Publishes(eid lisp.EID) bool {
	site := p.Owner(eid)
	return site == nil || !site.NoSubscriptions
}
