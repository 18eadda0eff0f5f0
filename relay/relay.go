// Package relay takes encapsulated packets as implicit Map-Requests: it passes
// each on to its ETR and sends the ITR the mapping
// (draft-boucadair-lisp-ms-assisted-forwarding-00, steps 1 and 5). By the same
// steps it is the RTR that carries all traffic of sites behind a NAT.
//
// It has no sockets, goroutines or clock. Workers take datagrams and append
// what is to be sent to a batch.
//
//	Handle ──> admit ──> match ──> route ─┬─> flowTable ─┬─> forward to the ETR, or through its NAT
//	             ^                        │              └─> reply to the ITR
//	           Resume <─────────── Peers <┘ (another provider's EID, not yet cached)
//
// A view makes the decisions, which Explain shares; a Worker acts on them.
package relay

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/guard"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Config is what a Relay works with.
type Config struct {
	DB        *mapdb.DB
	Authority *authz.Authority
	// CanSend reports whether the transport reaches an address that is not its
	// own. Nil allows all.
	CanSend func(lisp.Plane, netip.AddrPort) bool
	// Listens reports whether the relay takes packets at an address, which is then its own
	// hop on an explicit locator path. Nil leaves only the address that a packet came to.
	Listens func(netip.Addr) bool
	// Peers answers for the foreign prefixes of the database. It may be nil if there are none.
	Peers Peers
	// Prober steers packets and replies away from dead locators. It may be nil.
	Prober Prober
	// Loading reports whether the database has yet to be filled. No packet is relayed or answered meanwhile,
	// since its best match may be missing. Nil means never.
	Loading func() bool
	// ETRPort is where ETRs take data. Zero means lisp.DataPort.
	ETRPort uint16
	// Log is told of panics, which cost one datagram each. Nil means slog.Default.
	Log *slog.Logger
}

// Relay is the state that workers share.
type Relay struct {
	cfg   Config
	flows *flowTable
	guard guard.Guard

	mu      sync.Mutex // covers workers
	workers []*Worker
}

// New returns a Relay.
func New(cfg Config) *Relay {
	cfg.ETRPort = cmp.Or(cfg.ETRPort, lisp.DataPort)
	if cfg.CanSend == nil {
		cfg.CanSend = func(lisp.Plane, netip.AddrPort) bool { return true }
	}
	return &Relay{cfg: cfg, flows: newFlowTable(), guard: guard.Guard{Log: cfg.Log}}
}

// Worker handles data packets. It belongs to one goroutine.
type Worker struct {
	relay        *Relay
	records      []lisp.Record
	batch        []packet
	destinations []lisp.EID
	info         lisp.Info
	smr          lisp.MapRequest
	scratch      scratch

	packets, bytes, replies atomic.Uint64
	toNAT, fromNAT          atomic.Uint64
	drops                   authz.Tally
}

// NewWorker returns a Worker whose counts are part of Stats.
func (r *Relay) NewWorker() *Worker {
	w := &Worker{relay: r}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.workers = append(r.workers, w)
	return w
}

// Handle appends relayed packets and Unsolicited Map-Replies to out. It
// rewrites the headers of in, and out points into them.
func (w *Worker) Handle(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
	v := w.relay.viewAt(now, &w.scratch)
	w.batch = slices.Grow(w.batch[:0], len(in))[:len(in)]
	defer clear(w.batch) // or an idle worker would keep old mappings alive

	// All are admitted first, so that the memory for their lookups can be fetched together.
	w.destinations = w.destinations[:0]
	for i := range in {
		d := &in[i]
		p := &w.batch[i]
		p.reason = authz.InternalError // unless admit returns
		w.relay.guard.Run(now, nil, func() { p.reason = w.admit(&v, d, p) })
	}
	// A destination that makes this panic does so again in its own lookup, and is counted there.
	w.relay.guard.Run(now, nil, func() { v.snapshot.Prefetch(w.destinations) })

	for i := range in {
		d := &in[i]
		p := &w.batch[i]
		failure := w.relay.guard.Run(now, out, func() { w.finish(&v, d, p, out) })
		if failure != nil {
			w.drop(d, p, authz.InternalError, now)
		}
	}
}

// admit adds to view.admit what changes state: a NAT binding, and the subscriber's activity.
func (w *Worker) admit(v *view, d *lisp.Datagram, p *packet) authz.Reason {
	if w.isNamedInfo(d) {
		return w.noteBinding(v, d)
	}
	reason := v.admit(d, p)
	if p.subscriber != nil {
		p.subscriber.Activity.Hear(d.Remote.Addr(), v.now)
	}
	if reason == authz.Allowed {
		w.destinations = append(w.destinations, p.inner.Destination)
	}
	return reason
}

// finish takes a packet that has been through admit to its end.
func (w *Worker) finish(v *view, d *lisp.Datagram, p *packet, out *lisp.Batch) {
	if p.reason == authz.Allowed {
		p.reason = v.match(p)
	}
	if p.reason == authz.Allowed {
		p.reason = p.checkRates((*authz.ActiveSubscriber).AllowPacket, v.now)
	}
	if p.reason != settled {
		w.dispatch(v, d, p, v.fromCache, out)
	}
	if v.hasStaleRTR(p) {
		w.solicit(v, d, p, out)
	}
}

