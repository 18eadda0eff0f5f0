// Package publish is the Map-Server's side of Publish/Subscribe (RFC 9437).
//
// The server's workers check requests against the policy and queue them. One goroutine
// does the rest:
//
//	requests (requests.go)        the database's change log (changes.go)
//	    | create, renew, end              | finds subscriptions through byScope
//	    v                                 v
//	router --> subscription --> backlog: what the router has yet to acknowledge
//	                                      | as the router's rate allows (notify.go)
//	                                      v
//	Map-Notify-Ack --- clears ---> unackedNotify: retransmitted until then
//	                                      |
//	                                      v
//	                   outbox: sent once the subscription is on disk (store.go)
//
// Storing first means that a restart never reuses a nonce, which a router would drop as a replay.
package publish

import (
	"context"
	"sync"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

const (
	queueLen      = 4096
	sweepInterval = 500 * time.Millisecond
	// pacedInterval is how soon Map-Notifies that wait for their router's rate are tried again.
	pacedInterval = 20 * time.Millisecond
)

// Publisher holds the subscriptions. It is a server.Publisher.
type Publisher struct {
	db        *mapdb.DB
	authority *authz.Authority
	worker    *server.Worker
	requests  chan *server.SubscriptionRequest
	acks      chan server.Ack
	wake      chan struct{}

	// mu guards what Stats and List read.
	mu      sync.Mutex
	routers map[routerKey]*router
	stats   Stats

	// live and ended count each subscriber's subscriptions in those two states.
	live, ended map[string]int
	// byScope finds the subscriptions that a change may affect.
	byScope *eidtree.Txn[subscriptionSet]
	// awaited finds the subscription that a Map-Notify-Ack is for.
	awaited map[ackKey]subscriptionSet
	// ready lists the subscriptions that may have something to publish.
	ready []*subscription
	// revision is the last change that has been looked at.
	revision  uint64
	lastSweep time.Time
	unsaved   unsaved
	// outbox holds the Map-Notifies of this step, which are sent once unsaved is on disk.
	outbox []lisp.Datagram
	signer lisp.Signer

	// Set for each step.
	now      time.Time
	policy   *authz.Policy
	snapshot *mapdb.Snapshot
}

// Open reads the stored subscriptions.
func Open(db *mapdb.DB, authority *authz.Authority, now time.Time) (*Publisher, error) {
	p := &Publisher{
		db:        db,
		authority: authority,
		now:       now,
		requests:  make(chan *server.SubscriptionRequest, queueLen),
		acks:      make(chan server.Ack, queueLen),
		wake:      make(chan struct{}, 1),
		routers:   map[routerKey]*router{},
		live:      map[string]int{},
		ended:     map[string]int{},
		byScope:   new(eidtree.Tree[subscriptionSet]).Txn(),
		awaited:   map[ackKey]subscriptionSet{},
		unsaved:   unsaved{changed: map[string]*subscription{}},
	}
	return p, p.load()
}

// Attach sets the worker that answers declined requests with a Map-Reply. Call it before Run.
func (p *Publisher) Attach(w *server.Worker) { p.worker = w }

// Take queues a request, and reports false if the queue is full.
func (p *Publisher) Take(r *server.SubscriptionRequest) bool { return tryQueue(p.requests, r, p.wake) }

// Acknowledge queues an Ack, and reports false if the queue is full.
func (p *Publisher) Acknowledge(ack server.Ack) bool { return tryQueue(p.acks, ack, p.wake) }

// tryQueue adds an item and wakes Run, without ever blocking.
func tryQueue[T any](queue chan<- T, item T, wake chan<- struct{}) bool {
	select {
	case queue <- item:
	default:
		return false
	}
	select {
	case wake <- struct{}{}:
	default:
	}
	return true
}

// Run publishes until ctx ends.
func (p *Publisher) Run(ctx context.Context, send func(*lisp.Batch)) {
	var out lisp.Batch
	for {
		wait := p.step(time.Now(), &out)
		send(&out)
		out.Reset()
		var committed <-chan struct{}
		var due <-chan time.Time
		if len(p.routers) > 0 || len(p.unsaved.changed) > 0 {
			committed = p.db.Committed()
			due = time.After(wait)
		}
		select {
		case <-ctx.Done():
			p.store()
			return
		case <-p.wake:
		case <-committed:
		case <-due:
		}
	}
}

// step does what is due, and returns how long the next may wait.
func (p *Publisher) step(now time.Time, out *lisp.Batch) (wait time.Duration) {
	p.mu.Lock()
	policy := p.authority.Policy()
	policyChanged := policy != p.policy
	p.policy = policy
	p.now = now
	for range len(p.acks) {
		p.acknowledge(<-p.acks)
	}
	behind := p.followChanges()
	sweeping := policyChanged || now.Sub(p.lastSweep) >= sweepInterval
	if sweeping {
		p.sweep(policyChanged)
	}
	p.publishReady()
	for range len(p.requests) {
		p.handle(<-p.requests, out)
	}
	p.snapshot = nil // or an idle publisher would keep an old table alive
	p.mu.Unlock()

	// If the disk fails, the Map-Notifies count as lost, and are repeated.
	if sweeping || len(p.outbox) > 0 {
		stored := p.store()
		if stored {
			out.Datagrams = append(out.Datagrams, p.outbox...)
		}
	}
	p.outbox = nil
	switch {
	case behind:
		return 0
	case len(p.ready) > 0:
		return pacedInterval
	}
	return sweepInterval - now.Sub(p.lastSweep)
}

// sweep ends the subscriptions that have expired or are no longer allowed, retransmits
// Map-Notifies, and checks on routers that have long been silent.
func (p *Publisher) sweep(newPolicy bool) {
	p.lastSweep = p.now
	for _, r := range p.routers {
		subscriber := p.policy.Subscriber(r.subscriber)
		served := subscriber != nil && subscriber.Standing(p.now) == authz.Allowed
		// The addresses of a subscriber's sites come and go under one policy.
		recheck := newPolicy || served && len(subscriber.Sites) > 0
		for _, s := range r.subscriptions {
			expired := !s.expires.IsZero() && !p.now.Before(s.expires)
			switch {
			case subscriber == nil, s.ended && expired:
				p.remove(s)
			case s.ended:
			case !served, expired, recheck && !p.permits(s):
				p.end(s)
			case s.unacked != nil:
				p.retransmit(s)
			case p.now.Sub(s.lastHeard) >= silenceLimit:
				s.backlog.answer = true
				p.enqueue(s)
			}
		}
	}
}

func (p *Publisher) permits(s *subscription) bool {
	subscriber := p.policy.Subscriber(s.router.subscriber)
	reason := p.policy.PermitSubscriptionAt(p.db.Snapshot(), subscriber, s.router.id, s.itrRLOCs, s.query.EID, p.now)
	return reason == authz.Allowed && p.policy.Publishes(s.query.EID)
}
