// Package peering resolves the EIDs that are handed to other providers, through
// their Map-Resolvers or their DDT roots, and keeps packets and requests waiting
// meanwhile.
//
//	server and relay workers                 the Run goroutine
//
//	Cached <---- no lock ---- peer.cache <---- Map-Reply ends a lookup (lookup.go)
//	                              ^                  ^
//	Hold (a packet)   --+         |                  +-- Map-Referrals lead it down
//	Ask  (a request)  --+-> queue of jobs                the DDT tree (ddt.go)
//	Hear (a message)  --+         |
//	                              +----------- Map-Notify updates a feed (subscribe.go)
//
// A worker answers from a peer's cache if it can. Otherwise it queues the packet or
// request as a job (queue.go). The Run goroutine starts one lookup for each address, lets
// the jobs for that address wait on it, and finishes them in order when it ends. It also
// renews the entries that routers doubt, and those that are in use (renew.go).
package peering

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

const tickInterval = 50 * time.Millisecond

// Peer is another provider's mapping system.
type Peer struct {
	Name     string
	Prefixes []lisp.EID
	// Servers are its Map-Resolvers or, with DDT, its roots.
	Servers []netip.AddrPort
	DDT     bool
	// Source is our address for its answers. If it is not set, the transport chooses.
	Source netip.Addr
	// Subscribe, if set, has the Servers publish changes within Prefixes.
	Subscribe *subscribe.Key
}

// Config is what a Resolver works with.
type Config struct {
	Authority *authz.Authority
	// Source returns the control listener at which a server's answers reach us, or false
	// if nothing can be sent there. wanted is the peer's Source, which may be unset.
	Source func(to netip.AddrPort, wanted netip.Addr) (netip.AddrPort, bool)
	// NodePort is where referred DDT nodes listen. Zero means lisp.ControlPort.
	NodePort uint16
}

// Resolver is a server.Peers and a relay.Peers.
type Resolver struct {
	cfg      Config
	epoch    time.Time
	seed     uint64
	byPrefix atomic.Pointer[eidtree.Tree[*peer]]
	queue    queue
	// subscribing lets workers see, without the mutex, whether there are any feeds.
	subscribing atomic.Bool

	// mu guards the fields below and the peers. Only reading a peer's cache needs no lock.
	mu      sync.Mutex
	peers   []*peer
	feeds   []*feed
	nonces  mapclient.Nonces
	byNonce map[uint64]*lookup
	server  *server.Worker
	relay   *relay.Worker
	// done holds finished jobs until the batch that points into their buffers has been sent.
	done  []*job
	drops map[authz.Reason]uint64
}

// peer is a configured Peer with its caches and its lookups in progress.
type peer struct {
	Peer
	cache     cache.Cache[*mapping]
	referrals cache.Cache[*referral]
	lookups   map[lisp.EID]*lookup
	// preferred is the server that answered last.
	preferred netip.AddrPort
	// started and running count the lookups of each cause, for the limits.
	started [causes]perSecond
	running [causes]int
	// doubts holds the addresses whose renewal must wait, each with the time of its doubt.
	doubts map[lisp.EID]time.Duration

	stats PeerStats
}

// New returns a Resolver without peers. Call Attach before Run.
func New(cfg Config, now time.Time) *Resolver {
	if cfg.NodePort == 0 {
		cfg.NodePort = lisp.ControlPort
	}
	r := &Resolver{
		cfg:     cfg,
		epoch:   now.Add(-time.Hour), // so that time zero is long ago
		seed:    rand.Uint64(),
		nonces:  mapclient.NewNonces(),
		byNonce: map[uint64]*lookup{},
		drops:   map[authz.Reason]uint64{},
	}
	r.byPrefix.Store(&eidtree.Tree[*peer]{})
	r.queue.init()
	return r
}

// Attach gives the Resolver the workers that finish what has waited.
func (r *Resolver) Attach(s *server.Worker, w *relay.Worker) { r.server, r.relay = s, w }

