// Package peering resolves the EIDs that are handed to other providers, through
// their Map-Resolvers or their DDT roots, and keeps packets and requests waiting
// meanwhile.
//
// Workers read the caches without a lock. What has to wait goes through a bounded
// queue to one goroutine, which owns the questions that are out.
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
	// Source returns the control listener at which a server's answers reach us, or
	// false if nothing can be sent there. wanted may be not set.
	Source func(to netip.AddrPort, wanted netip.Addr) (netip.AddrPort, bool)
	// NodePort is where referred DDT nodes listen. Zero means lisp.ControlPort.
	NodePort uint16
}

// Resolver is a server.Peers and a relay.Peers.
type Resolver struct {
	cfg   Config
	epoch time.Time
	seed  uint64
	space atomic.Pointer[eidtree.Tree[*peer]]
	queue queue
	// subscribing means that there are feeds.
	subscribing atomic.Bool

	mu      sync.Mutex // covers the rest, and all of a peer but its cache's tree
	peers   []*peer
	feeds   []*feed
	nonces  mapclient.Nonces
	byNonce map[uint64]*lookup
	server  *server.Worker
	relay   *relay.Worker
	// done holds the jobs whose datagrams are in the batch.
	done  []*job
	drops map[authz.Reason]uint64
}

// peer is a Peer at work.
type peer struct {
	Peer
	cache     cache.Cache[*mapping]
	referrals cache.Cache[*referral]
	lookups   map[lisp.EID]*lookup
	// preferred is the server that answered last.
	preferred netip.AddrPort
	// started counts the lookups of one second.
	second  time.Duration
	started int

	stats PeerStats
}

// New returns a Resolver without peers. Call Attach before Run.
func New(cfg Config, now time.Time) *Resolver {
	if cfg.NodePort == 0 {
		cfg.NodePort = lisp.ControlPort
	}
	r := &Resolver{cfg: cfg, epoch: now.Add(-time.Hour), seed: rand.Uint64(), byNonce: map[uint64]*lookup{}, drops: map[authz.Reason]uint64{}}
	r.space.Store(&eidtree.Tree[*peer]{})
	r.nonces = mapclient.NewNonces()
	r.queue.init()
	return r
}

// Attach gives the Resolver the workers that finish what has waited.
func (r *Resolver) Attach(s *server.Worker, w *relay.Worker) { r.server, r.relay = s, w }

// SetPeers replaces the peers. One that has not changed keeps its caches.
func (r *Resolver) SetPeers(peers []Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	space, before := new(eidtree.Tree[*peer]).Txn(), r.peers
	r.peers = nil
	for _, wanted := range peers {
		p := &peer{Peer: wanted, lookups: map[lisp.EID]*lookup{}}
		if i := slices.IndexFunc(before, func(old *peer) bool { return old.equal(wanted) }); i >= 0 {
			p = before[i]
			p.Subscribe = wanted.Subscribe
		}
		r.peers = append(r.peers, p)
		for _, eid := range p.Prefixes {
			space.Put(&eidtree.Item[*peer]{EID: eid, Value: p})
		}
	}
	r.space.Store(new(space.Commit()))
	r.followPeers()
}

func (p *Peer) equal(o Peer) bool {
	return p.Name == o.Name && p.DDT == o.DDT && p.Source == o.Source && slices.Equal(p.Prefixes, o.Prefixes) && slices.Equal(p.Servers, o.Servers)
}

// owner returns the peer of an address, or nil, and the prefix that it was given.
func (r *Resolver) owner(address lisp.EID) (*peer, lisp.EID) {
	if item, _ := r.space.Load().Longest(address); item != nil {
		return item.Value, item.EID
	}
	return nil, lisp.EID{}
}

// Run works until ctx ends. send must be done with the batch when it returns.
func (r *Resolver) Run(ctx context.Context, send func(*lisp.Batch)) {
	var out lisp.Batch
	// It ticks quickly only while a question is out.
	tick := time.NewTimer(time.Second)
	defer tick.Stop()
	for quick := false; ; {
		var first *job
		select {
		case <-ctx.Done():
			return
		case first = <-r.queue.jobs:
		case <-tick.C:
			quick = false
			tick.Reset(time.Second)
		}
		if r.step(first, time.Now(), &out) && !quick {
			quick = true
			tick.Reset(tickInterval)
		}
		send(&out)
		out.Reset()
		r.releaseDone()
	}
}

// step takes some of the queue or, without a first job, moves the timers on. It
// reports whether questions are out.
func (r *Resolver) step(first *job, now time.Time, out *lisp.Batch) (waiting bool) {
	const jobsPerBatch = 64
	r.mu.Lock()
	defer r.mu.Unlock()
	t := turn{Resolver: r, wall: now, now: now.Sub(r.epoch), out: out}
	if first == nil {
		t.tick()
	} else {
		t.take(first)
	}
	for range min(len(r.queue.jobs), jobsPerBatch) {
		t.take(<-r.queue.jobs)
	}
	return len(r.byNonce) > 0
}

// releaseDone comes after sending, so that no packet overtakes those that waited.
func (r *Resolver) releaseDone() {
	for _, j := range r.done {
		r.queue.release(j)
	}
	r.done = slices.Delete(r.done, 0, len(r.done))
}

// turn is the resolver at one moment.
type turn struct {
	*Resolver
	wall time.Time
	now  time.Duration
	out  *lisp.Batch
}
