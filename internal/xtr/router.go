// Package xtr is the protocol logic of a LISP tunnel router: RFC 9300 and 9301,
// assisted forwarding, Map-Versioning, GPE and NAT traversal. It has no sockets, devices or clock.
//
//	device --> Encapsulate --> mapCache --hit--> the destination's locator
//	                              |miss, or a doubt (doubt.go)
//	                         pendingTable --> the relay, or a Map-Request
//
//	socket --> Handle --data--> site.database --here--> device
//	                 |                       \--left (placement.go)--> an SMR, and the relay
//	                 \--control--> answer a request, take a reply or a Map-Notify
//
//	timer  --> Tick --> uplinks, NAT, registrar, relays, retries, prober, SMRs, subscriber
//
// Behind a NAT, an RTR takes the place of the map-cache (nat.go).
//
// Packets read snapshots of the configuration and the map-cache, and lock at most
// one small part of a table. Control messages and Tick take the router's mutex.
package xtr

import (
	"cmp"
	"hash/maphash"
	"log/slog"
	"math"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/guard"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

// Headroom is the space that Encapsulate needs before a packet.
const Headroom = lisp.DataHeaderLen

// TickInterval is how often to call Tick.
const TickInterval = 100 * time.Millisecond

// instant is a time on the monotonic clock. Zero is long ago.
type instant = time.Duration

// Router is one tunnel router.
type Router struct {
	opts  Options
	epoch time.Time
	seed  uint64

	site       atomic.Pointer[site]
	cache      mapCache
	pending    pendingTable
	staleITRs  staleITRTable
	placements placements
	handed     handedTable
	// resolver says which of the configured ones is in use.
	resolver mapclient.Failover
	relays   relayWatch
	rtrWatch rtrWatch
	// announceFrom is when the mapping system can be expected to have the database.
	announceFrom atomic.Int64
	errors, logs ratelimit.Bucket
	solicits     ratelimit.Bucket
	replies      ratelimit.Table
	counters     counters
	guard        guard.Guard

	mu         sync.Mutex
	registrar  registrar
	prober     prober
	uplinks    uplinkWatch
	subscriber subscriber
	// route is what the next site gets.
	route route
	// longUnanswered means that packets wait for a query that has used up half of its tries, or all.
	longUnanswered bool
	// toSolicit holds the SMRs that a reload has made due.
	toSolicit []solicitation
	ticker    *Worker
}

// New returns a router. Its map-cache is empty unless it has a previous state.
func New(cfg Config, opts Options, now time.Time) *Router {
	opts.ControlPort = cmp.Or(opts.ControlPort, lisp.ControlPort)
	opts.ReplyPort = cmp.Or(opts.ReplyPort, lisp.ReplyPort)
	opts.Log = cmp.Or(opts.Log, slog.New(slog.DiscardHandler))
	r := &Router{opts: opts, epoch: now.Add(-24 * time.Hour), seed: mapclient.NewNonces().Next()}
	r.replies = ratelimit.NewTable(1024)
	r.guard.Log = opts.Log
	r.cache.init()
	r.initSubscriber()
	r.prober.awaited = map[uint64]*peer{}
	r.placements.tree.Store(&eidtree.Tree[*placement]{})
	r.handed.seed = maphash.MakeSeed()
	r.ticker = r.NewWorker()
	r.site.Store(&site{})
	r.route.Blocked = cfg.NATTraversal != NATOff
	if opts.Previous != nil {
		r.restore(opts.Previous, &cfg, now)
		r.opts.Previous = nil // it may be large
	}
	r.Reload(cfg, now)
	return r
}

func (r *Router) at(now time.Time) instant { return now.Sub(r.epoch) }

// Reload replaces the configuration and keeps the map-cache.
func (r *Router) Reload(cfg Config, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.uplinks.follow(&cfg)
	r.replaceSite(cfg, now)
}

// replaceSite puts a configuration in force, with what is known of the uplinks.
func (r *Router) replaceSite(cfg Config, now time.Time) {
	old := r.site.Load()
	at := r.at(now)
	if cfg.NATTraversal == NATOff {
		r.route = route{}
	}
	s, changed := newSite(cfg, r.uplinks.states(), r.route, old, at, r.opts.Log)
	// An ITR must not be blamed for a version that no Map-Server can give it yet.
	r.announceFrom.Store(math.MaxInt64)
	// With nothing to register, no acknowledgement may come.
	if len(cfg.MapServers) == 0 || len(cfg.Database) == 0 {
		r.announceFrom.Store(int64(at + retryInterval))
	}
	r.placements.follow(s, old, at)
	r.site.Store(s)
	r.resolver.ChangeList(old.MapResolvers, s.MapResolvers)
	r.relays.ChangeList(old.Relays, s.Relays)
	if s.underlayDiffers(old) {
		// What went unanswered over the old uplinks says nothing about the new ones.
		r.relays.down.Store(false)
		r.endHoldDowns()
	}
	r.registrar.follow(s, old, at)
	r.followSubscribe(s, now)
	r.planSolicitations(changed)
}

// Tick appends the control messages that are due.
func (r *Router) Tick(now time.Time, out *lisp.Batch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	w := r.ticker
	w.begin(now, out)
	w.watchUplinks()
	w.traverse()
	w.register()
	w.watchRelays()
	w.retry()
	w.probe()
	w.solicitPlanned()
	r.cache.Sweep(w.now)
	r.placements.sweep(w.now)
	w.subscribe()
}

// Worker handles packets for one goroutine.
type Worker struct {
	*Router
	site *site
	wall time.Time
	now  instant
	out  *lisp.Batch
	// queue may be nil.
	queue Queue

	nonces  mapclient.Nonces
	signer  lisp.Signer
	request lisp.MapRequest
	reply   lisp.MapReply
	notify  lisp.MapNotify
	info    lisp.Info
	records []lisp.Record
	scratch []byte
}

// NewWorker returns a Worker.
func (r *Router) NewWorker() *Worker {
	return &Worker{Router: r, nonces: mapclient.NewNonces()}
}

// NewQueueWorker returns a Worker that delivers through a queue, which is empty whenever Handle has returned.
func (r *Router) NewQueueWorker(queue Queue) *Worker {
	w := r.NewWorker()
	w.queue = queue
	return w
}

func (w *Worker) begin(now time.Time, out *lisp.Batch) {
	w.site = w.Router.site.Load()
	w.wall = now
	w.now = w.at(now)
	w.out = out
}

// Handle takes datagrams from the network.
func (w *Worker) Handle(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
	w.begin(now, out)
	for i := range in {
		d := &in[i]
		if d.Plane == lisp.DataPlane {
			w.guarded(func() drop { return w.decapsulate(d) })
		} else {
			w.guarded(func() drop { return w.control(d) })
		}
	}
	if w.queue != nil {
		w.guarded(w.flushQueue)
	}
}

// guarded handles one packet and counts its drop, also if handle panics.
func (w *Worker) guarded(handle func() drop) {
	reason := internalError
	w.guard.Run(w.wall, w.out, func() { reason = handle() })
	w.count(reason)
}

func (w *Worker) control(d *lisp.Datagram) drop {
	kind := lisp.TypeOf(d.Payload)
	unsolicited := d.Local.Port() == w.opts.ReplyPort
	switch {
	case kind == lisp.TypeMapReply:
		return w.takeReply(d, unsolicited)
	case unsolicited:
		return unexpectedMessage
	case kind == lisp.TypeMapRequest, kind == lisp.TypeECM:
		return w.takeRequest(d)
	case kind == lisp.TypeMapNotify:
		return w.takeNotify(d)
	case kind == lisp.TypeInfo:
		return w.takeInfo(d)
	}
	return unexpectedMessage
}

// sendControl sends from the control port, which is where answers are expected.
func (w *Worker) sendControl(kind message, payload []byte, to netip.AddrPort) {
	w.sendControlFrom(w.site.source(to.Addr()), kind, payload, to)
}

func (w *Worker) sendControlFrom(rloc netip.Addr, kind message, payload []byte, to netip.AddrPort) {
	if !rloc.IsValid() {
		w.count(noUplink)
		return
	}
	w.out.Add(lisp.Datagram{Payload: payload, Local: netip.AddrPortFrom(rloc, w.opts.ControlPort), Remote: to})
	w.counters.sent[kind].Add(1)
}

func (r *Router) controlPortOf(peer netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(peer, cmp.Or(r.opts.PeerControlPort, lisp.ControlPort))
}

func (r *Router) dataPortOf(peer netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(peer, cmp.Or(r.opts.PeerDataPort, lisp.DataPort))
}

// canReach reports whether an address is another router's that we can send to.
// Routers that are told apart by port may share an address.
func (w *Worker) canReach(a netip.Addr) bool {
	return w.site.canSend(a) && (w.opts.PeerDataPort != 0 || !w.site.owns(a))
}