// SetPeers replaces the peers. One that has not changed keeps its caches.
func (r *Resolver) SetPeers(peers []Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	byPrefix := new(eidtree.Tree[*peer]).Txn()
	before := r.peers
	r.peers = nil
	for _, wanted := range peers {
		p := &peer{Peer: wanted, lookups: map[lisp.EID]*lookup{}, doubts: map[lisp.EID]time.Duration{}}
		i := slices.IndexFunc(before, func(old *peer) bool { return old.equal(wanted) })
		if i >= 0 {
			p = before[i]
			p.Subscribe = wanted.Subscribe
		}
		r.peers = append(r.peers, p)
		for _, eid := range p.Prefixes {
			byPrefix.Put(&eidtree.Item[*peer]{EID: eid, Value: p})
		}
	}
	r.byPrefix.Store(new(byPrefix.Commit()))
	r.updateFeeds()
}

func (p *Peer) equal(o Peer) bool {
	return p.Name == o.Name && p.DDT == o.DDT && p.Source == o.Source &&
		slices.Equal(p.Prefixes, o.Prefixes) && slices.Equal(p.Servers, o.Servers)
}

// owner returns the peer of an address, or nil, and the prefix that it was given.
func (r *Resolver) owner(address lisp.EID) (*peer, lisp.EID) {
	item, _ := r.byPrefix.Load().Longest(address)
	if item != nil {
		return item.Value, item.EID
	}
	return nil, lisp.EID{}
}

// Run works until ctx ends. send must be done with the batch when it returns.
func (r *Resolver) Run(ctx context.Context, send func(*lisp.Batch)) {
	var out lisp.Batch
	// The timer ticks every tickInterval while a lookup is under way or due, and otherwise once a second.
	tick := time.NewTimer(time.Second)
	defer tick.Stop()
	fastTicks := false
	for {
		var first *job
		select {
		case <-ctx.Done():
			return
		case first = <-r.queue.jobs:
		case <-tick.C:
			fastTicks = false
			tick.Reset(time.Second)
		}
		waiting := r.step(first, time.Now(), &out)
		if waiting && !fastTicks {
			fastTicks = true
			tick.Reset(tickInterval)
		}
		send(&out)
		out.Reset()
		r.releaseDone()
	}
}

// Step is for a caller that has its own clock, in place of Run. It handles the timers and a batch of queued jobs.
func (r *Resolver) Step(now time.Time, send func(*lisp.Batch)) {
	var out lisp.Batch
	r.step(nil, now, &out)
	send(&out)
	r.releaseDone()
}

// step handles the first job, or the timers if first is nil, and then a batch of queued
// jobs. It reports whether any lookup is under way or due.
func (r *Resolver) step(first *job, now time.Time, out *lisp.Batch) (waiting bool) {
	const jobsPerBatch = 64
	r.mu.Lock()
	defer r.mu.Unlock()
	t := timeStep{Resolver: r, wall: now, now: now.Sub(r.epoch), out: out}
	if first == nil {
		t.tick()
	} else {
		t.take(first)
	}
	for range min(len(r.queue.jobs), jobsPerBatch) {
		t.take(<-r.queue.jobs)
	}
	return len(r.byNonce) > 0 || slices.ContainsFunc(r.peers, func(p *peer) bool { return len(p.doubts) > 0 })
}

// releaseDone frees the finished jobs. It must come after sending: until then, workers queue
// new packets for the same address, so that none overtakes those that waited.
func (r *Resolver) releaseDone() {
	for _, j := range r.done {
		r.queue.release(j)
	}
	r.done = slices.Delete(r.done, 0, len(r.done))
}

// timeStep is the Resolver during one call of step, with the time and the output of that call.
type timeStep struct {
	*Resolver
	wall time.Time
	now  time.Duration
	out  *lisp.Batch
}
