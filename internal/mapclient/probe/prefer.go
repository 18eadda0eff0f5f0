package probe

import (
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// markedTTL, in minutes, caps a record with a cleared R bit, so that an ITR learns of the locator's return.
const markedTTL = 1

// Alternatives returns the states of the locators that are preferred to one in a state, best first.
// If no locator is in any of them, probes have nothing to say and the mapping's own choice stands.
func Alternatives(state lisp.Reach) []lisp.Reach {
	switch state {
	case lisp.ReachMute:
		return BestFirst[:1]
	case lisp.ReachStopped:
		return BestFirst[:]
	}
	return nil
}

// BestFirst orders the states in which a locator may work. A mute one may just ignore probes,
// so it is better than one that has stopped.
var BestFirst = [...]lisp.Reach{lisp.ReachAnswering, lisp.ReachUnknown, lisp.ReachMute}

// MarkStopped clears the R bit of the stopped locators in the records of one answer,
// unless that would leave a record no usable locator. The changed sets are kept in out's memory.
func (p *Prober) MarkStopped(records []lisp.Record, out *lisp.Batch) {
	if !p.anyStopped.Load() {
		return
	}
	marked := false
	for i := range records {
		locators := records[i].Locators
		if locators.Len() > 1 && p.isPartlyStopped(locators) {
			records[i].Locators = locators.MarkUnreachable(out.Buffer(locators.Size()), p.hasStopped)
			marked = true
		}
	}
	if !marked {
		return
	}
	// All get the short TTL. If a more-specific expired first, the ITR would send its traffic by the wider prefix.
	for i := range records {
		records[i].TTL = min(records[i].TTL, markedTTL)
	}
}

// isPartlyStopped reports whether some of the usable locators have stopped, but not all.
func (p *Prober) isPartlyStopped(locators lisp.Locators) bool {
	var stopped, others bool
	for l := range locators.All() {
		switch {
		case !l.Reachable, l.Priority == lisp.UnusablePriority, !l.Addr.IsValid():
		case p.hasStopped(l):
			stopped = true
		default:
			others = true
		}
	}
	return stopped && others
}

func (p *Prober) hasStopped(l lisp.Locator) bool {
	stopped := func(addr netip.Addr) bool { return p.Reach(addr) == lisp.ReachStopped }
	return stopped(l.Addr) && (!l.AltAddr.IsValid() || stopped(l.AltAddr))
}
