// Package publish is the Map-Server's side of Publish/Subscribe (RFC 9437).
//
// Workers check requests against the policy and queue them. One goroutine
// keeps the subscriptions, follows the database's log, and stores each nonce
// before the Map-Notify that carries it leaves.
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

	mu      sync.Mutex // covers what Stats and List read
	routers map[routerKey]*router
	stats   Stats

	// live and ended count by subscriber.
	live, ended map[string]int
	byScope     *eidtree.Txn[subscriptionSet]
	awaited     map[ackKey]subscriptionSet
	// ready wait for their turn to publish.
	ready []*subscription
	// revision is the last change that has been looked at.
	revision uint64
	swept    time.Time
	journal  journal
	// outbox leaves once the journal is on disk.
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
		db: db, authority: authority, now: now,
		requests: make(chan *server.SubscriptionRequest, queueLen), acks: make(chan server.Ack, queueLen), wake: make(chan struct{}, 1),
		routers: map[routerKey]*router{}, live: map[string]int{}, ended: map[string]int{},
		byScope: new(eidtree.Tree[subscriptionSet]).Txn(), awaited: map[ackKey]subscriptionSet{},
		journal: journal{changed: map[string]*subscription{}},
	}
	return p, p.load()
}

// Attach gives the worker that answers the requests which are not taken. Call it before Run.
func (p *Publisher) Attach(w *server.Worker) { p.worker = w }

// Take queues a request.
func (p *Publisher) Take(r *server.SubscriptionRequest) bool { return offer(p.requests, r, p.wake) }

// Acknowledge queues an Ack.
func (p *Publisher) Acknowledge(ack server.Ack) bool { return offer(p.acks, ack, p.wake) }

func offer[T any](queue chan<- T, item T, wake chan<- struct{}) bool {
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
		if len(p.routers) > 0 || len(p.journal.changed) > 0 {
			committed, due = p.db.Committed(), time.After(wait)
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
	before := p.policy
	p.now, p.policy = now, p.authority.Policy()
	for range len(p.acks) {
		p.acknowledge(<-p.acks)
	}
	behind := p.followChanges()
	sweeping := p.policy != before || now.Sub(p.swept) >= sweepInterval
	if sweeping {
		p.sweep(p.policy != before)
	}
	p.publishReady()
	for range len(p.requests) {
		p.handle(<-p.requests, out)
	}
	p.snapshot = nil // or an idle publisher would keep an old table alive
	p.mu.Unlock()

	// If the disk fails, the Map-Notifies count as lost, and are repeated.
	if (sweeping || len(p.outbox) > 0) && p.store() {
		out.Datagrams = append(out.Datagrams, p.outbox...)
	}
	p.outbox = nil
	switch {
	case behind:
		return 0
	case len(p.ready) > 0:
		return pacedInterval
	}
	return sweepInterval - now.Sub(p.swept)
}

// sweep ends what the policy no longer allows, and does what time has made due.
func (p *Publisher) sweep(newPolicy bool) {
	p.swept = p.now
	for _, r := range p.routers {
		subscriber := p.policy.Subscriber(r.subscriber)
		served := subscriber != nil && subscriber.Standing(p.now) == authz.Allowed
		for _, s := range r.subscriptions {
			expired := !s.expires.IsZero() && !p.now.Before(s.expires)
			switch {
			case subscriber == nil, s.ended && expired:
				p.remove(s)
			case s.ended:
			case !served, expired, newPolicy && !p.permits(s):
				p.end(s)
			case s.flight != nil:
				p.repeat(s)
			case p.now.Sub(s.heard) >= silenceLimit:
				s.owed.answer = true
				p.enqueue(s)
			}
		}
	}
}

func (p *Publisher) permits(s *subscription) bool {
	return p.policy.Publishes(s.query.EID) &&
		p.policy.PermitSubscription(p.policy.Subscriber(s.router.subscriber), s.router.id, s.itrRLOCs, s.query.EID, p.now) == authz.Allowed
}
