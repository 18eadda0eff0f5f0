// Package server is the Map-Server and Map-Resolver of RFC 9301.
//
// It has no sockets or goroutines, and reads the clock only to pace its writes. Workers take datagrams and append
// what is to be sent to a batch. A Map-Register that changes something must
// wait for the disk, so it is queued, and one goroutine of the caller's answers
// it in Commit.
//
//	Handle ─┬─ Map-Request ──> admit ──> resolve ─┬─ RLOC probe ──> answerProbe
//	        │                                     ├─ D bit ───────> refer
//	        │                                     ├─ N bit ───────> subscribe ──> Publisher
//	        │                                     └─ answerQuery ─> Peers, the ETR, or a Map-Reply
//	        ├─ Map-Register ─> takeRegister ─┬─ no change ─> Map-Notify
//	        │                                └─ queue ─────> Commit ─> Map-Notify, and news for other ETRs
//	        ├─ Info-Request ─> answerInfo
//	        ├─ Map-Notify-Ack ─> takeAck
//	        ├─ answers to our RLOC probes ─> Prober
//	        └─ other providers' answers ─> Peers
package server

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/guard"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Config is what a Server works with.
type Config struct {
	DB        *mapdb.DB
	Authority *authz.Authority
	// CanSend reports whether the transport reaches an address that is not its
	// own. Nil allows all.
	CanSend func(lisp.Plane, netip.AddrPort) bool
	// Relays reports whether one of our addresses is an MS_RLOC, where
	// subscribers' RLOC probes are answered, and which may be an RTR. Nil means none.
	Relays func(netip.Addr) bool
	// Peers answers for the foreign prefixes of the database. It may be nil if there are none.
	Peers Peers
	// Publisher takes subscriptions. If it is nil, they get the ordinary answer.
	Publisher Publisher
	// Prober steers forwarded requests and proxy replies away from dead locators. It may be nil.
	Prober Prober
	// Loading reports whether the database has yet to be filled. No Map-Request is answered meanwhile, since a
	// negative or covering answer could hide what is missing. Nil means never.
	Loading func() bool
	// ETRPort is where ETRs take control messages. Zero means lisp.ControlPort.
	ETRPort uint16
	// Log is told of panics, which cost one datagram each. Nil means slog.Default.
	Log *slog.Logger
}

// Server is the state that workers share.
type Server struct {
	cfg       Config
	queue     queue
	committer *Worker // of Commit, Announce and Tick
	gatherer  gatherer
	ddt       atomic.Pointer[ddtNode]
	outbox    outbox
	reminders chan reminder // from the packet workers
	loops     loopDetector
	repeats   repeats
	seen      seenSites
	guard     guard.Guard

	mu      sync.Mutex // covers workers
	workers []*Worker
}

// New returns a Server.
func New(cfg Config) *Server {
	cfg.ETRPort = cmp.Or(cfg.ETRPort, lisp.ControlPort)
	if cfg.CanSend == nil {
		cfg.CanSend = func(lisp.Plane, netip.AddrPort) bool { return true }
	}
	s := &Server{cfg: cfg}
	s.queue.init()
	s.SetDDT(DDT{})
	s.loops.seed = rand.Uint64()
	s.repeats.seed = rand.Uint64()
	s.guard.Log = cfg.Log
	s.committer = s.NewWorker()
	s.committer.encodings = map[lisp.EID]lisp.Encoding{}
	s.outbox.init()
	s.reminders = make(chan reminder, maxReminders)
	if err := s.seen.load(cfg.DB); err != nil {
		cmp.Or(cfg.Log, slog.Default()).Warn("Map-Registers from before this start may be taken for new", "error", err)
	}
	cfg.DB.OnDifference(s.takeNews)
	return s
}

// Worker handles control messages. It belongs to one goroutine.
type Worker struct {
	server *Server

	// Set for each batch.
	now      time.Time
	out      *lisp.Batch
	policy   *authz.Policy
	snapshot *mapdb.Snapshot
	loading  bool
	offers   int

	// Reused, so that a message allocates nothing.
	signer   lisp.Signer
	request  lisp.MapRequest
	register registerMessage
	info     lisp.Info
	notify   lisp.MapNotify
	records  []lisp.Record
	verdicts []authz.Reason // for each record of register
	// encodings has the unusual forms in which a Commit's prefixes were registered. Other ETRs are told in the same.
	encodings map[lisp.EID]lisp.Encoding
	// admissions has the result of admit for each datagram of the batch, and wanted the EIDs to prefetch.
	admissions []authz.Reason
	wanted     []lisp.EID
	candidates []candidate
	probeReply lisp.MapReply
	// rtrLocator is room for a set of one plain locator.
	rtrLocator [24]byte
	ddt        referrer

	requests, positive, negative, forwarded, registers, notifies atomic.Uint64
	idleAcks, infoReplies                                        atomic.Uint64
	drops                                                        authz.Tally
}

