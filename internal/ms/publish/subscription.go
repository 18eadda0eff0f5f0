package publish

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

const (
	// nonceMemory is how long the nonce of an ended subscription is kept.
	nonceMemory = 24 * time.Hour
	// silenceLimit is when a router is sent its answer again, to learn whether it is still there.
	silenceLimit = time.Hour
)

type routerKey struct {
	subscriber string
	id         lisp.XTRID
}

// router is one xTR-ID of a subscriber.
type router struct {
	routerKey
	subscriptions map[lisp.EID]*subscription
	// rate limits the Map-Notifies that it is sent.
	rate ratelimit.Bucket
	// hasExclusions is whether any of its subscriptions may have excluded prefixes.
	hasExclusions bool
}

type subscriptionSet map[*subscription]struct{}

// subscription is one router's interest in one prefix.
type subscription struct {
	// key orders the subscriptions, on disk and in lists.
	key    string
	router *router
	query  lisp.Query
	// scope is the query's prefix, or the wider one that the router was answered with.
	scope lisp.EID
	// excluded lists the more-specifics that the router has unsubscribed from (RFC 9437 §5).
	excluded []lisp.EID
	// Map-Notifies go from local to one of itrRLOCs, at port.
	itrRLOCs []netip.Addr
	port     uint16
	local    netip.AddrPort
	// nonce is that of the last request or Map-Notify. A request must have a higher one.
	nonce uint64
	// nonceUnused means that nonce is a request's, and no Map-Notify has had it yet.
	nonceUnused bool
	// An ended subscription is kept only for its nonce, so that an old request cannot be replayed.
	ended bool
	// queued means that it is in Publisher.ready.
	queued  bool
	backlog backlog
	unacked *unackedNotify

	since, lastHeard, published time.Time
	// expires is zero unless the subscription is temporary or ended.
	expires time.Time
}

func (p *Publisher) find(key routerKey, eid lisp.EID) *subscription {
	r := p.routers[key]
	if r != nil {
		return r.subscriptions[eid]
	}
	return nil
}

// add returns a new subscription in the ended state, for the caller to start.
func (p *Publisher) add(key routerKey, q lisp.Query) *subscription {
	r := p.routers[key]
	if r == nil {
		r = &router{routerKey: key, subscriptions: map[lisp.EID]*subscription{}}
		p.routers[key] = r
	}
	s := &subscription{
		key:    fmt.Sprintf("%s %x %s", key.subscriber, key.id[:], q.EID),
		router: r,
		query:  q,
		ended:  true,
	}
	r.subscriptions[q.EID] = s
	addCount(p.ended, key.subscriber, 1)
	return s
}

func addCount(counts map[string]int, subscriber string, change int) {
	counts[subscriber] += change
	if counts[subscriber] == 0 {
		delete(counts, subscriber)
	}
}

func (p *Publisher) setEnded(s *subscription, ended bool) {
	if s.ended == ended {
		return
	}
	s.ended = ended
	change := 1
	if ended {
		change = -1
	}
	p.stats.Subscriptions += change
	addCount(p.live, s.router.subscriber, change)
	addCount(p.ended, s.router.subscriber, -change)
}

// setScope moves a subscription to another prefix in byScope. The zero EID takes it out.
func (p *Publisher) setScope(s *subscription, scope lisp.EID) {
	if scope == s.scope {
		return
	}
	if s.scope.IsValid() {
		set := p.byScope.Get(s.scope).Value
		delete(set, s)
		if len(set) == 0 {
			p.byScope.Delete(s.scope)
		}
	}
	s.scope = scope
	if !scope.IsValid() {
		return
	}
	if p.byScope.Get(scope) == nil {
		p.byScope.Put(&eidtree.Item[subscriptionSet]{EID: scope, Value: subscriptionSet{}})
	}
	p.byScope.Get(scope).Value[s] = struct{}{}
}

// stop publishes nothing more for a subscription. It is the common part of end and remove.
func (p *Publisher) stop(s *subscription) {
	p.clearUnacked(s)
	p.setScope(s, lisp.EID{})
	p.setEnded(s, true)
	s.backlog = backlog{}
	s.excluded = nil
	s.expires = p.now.Add(nonceMemory)
}

// end stops a subscription and keeps its nonce, unless the subscriber's quota of those is full.
func (p *Publisher) end(s *subscription) {
	p.stop(s)
	p.unsaved.put(s)
	name := s.router.subscriber
	if p.ended[name] > p.quota(name) {
		p.remove(s)
	}
}

// remove forgets a subscription and its nonce.
func (p *Publisher) remove(s *subscription) {
	p.stop(s)
	addCount(p.ended, s.router.subscriber, -1)
	delete(s.router.subscriptions, s.query.EID)
	if len(s.router.subscriptions) == 0 {
		delete(p.routers, s.router.routerKey)
	}
	p.unsaved.changed[s.key] = nil
}
