package authz

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Refusal is one message, record or packet that was refused.
type Refusal struct {
	Time   time.Time
	Source netip.Addr
	// EID is what it was about, if that was read.
	EID lisp.EID
	// Name is the site on the control plane and the subscriber on the data plane, or "".
	Name   string
	Plane  lisp.Plane
	Reason Reason
	// Count is how many like it have come in a row, as far as they were noted.
	Count uint64
}

// lastRefusal keeps one refusal. So that no packet waits, note does nothing while the lock is held.
type lastRefusal struct {
	mu sync.Mutex
	Refusal
}

func (l *lastRefusal) note(r *Refusal) {
	if !l.mu.TryLock() {
		return
	}
	count := uint64(1)
	if l.Source == r.Source && l.Reason == r.Reason && l.Name == r.Name && l.Plane == r.Plane {
		count += l.Count
	}
	l.Refusal = *r
	l.Count = count
	l.mu.Unlock()
}

func (l *lastRefusal) get() (Refusal, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Refusal, l.Count > 0
}

// Activity is what was last seen of a site or subscriber since the process started.
type Activity struct {
	heardAt atomic.Int64 // Unix seconds
	mu      sync.Mutex   // covers source
	source  netip.Addr
	refused lastRefusal

	rtrCached expiry

	overQuota, overRate, unassisted atomic.Uint64
}

// Hear notes an authenticated Map-Register, or a packet from a subscriber's address.
func (a *Activity) Hear(source netip.Addr, now time.Time) {
	second := now.Unix()
	// At most one update a second, and none that would make a packet wait.
	if a.heardAt.Load() != second && a.mu.TryLock() {
		a.source = source
		a.heardAt.Store(second)
		a.mu.Unlock()
	}
}

// LastHeard returns when, to the second, and from where. It is the zero Time for never.
func (a *Activity) LastHeard() (time.Time, netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.source.IsValid() {
		return time.Time{}, a.source
	}
	return time.Unix(a.heardAt.Load(), 0), a.source
}

// LastRefusal returns the latest refusal, if there was one.
func (a *Activity) LastRefusal() (Refusal, bool) { return a.refused.get() }

// OverLimit counts the refusals for QuotaExceeded, SubscriberRateLimited or AssistanceEnded. It is 0 for other reasons.
func (a *Activity) OverLimit(r Reason) uint64 {
	counter := a.counterOf(r)
	if counter == nil {
		return 0
	}
	return counter.Load()
}

func (a *Activity) counterOf(r Reason) *atomic.Uint64 {
	switch r {
	case QuotaExceeded:
		return &a.overQuota
	case SubscriberRateLimited:
		return &a.overRate
	case AssistanceEnded:
		return &a.unassisted
	default:
		return nil
	}
}

// journal keeps recent refusals by source and reason, so that one noisy source takes one place.
type journal struct {
	seed   uint64
	places [256]lastRefusal
}

// Note adds a refusal to the list of recent ones. If concerns is not nil, it
// also becomes the last refusal of that site or subscriber.
func (a *Authority) Note(r *Refusal, concerns *Activity) {
	source := lisp.AddrEID(uint32(r.Reason), r.Source)
	a.journal.places[uint8(source.Hash(a.journal.seed))].note(r)
	if concerns == nil {
		return
	}
	concerns.refused.note(r)
	counter := concerns.counterOf(r.Reason)
	if counter != nil {
		counter.Add(1)
	}
}

// Refusals returns up to 256 recent refusals, newest first.
func (a *Authority) Refusals() (recent []Refusal) {
	for i := range a.journal.places {
		r, ok := a.journal.places[i].get()
		if ok {
			recent = append(recent, r)
		}
	}
	slices.SortFunc(recent, func(x, y Refusal) int { return y.Time.Compare(x.Time) })
	return recent
}

// Tally counts refusals by reason. Each worker has its own. The zero value is ready.
type Tally struct{ counts [reasonCount]atomic.Uint64 }

// Add counts one.
func (t *Tally) Add(r Reason) { t.counts[r].Add(1) }

// AddTo adds the counts that are not zero to sums.
func (t *Tally) AddTo(sums map[Reason]uint64) {
	for r := range t.counts {
		n := t.counts[r].Load()
		if n > 0 {
			sums[Reason(r)] += n
		}
	}
}
