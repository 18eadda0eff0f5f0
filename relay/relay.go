// Package relay takes encapsulated packets as implicit Map-Requests: it passes
// each on to its ETR and sends the ITR the mapping
// (draft-boucadair-lisp-ms-assisted-forwarding-00, steps 1 and 5).
//
// It has no sockets, goroutines or clock. Workers take datagrams and append
// what is to be sent to a batch.
//
//	Handle ──> admit ──> route ─┬─> flowTable ─┬─> forward to the ETR
//	             ^              │              └─> reply to the ITR
//	           Resume <─ Peers <┘ (another provider's EID, not yet cached)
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
	missed       []lisp.Record
	destinations []lisp.EID

	packets, bytes, replies atomic.Uint64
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
	v := w.relay.viewAt(now, &w.missed)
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
		failure := w.relay.guard.Run(now, out, func() { w.dispatch(&v, d, p, v.fromCache, out) })
		if failure != nil {
			w.drop(d, p, authz.InternalError, now)
		}
	}
}

// admit adds to view.admit what changes state: the subscriber's activity and its rate.
func (w *Worker) admit(v *view, d *lisp.Datagram, p *packet) authz.Reason {
	reason := v.admit(d, p)
	if p.subscriber != nil {
		p.subscriber.Activity.Hear(d.Remote.Addr(), v.now)
	}
	if reason != authz.Allowed {
		return reason
	}
	if !p.subscriber.AllowPacket(v.now) {
		return authz.SubscriberRateLimited
	}
	w.destinations = append(w.destinations, p.inner.Destination)
	return authz.Allowed
}

// dispatch routes a packet that has been through admit, and holds, drops, forwards or answers it.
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
		if v.cfg.Prober != nil {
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
		Payload: d.Payload, Plane: lisp.DataPlane, Flow: p.inner.Flow,
		Local:  netip.AddrPortFrom(d.Local.Addr(), 0), // step 5.1.1
		Remote: netip.AddrPortFrom(p.locator, w.relay.cfg.ETRPort),
		TTL:    max(d.TTL, 1) - 1, TOS: d.TOS,
	})
	size := uint64(len(d.Payload) - lisp.DataHeaderLen)
	w.packets.Add(1)
	w.bytes.Add(size)
	p.subscriber.Usage.Packets.Add(1)
	p.subscriber.Usage.Bytes.Add(size)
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
	if p.subscriber != nil {
		p.subscriber.Usage.Drops.Add(1)
		refusal.Name = p.subscriber.Name
		activity = p.subscriber.Activity
	}
	w.relay.cfg.Authority.Note(&refusal, activity)
}

// Stats counts since New.
type Stats struct {
	// Bytes are those of the inner packets.
	Packets, Bytes, Replies uint64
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
		w.drops.AddTo(sum.Drops)
	}
	return sum
}
