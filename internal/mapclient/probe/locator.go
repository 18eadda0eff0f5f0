package probe

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	// busyInterval is the fastest that RFC 9301 §5.3 allows.
	busyInterval = time.Second
	idleInterval = 10 * time.Second
	// patience is how long a probe may be unanswered before it counts as missed. A later answer still counts.
	patience = 500 * time.Millisecond
	// missesUntilStopped is for a locator that has answered before. One that has not is mute at the first.
	missesUntilStopped = 2

	// useResolution is how often a locator's use is noted, so that most packets write nothing.
	useResolution = time.Second
	idleAfter     = 30 * time.Second
	forgetAfter   = 10 * time.Minute

	// idMask covers the bits of a nonce that name the locator. They are random too, but chosen only once.
	idMask = 1<<24 - 1
)

// locator is a watched address. Times are since the Prober's epoch. Workers touch only the atomic fields.
type locator struct {
	addr netip.Addr
	id   uint64

	state atomic.Uint32 // a lisp.Reach
	used  atomic.Int64
	// nonce stays the same until it is answered, so that a late answer counts.
	nonce atomic.Uint64
	heard atomic.Bool
	// stoppedFor is the EID of the last probe while it was stopped.
	stoppedFor atomic.Pointer[lisp.EID]

	// eids are the two that probes may ask for: the one that was last answered, and the one last used.
	// A router is silent about an EID that is not its own, so they take turns while probes are missed.
	eids [2]lisp.EID
	// asked is the EID of the last probe, and sent its time.
	asked lisp.EID
	sent  time.Duration
	// tries counts the probes since the last answer.
	tries int
	// foreign means that the last probe was for another provider's mapping.
	foreign bool
}

func (l *locator) reach() lisp.Reach      { return lisp.Reach(l.state.Load()) }
func (l *locator) lastUse() time.Duration { return time.Duration(l.used.Load()) }

// noteStoppedFor follows the probes, since the EID that it first missed may move to another locator.
func (l *locator) noteStoppedFor() {
	noted := l.stoppedFor.Load()
	if l.asked.IsValid() && (noted == nil || *noted != l.asked) {
		l.stoppedFor.Store(new(l.asked))
	}
}

// afterSilence returns the state that the unanswered probes have led to.
func (l *locator) afterSilence(now time.Duration) lisp.Reach {
	misses := l.tries
	if now-l.sent < patience {
		misses--
	}
	state := l.reach()
	switch {
	case state == lisp.ReachUnknown && misses > 0:
		return lisp.ReachMute
	case state == lisp.ReachAnswering && misses >= missesUntilStopped:
		return lisp.ReachStopped
	}
	return state
}

// isDue repeats a first miss soon even if the locator is idle.
func (l *locator) isDue(now time.Duration) bool {
	if now-l.lastUse() < idleAfter || l.tries == 1 {
		return now-l.sent >= busyInterval
	}
	return now-l.sent >= idleInterval
}
