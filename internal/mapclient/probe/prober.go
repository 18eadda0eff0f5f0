// Package probe finds out which of the locators that a server is using answer
// RLOC probes (RFC 9301 §7.1). It has no sockets and no clock.
//
//	workers ── Watch, Offer ──> inbox ──> Tick ──> probes
//	workers ── Hear ──> a locator's answer ──^│
//	workers <── Reach, MarkStopped ── index <─┘
//
// What workers call takes no lock and allocates nothing. Tick alone changes the table.
package probe

import (
	"cmp"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Config is what a Prober works with.
type Config struct {
	DB *mapdb.DB
	// Cached is server.Peers.Cached. It may be nil if there are no peers.
	Cached func(address lisp.EID, record *lisp.Record, now time.Time) bool
	// Source returns the control listener from which to reach an address, at wanted if that is set and possible.
	Source func(to netip.AddrPort, wanted netip.Addr) (source netip.AddrPort, found bool)
	// Budget is as in SetBudget.
	Budget int
	// ETRPort is where ETRs take control messages. Zero means lisp.ControlPort.
	ETRPort uint16
	// Log is silent if nil.
	Log *slog.Logger
}

// Prober is a server.Prober and a relay.Prober.
type Prober struct {
	cfg   Config
	epoch time.Time

	budget atomic.Int64
	index  atomic.Pointer[index]
	inbox  inbox
	// anyStopped spares replies the search for stopped locators while there are none.
	anyStopped     atomic.Bool
	sent, answered atomic.Uint64

	// Only Tick uses these.
	locators []*locator
	nonces   mapclient.Nonces
	logs     ratelimit.Bucket
	// nextWarning is when a full table may be logged again.
	nextWarning time.Duration
}

// index finds the watched locators. It is replaced, never changed.
type index struct {
	byAddr map[netip.Addr]*locator
	byID   map[uint64]*locator
}

// New returns a Prober that knows nothing yet.
func New(cfg Config, now time.Time) *Prober {
	cfg.ETRPort = cmp.Or(cfg.ETRPort, lisp.ControlPort)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	p := &Prober{cfg: cfg, epoch: now, nonces: mapclient.NewNonces()}
	p.index.Store(&index{})
	p.SetBudget(cfg.Budget)
	return p
}

// SetBudget sets how many locators may be watched. None is probed more than once
// a second, so it is also the most probes a second. Zero turns probing off.
func (p *Prober) SetBudget(budget int) { p.budget.Store(int64(budget)) }

// Watch notes that a packet or a request for eid has gone to one of its locators.
func (p *Prober) Watch(eid lisp.EID, locators lisp.Locators, now time.Time) {
	// Knowing that a mapping's only locator is dead saves no packet.
	p.note(&eid, locators, locators.Len() > 1, now)
}

// Offer notes that records have been handed out in a proxy Map-Reply.
func (p *Prober) Offer(records []lisp.Record, now time.Time) {
	for i := range records {
		// An only locator keeps its R bit whatever becomes of it.
		if records[i].Locators.Len() > 1 {
			p.note(&records[i].EID, records[i].Locators, false, now)
		}
	}
}

func (p *Prober) note(eid *lisp.EID, locators lisp.Locators, urgent bool, now time.Time) {
	watched := p.index.Load().byAddr
	admissible := p.hasRoom(len(watched), urgent)
	at := now.Sub(p.epoch)
	for l := range locators.All() {
		for _, addr := range [...]netip.Addr{l.Addr, l.AltAddr} {
			if !addr.IsValid() {
				continue
			}
			known := watched[addr]
			if known == nil && admissible || known != nil && at-known.lastUse() >= useResolution {
				p.inbox.post(use{addr: addr, eid: *eid, urgent: urgent})
			}
		}
	}
}

// hasRoom reports whether a table of a size takes one more locator. Half of it is kept for urgent ones.
func (p *Prober) hasRoom(size int, urgent bool) bool {
	budget := int(p.budget.Load())
	if urgent {
		return size < budget
	}
	return 2*size < budget
}

// Reach returns what is known of an address.
func (p *Prober) Reach(addr netip.Addr) lisp.Reach {
	l := p.index.Load().byAddr[addr]
	if l == nil {
		return lisp.ReachUnknown
	}
	return l.reach()
}

// Stopped returns the locators that have stopped answering, each with an EID that it served.
func (p *Prober) Stopped() map[netip.Addr]lisp.EID {
	if !p.anyStopped.Load() {
		return nil
	}
	stopped := map[netip.Addr]lisp.EID{}
	for addr, l := range p.index.Load().byAddr {
		if l.reach() == lisp.ReachStopped {
			stopped[addr] = *l.stoppedFor.Load()
		}
	}
	return stopped
}

// Hear takes the nonce of a probe's Map-Reply, and reports whether the probe was ours.
// The reply's source does not matter: a router may answer from another of its addresses.
func (p *Prober) Hear(nonce uint64) bool {
	l := p.index.Load().byID[nonce&idMask]
	if l == nil || l.nonce.Load() != nonce {
		return false
	}
	l.heard.Store(true)
	return true
}

// Stats is the table now, and the counts since New.
type Stats struct {
	Budget         int
	Sent, Answered uint64
	// Locators counts the watched ones, by lisp.Reach.
	Locators [lisp.ReachStopped + 1]int
}

// Stats walks the table, so it is not for the packet path.
func (p *Prober) Stats() Stats {
	stats := Stats{Budget: int(p.budget.Load()), Sent: p.sent.Load(), Answered: p.answered.Load()}
	for _, l := range p.index.Load().byAddr {
		stats.Locators[l.reach()]++
	}
	return stats
}
