package publish

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// maxMuted is how many more-specifics a router may leave out of one subscription.
const maxMuted = 32

func (p *Publisher) handle(r *server.SubscriptionRequest, out *lisp.Batch) {
	declined := map[authz.Reason][]lisp.Query{}
	for _, q := range r.Queries {
		s := p.find(routerKey{r.Subscriber, r.XTRID}, q.EID)
		// The policy may have changed while the request waited.
		reason := p.policy.PermitSubscription(p.policy.Subscriber(r.Subscriber), r.XTRID, r.ITRRLOCs, q.EID, p.now)
		switch {
		case reason != authz.Allowed:
		case s != nil && r.Nonce <= s.nonce:
			reason = authz.ReplayedSubscription
		case p.journal.failing:
			reason = authz.StorageFailed
		case r.Unsubscribe:
			p.unsubscribe(r, q, s)
		default:
			reason = p.subscribe(r, q, s)
		}
		if reason != authz.Allowed {
			declined[reason] = append(declined[reason], q)
		}
	}
	for reason, queries := range declined {
		p.worker.Decline(r, queries, reason, p.now, out)
	}
}

func orUnlimited(limit int) int { return cmp.Or(limit, math.MaxInt) }

func (p *Publisher) quota(name string) int {
	if subscriber := p.policy.Subscriber(name); subscriber != nil && subscriber.PubSub != nil {
		return orUnlimited(subscriber.PubSub.MaxSubscriptions)
	}
	return 0
}

func (p *Publisher) hasRoom(key routerKey) bool {
	r := p.routers[key]
	return p.stats.Subscriptions < orUnlimited(p.policy.Limits().MaxSubscriptions) &&
		p.live[key.subscriber] < p.quota(key.subscriber) && (r == nil || p.withinRate(r))
}

// subscribe starts or renews s, which is nil if it is not known.
func (p *Publisher) subscribe(r *server.SubscriptionRequest, q lisp.Query, s *subscription) authz.Reason {
	key, fresh := routerKey{r.Subscriber, r.XTRID}, s == nil || s.ended
	if fresh && !p.hasRoom(key) {
		return authz.SubscriptionLimit
	}
	records, answer := p.snapshot.Lookup(nil, &q, roomFor(r.ITRRLOCs))
	if !p.allowSize(r, records) {
		return authz.TargetRateLimited
	}
	if s == nil {
		s = p.add(key, q)
	}
	if fresh {
		s.since, s.published = p.now, time.Time{}
	}
	p.land(s)
	p.setEnded(s, false)
	s.query, s.itrRLOCs, s.port, s.local = q, r.ITRRLOCs, r.Port, r.Datagram.Local
	s.nonce, s.nonceUnused, s.heard, s.expires, s.owed.answer = r.Nonce, true, p.now, time.Time{}, true
	if minutes := p.policy.Limits().TemporarySubscriptionMinutes; minutes > 0 && !answer.Mapping.IsValid() && !p.holdsMapping(q.EID) {
		s.expires = p.now.Add(time.Duration(minutes) * time.Minute)
	}
	p.setScope(s, wider(q.EID, records[0].EID))
	if s.router.mutes {
		p.unmute(s.router, q.EID)
	}
	p.journal.put(s)
	if !p.publish(s) {
		p.enqueue(s)
	}
	return authz.Allowed
}

// allowSize keeps a forged request from being worth more than an ordinary one.
func (p *Publisher) allowSize(r *server.SubscriptionRequest, records []lisp.Record) bool {
	return p.authority.AllowSize(r.ITRRLOCs[0], authz.DirectReply, len(r.Datagram.Payload)/len(r.Queries), sizeOf(records), p.now)
}

func (p *Publisher) holdsMapping(eid lisp.EID) bool {
	for m := range p.snapshot.From(eid) {
		return eid.Contains(m.EID())
	}
	return false
}

// wider returns b if it covers a, and otherwise a.
func wider(a, b lisp.EID) lisp.EID {
	if b.Contains(a) {
		return b
	}
	return a
}

func (p *Publisher) unmute(r *router, eid lisp.EID) {
	for _, s := range r.subscriptions {
		if i := slices.Index(s.muted, eid); i >= 0 {
			s.muted = slices.Delete(s.muted, i, i+1)
			p.journal.put(s)
		}
	}
}

// unsubscribe also ends the subscriptions that were answered with the prefix,
// since the router may know them by that.
func (p *Publisher) unsubscribe(r *server.SubscriptionRequest, q lisp.Query, s *subscription) {
	if s == nil {
		s = p.add(routerKey{r.Subscriber, r.XTRID}, q)
	}
	for _, other := range s.router.subscriptions {
		switch {
		case other == s || other.ended:
		case other.scope == q.EID && s.ended && other.nonce < r.Nonce:
			p.end(other)
		case other.query.EID.Contains(q.EID) && len(other.muted) < maxMuted && !slices.Contains(other.muted, q.EID):
			other.muted, s.router.mutes = append(other.muted, q.EID), true
			p.journal.put(other)
		}
	}
	s.nonce = r.Nonce
	p.end(s)
	// It is not repeated: a router that misses it asks again.
	records, answer := p.snapshot.Lookup(nil, &q, roomFor(r.ITRRLOCs))
	if answer.Foreign || !p.allowSize(r, records) {
		records = []lisp.Record{{EID: q.EID, Encoding: q.Encoding}}
	}
	p.post(r.Subscriber, r.Nonce, records, r.Datagram.Local, netip.AddrPortFrom(r.ITRRLOCs[0], r.Port))
}