// dispatch routes a packet that has been through match, and holds, drops, forwards or answers it.
func (w *Worker) dispatch(v *view, d *lisp.Datagram, p *packet, resolve resolver, out *lisp.Batch) {
	if p.reason != authz.Allowed {
		w.drop(d, p, p.reason, v.now)
		return
	}
	p.reason = v.route(d, p, resolve)
	if p.miss == unresolved {
		// There is nothing to tell the ITR yet.
		if p.reason == awaitsPeer {
			p.reason = v.cfg.Peers.Hold(*d, p.inner.Destination, p.subscriber.Name)
		}
		if p.reason != authz.Allowed {
			w.drop(d, p, p.reason, v.now)
		}
		return
	}
	answer := w.relay.flows.account(d.Remote.Addr(), p, v.now)
	// The packet goes first: it is what a user is waiting for.
	if p.reason == authz.Allowed {
		w.forward(d, p, out)
		if v.cfg.Prober != nil && p.binding == nil && !p.forbidsProbes {
			v.cfg.Prober.Watch(p.inner.Destination, p.locators, v.now)
		}
	} else {
		w.drop(d, p, p.reason, v.now)
	}
	if answer {
		w.reply(v, d, p, out)
	}
}

func (w *Worker) forward(d *lisp.Datagram, p *packet, out *lisp.Batch) {
	p.outgoing.AppendTo(d.Payload[:0])
	out.Add(lisp.Datagram{
		Payload: d.Payload, Plane: p.plane, Flow: p.inner.Flow, Local: p.from, Remote: p.to,
		TTL: max(d.TTL, 1) - 1, TOS: d.TOS,
	})
	size := uint64(len(d.Payload) - lisp.DataHeaderLen)
	w.packets.Add(1)
	w.bytes.Add(size)
	if p.binding != nil {
		w.toNAT.Add(1)
	}
	if p.fromNAT {
		w.fromNAT.Add(1)
	}
	p.addUsage(size)
}

// reply sends the Unsolicited Map-Reply of step 5.2.
func (w *Worker) reply(v *view, d *lisp.Datagram, p *packet, out *lisp.Batch) {
	to, reason := v.replyTarget(d, p)
	if reason == authz.Allowed && !w.relay.cfg.Authority.AllowTarget(to.Addr(), authz.UnsolicitedReply, v.now) {
		reason = authz.TargetRateLimited
	}
	if reason != authz.Allowed {
		w.drop(d, p, reason, v.now)
		return
	}
	w.records = v.answer(w.records[:0], p, to.Addr(), out)
	reply := lisp.MapReply{Nonce: uint64(p.incoming.Nonce), Records: w.records}
	size := reply.Size()
	if !w.relay.cfg.Authority.AllowSize(to.Addr(), authz.UnsolicitedReply, len(d.Payload), size, v.now) {
		w.drop(d, p, authz.TargetRateLimited, v.now)
		return
	}
	from := netip.AddrPortFrom(d.Local.Addr(), 0)
	out.Add(lisp.Datagram{Payload: reply.AppendTo(out.Buffer(size)), Local: from, Remote: to})
	w.replies.Add(1)
	p.subscriber.Usage.Replies.Add(1)
}

func (w *Worker) drop(d *lisp.Datagram, p *packet, reason authz.Reason, now time.Time) {
	w.drops.Add(reason)
	refusal := authz.Refusal{Time: now, Source: d.Remote.Addr(), Plane: lisp.DataPlane, Reason: reason}
	refusal.EID = p.inner.Destination
	if reason == authz.SourceNotAllowed {
		refusal.EID = p.inner.Source
	}
	var activity *authz.Activity
	concerned := cmp.Or(p.recipient, p.subscriber)
	if concerned != nil {
		concerned.Usage.Drops.Add(1)
		refusal.Name = concerned.Name
		activity = concerned.Activity
	}
	w.relay.cfg.Authority.Note(&refusal, activity)
}

// Stats counts since New.
type Stats struct {
	// Bytes are those of the inner packets.
	Packets, Bytes, Replies uint64
	// ToNAT and FromNAT count those of Packets that went through a NAT binding at this node, and that came from a site behind a NAT.
	ToNAT, FromNAT uint64
	// Drops counts packets, and replies that were withheld.
	Drops map[authz.Reason]uint64
}

// Stats sums the workers' counts.
func (r *Relay) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	sum := Stats{Drops: map[authz.Reason]uint64{}}
	for _, w := range r.workers {
		sum.Packets += w.packets.Load()
		sum.Bytes += w.bytes.Load()
		sum.Replies += w.replies.Load()
		sum.ToNAT += w.toNAT.Load()
		sum.FromNAT += w.fromNAT.Load()
		w.drops.AddTo(sum.Drops)
	}
	return sum
}
