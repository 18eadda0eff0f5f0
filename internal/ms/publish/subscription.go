package publish

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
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
	// spentUntil is the time up to which its rate of Map-Notifies has been used.
	spentUntil time.Time
	// mutes is whether any of its subscriptions may have muted prefixes.
	mutes bool
}

type subscriptionSet map[*subscription]struct{}

type subscription struct {
	// key orders the subscriptions, on disk and in lists.
	key    string
	router *router
	query  lisp.Query
	// scope is the query's prefix, or the wider one that the router was answered with.
	scope    lisp.EID
	muted    []lisp.EID
	itrRLOCs []netip.Addr
	port     uint16
	local    netip.AddrPort
	nonce    uint64
	// nonceUnused means that nonce is a request's, and no Map-Notify has had it yet.
	nonceUnused bool
	// ended keeps only the nonce, against replay.
	ended  bool
	queued bool
	owed   debt
	flight *flight
	// expires is zero unless it is temporary or ended.
	since, heard, published, expires time.Time
}

func (p *Publisher) find(key routerKey, eid lisp.EID) *subscription {
	if r := p.routers[key]; r != nil {
		return r.subscriptions[eid]
	}
	return nil
}

// add returns a new subscription, which is ended until it is started.
func (p *Publisher) add(key routerKey, q lisp.Query) *subscription {
	r := p.routers[key]
	if r == nil {
		r = &router{routerKey: key, subscriptions: map[lisp.EID]*subscription{}}
		p.routers[key] = r
	}
	s := &subscription{key: fmt.Sprintf("%s %x %s", key.subscriber, key.id[:], q.EID), router: r, query: q, ended: true}
	r.subscriptions[q.EID] = s
	count(p.ended, key.subscriber, 1)
	return s
}

func count(counts map[string]int, subscriber string, change int) {
	if counts[subscriber] += change; counts[subscriber] == 0 {
		delete(counts, subscriber)
	}
}

func (p *Publisher) setEnded(s *subscription, ended bool) {
	if s.ended == ended {
		return
	}
	change := 1
	if s.ended = ended; ended {
		change = -1
	}
	p.stats.Subscriptions += change
	count(p.live, s.router.subscriber, change)
	count(p.ended, s.router.subscriber, -change)
}

// setScope files a subscription under a prefix, or under none.
func (p *Publisher) setScope(s *subscription, scope lisp.EID) {
	if scope == s.scope {
		return
	}
	if s.scope.IsValid() {
		set := p.byScope.Get(s.scope).Value
		if delete(set, s); len(set) == 0 {
			p.byScope.Delete(s.scope)
		}
	}
	if s.scope = scope; !scope.IsValid() {
		return
	}
	if p.byScope.Get(scope) == nil {
		p.byScope.Put(&eidtree.Item[subscriptionSet]{EID: scope, Value: subscriptionSet{}})
	}
	p.byScope.Get(scope).Value[s] = struct{}{}
}

func (p *Publisher) stop(s *subscription) {
	p.land(s)
	p.setScope(s, lisp.EID{})
	p.setEnded(s, true)
	s.owed, s.muted, s.expires = debt{}, nil, p.now.Add(nonceMemory)
}

// end stops a subscription, and keeps its nonce if there is room.
func (p *Publisher) end(s *subscription) {
	p.stop(s)
	p.journal.put(s)
	if name := s.router.subscriber; p.ended[name] > p.quota(name) {
		p.remove(s)
	}
}

func (p *Publisher) remove(s *subscription) {
	p.stop(s)
	count(p.ended, s.router.subscriber, -1)
	if delete(s.router.subscriptions, s.query.EID); len(s.router.subscriptions) == 0 {
		delete(p.routers, s.router.routerKey)
	}
	p.journal.changed[s.key] = nil
}