// NewWorker returns a Worker whose counts are part of Stats.
func (s *Server) NewWorker() *Worker {
	w := &Worker{server: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.workers = append(s.workers, w)
	return w
}

func (w *Worker) begin(now time.Time, out *lisp.Batch) {
	w.now = now
	w.out = out
	w.offers = 0
	// This comes first, so that a snapshot from before the end of loading is never taken for whole.
	w.loading = w.server.cfg.Loading != nil && w.server.cfg.Loading()
	w.policy = w.server.cfg.Authority.Policy()
	w.snapshot = w.server.cfg.DB.Snapshot()
}

// end lets go of the snapshot, so that an idle worker does not keep an old table alive.
func (w *Worker) end() {
	w.policy = nil
	w.snapshot = nil
}

// Handle appends the answers to datagrams to out. They may point into in.
func (w *Worker) Handle(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
	w.begin(now, out)
	defer w.end()
	w.admitBatch(in)
	for i, reason := range w.admissions {
		d := &in[i]
		if reason == authz.Allowed {
			reason = w.guarded(func() authz.Reason { return w.dispatch(d) })
		}
		w.countRefusal(d, reason)
	}
}

// dispatch handles one message. It returns a refusal that has not been counted yet.
func (w *Worker) dispatch(d *lisp.Datagram) authz.Reason {
	if len(d.Payload) == 0 {
		return authz.Malformed
	}
	switch purposeOf(d.Payload) {
	case lisp.TypeMapRequest:
		return w.resolve(d)
	case lisp.TypeInfo:
		w.answerInfo(d)
	case lisp.TypeMapReply, lisp.TypeMapReferral, lisp.TypeMapNotify:
		if !w.takeProbeReply(d) {
			return w.passToPeers(d)
		}
	case lisp.TypeMapRegister:
		w.takeRegister(d)
	case lisp.TypeMapNotifyAck:
		w.takeAck(d)
	default:
		return authz.UnsupportedMessage
	}
	return authz.Allowed
}

// purposeOf returns the type of a message. An ECM stands for a Map-Request, unless it takes a Map-Register past an RTR.
func purposeOf(message []byte) lisp.Type {
	switch {
	case lisp.TypeOf(message) != lisp.TypeECM:
		return lisp.TypeOf(message)
	case lisp.PassesRTR(message):
		return lisp.TypeMapRegister
	}
	return lisp.TypeMapRequest
}

// subscriberAt returns the subscriber that an address belongs to, or nil.
func (w *Worker) subscriberAt(addr netip.Addr) *authz.ActiveSubscriber {
	sender, _ := w.policy.Identify(w.snapshot, addr, lisp.EID{})
	return sender.Subscriber
}

// guarded returns what handle does, or InternalError if it panics.
func (w *Worker) guarded(handle func() authz.Reason) authz.Reason {
	reason := authz.InternalError
	w.server.guard.Run(w.now, w.out, func() { reason = handle() })
	return reason
}

// countRefusal is refuse for a reason that concerns no site, and may be Allowed.
func (w *Worker) countRefusal(d *lisp.Datagram, reason authz.Reason) {
	if reason != authz.Allowed {
		w.refuse(d, reason, nil, lisp.EID{})
	}
}

// refuse counts a drop, and records it for the operator. site may be nil.
func (w *Worker) refuse(d *lisp.Datagram, reason authz.Reason, site *authz.ActiveSite, eid lisp.EID) {
	w.drops.Add(reason)
	refusal := authz.Refusal{Time: w.now, Source: d.Remote.Addr(), EID: eid, Plane: lisp.ControlPlane, Reason: reason}
	var activity *authz.Activity
	if site != nil {
		refusal.Name = site.Name
		activity = site.Activity
	}
	w.server.cfg.Authority.Note(&refusal, activity)
}

// isSafe reports whether a control message may go to an address. The data
// port is out, since a message there would be read as a packet (RFC 9301 §5.8).
func isSafe(to netip.AddrPort, overLoopback bool) bool {
	return to.Port() != 0 && to.Port() != lisp.DataPort && authz.SafeTarget(to.Addr(), overLoopback)
}

// canSend reports whether an address is safe, and the transport reaches it.
func (w *Worker) canSend(to netip.AddrPort, overLoopback bool) bool {
	return isSafe(to, overLoopback) && w.server.cfg.CanSend(lisp.ControlPlane, to)
}

// Stats counts messages since New.
type Stats struct {
	Requests, PositiveReplies, NegativeReplies, Forwarded uint64
	Registers, Notifies                                   uint64
	// ETRNotifies counts the unsolicited Map-Notifies to ETRs, which are also among Notifies.
	ETRNotifies ETRNotifyStats
	// IdleAcks counts the Map-Notify-Acks that nothing was waiting for.
	IdleAcks uint64
	// InfoReplies counts the answers to routers that ask about their NAT.
	InfoReplies uint64
	// Referrals counts the records of Map-Referrals, by lisp.ReferralAction.
	Referrals map[lisp.ReferralAction]uint64
	// Drops counts messages, the records of authenticated Map-Registers, and those left out of a Map-Request.
	Drops map[authz.Reason]uint64
}

// ETRNotifyStats counts what ETRs were told of mappings that differ from their registrations.
type ETRNotifyStats struct {
	// Messages and Records count first sendings, and Repeats the messages that were sent again.
	Messages, Records, Repeats uint64
	// Delays is how often an ETR's messages had to wait because of the cap for its address.
	Delays uint64
	// Overflows is how often something was left untold because a limit of memory or work was reached.
	Overflows uint64
}

// Stats sums the workers' counts.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	sum := Stats{Referrals: map[lisp.ReferralAction]uint64{}, Drops: map[authz.Reason]uint64{}}
	sum.ETRNotifies = s.outbox.stats()
	for _, w := range s.workers {
		sum.Requests += w.requests.Load()
		sum.PositiveReplies += w.positive.Load()
		sum.NegativeReplies += w.negative.Load()
		sum.Forwarded += w.forwarded.Load()
		sum.Registers += w.registers.Load()
		sum.Notifies += w.notifies.Load()
		sum.IdleAcks += w.idleAcks.Load()
		sum.InfoReplies += w.infoReplies.Load()
		w.drops.AddTo(sum.Drops)
		for action := range w.ddt.sent {
			sum.Referrals[lisp.ReferralAction(action)] += w.ddt.sent[action].Load()
		}
	}
	return sum
}
