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

// maxExcluded is how many more-specifics a router may leave out of one subscription.
const maxExcluded = 32

// handle subscribes or unsubscribes each record of a request. Those that are declined get a Map-Reply.
func (p *Publisher) handle(r *server.SubscriptionRequest, out *lisp.Batch) {
	declined := map[authz.Reason][]lisp.Query{}
	for _, q := range r.Queries {
		s := p.find(routerKey{r.Subscriber, r.XTRID}, q.EID)
		// The policy may have changed while the request waited.
		subscriber := p.policy.Subscriber(r.Subscriber)
		reason := p.policy.PermitSubscriptionAt(p.db.Snapshot(), subscriber, r.XTRID, r.ITRRLOCs, q.EID, p.now)
		switch {
		case reason != authz.Allowed:
		case s != nil && r.Nonce <= s.nonce:
			reason = authz.ReplayedSubscription
		case p.unsaved.failing:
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
	subscriber := p.policy.Subscriber(name)
	if subscriber != nil && subscriber.PubSub != nil {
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
	key := routerKey{r.Subscriber, r.XTRID}
	fresh := s == nil || s.ended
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
		s.since = p.now
		s.published = time.Time{}
	}
	p.clearUnacked(s)
	p.setEnded(s, false)
	s.query = q
	s.itrRLOCs = r.ITRRLOCs
	s.port = r.Port
	s.local = r.Datagram.Local
	s.nonce = r.Nonce
	s.nonceUnused = true
	s.lastHeard = p.now
	s.expires = time.Time{}
	s.backlog.answer = true
	// A subscription to a prefix without any mapping is temporary.
	minutes := p.policy.Limits().TemporarySubscriptionMinutes
	if minutes > 0 && !answer.Mapping.IsValid() && !p.containsMapping(q.EID) {
		s.expires = p.now.Add(time.Duration(minutes) * time.Minute)
	}
	p.setScope(s, wider(q.EID, records[0].EID))
	if s.router.hasExclusions {
		p.removeExclusion(s.router, q.EID)
	}
	p.unsaved.put(s)
	done := p.publish(s)
	if !done {
		p.enqueue(s)
	}
	return authz.Allowed
}

// allowSize applies the limit on reply bytes for each target. A request's source can be forged,
// and a subscription must amplify traffic no more than an ordinary Map-Request does.
func (p *Publisher) allowSize(r *server.SubscriptionRequest, records []lisp.Record) bool {
	requestSize := len(r.Datagram.Payload) / len(r.Queries)
	return p.authority.AllowSize(r.ITRRLOCs[0], authz.DirectReply, requestSize, sizeOf(records), p.now)
}

func (p *Publisher) containsMapping(eid lisp.EID) bool {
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

func (p *Publisher) removeExclusion(r *router, eid lisp.EID) {
	for _, s := range r.subscriptions {
		i := slices.Index(s.excluded, eid)
		if i >= 0 {
			s.excluded = slices.Delete(s.excluded, i, i+1)
			p.unsaved.put(s)
		}
	}
}

// unsubscribe ends s, which is nil if it is not known, and looks at the router's other
// subscriptions. One that was answered with this prefix ends too, since the router may know
// it by that name. One that covers the prefix goes on without it.
func (p *Publisher) unsubscribe(r *server.SubscriptionRequest, q lisp.Query, s *subscription) {
	if s == nil {
		s = p.add(routerKey{r.Subscriber, r.XTRID}, q)
	}
	for _, other := range s.router.subscriptions {
		switch {
		case other == s || other.ended:
		case other.scope == q.EID && s.ended && other.nonce < r.Nonce:
			p.end(other)
		case other.query.EID.Contains(q.EID) && len(other.excluded) < maxExcluded &&
			!slices.Contains(other.excluded, q.EID):
			other.excluded = append(other.excluded, q.EID)
			s.router.hasExclusions = true
			p.unsaved.put(other)
		}
	}
	s.nonce = r.Nonce
	p.end(s)
	// The confirmation is not retransmitted: a router that misses it asks again.
	records, answer := p.snapshot.Lookup(nil, &q, roomFor(r.ITRRLOCs))
	if answer.Foreign || !p.allowSize(r, records) {
		records = []lisp.Record{{EID: q.EID, Encoding: q.Encoding}}
	}
	p.queueNotify(r.Subscriber, r.Nonce, records, r.Datagram.Local, netip.AddrPortFrom(r.ITRRLOCs[0], r.Port))
}
