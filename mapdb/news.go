package mapdb

import (
	"iter"
	"time"

	"github.com/lispms/lispms/lisp"
)

// A prefix's mapping differs for an ETR if it has other locator addresses than the ETR has
// registered for that prefix or, failing that, for a prefix around it. This file finds such differences.

// OnDifference has tell called for each change of a prefix that makes, alters or ends a difference
// for an ETR. r is that ETR's registration of the prefix or of one around it, and was heard by this node.
// tell is called under the writer's lock, once readers see the change, and perhaps more than once.
// It must not change r.
func (db *DB) OnDifference(tell func(eid lisp.EID, r *Registration)) {
	db.writer.Lock()
	defer db.writer.Unlock()
	db.listeners = append(db.listeners, tell)
}

// news is a change of a prefix, and the registration of an ETR to which it matters.
type news struct {
	eid lisp.EID
	to  *Registration
}

// appendNews takes one change of a batch. Only the state before and after the whole batch counts.
func appendNews(all []news, before, after *Snapshot, r replacement) []news {
	eid := r.eid()
	if r.old == nil && r.new.Value.len() == 1 && after.above(eid) == nil {
		return all // only its own ETR knows of it
	}
	old := before.entries.Get(eid)
	var next *entry
	for e := range after.around(eid) {
		if e.EID == eid {
			next = e // it comes first
		}
		for i := range e.Value.len() {
			reg, _, _ := e.Value.at(i)
			if !reg.Static && reg.Node == "" && isNews(old, next, reg, e != next) {
				all = append(all, news{eid, &reg.Registration})
			}
		}
	}
	return all
}

// isNews reports whether a change matters to the ETR of reg, which is of a wider prefix or else of next.
func isNews(old, next *entry, reg *sharedRegistration, wider bool) bool {
	known := wider || latestBy(old, &reg.Registration) != nil
	differed := known && differs(old, reg)
	if !differs(next, reg) {
		return differed
	}
	return !differed || !old.Value.answer.reply.Equal(next.Value.answer.reply)
}

// differs reports whether e differs for the ETR of reg, which is of e's prefix or a wider one. e may be nil.
func differs(e *entry, reg *sharedRegistration) bool {
	if e == nil {
		return false
	}
	own := latestBy(e, &reg.Registration)
	if own != nil {
		reg = own
	}
	answer := e.Value.answer.reply
	return !answer.Equal(reg.reply) && (!listsAll(answer, reg.reply) || !listsAll(reg.reply, answer))
}

func listsAll(set, wanted lisp.Locators) bool {
	for l := range wanted.All() {
		if !lists(set, l) {
			return false
		}
	}
	return true
}

// sameRouter reports whether two registrations come from one ETR, whichever nodes heard them.
func sameRouter(a, b *Registration) bool {
	if a.Static || b.Static || a.Site != b.Site {
		return false
	}
	if a.ETR.HasIdentity && b.ETR.HasIdentity {
		return a.ETR.Identity.XTRID == b.ETR.Identity.XTRID
	}
	return a.ETR.Addr == b.ETR.Addr && a.ETR.NAT.sameRouter(b.ETR.NAT)
}

// latestBy returns e's latest registration by the ETR of r, or nil. e may be nil.
func latestBy(e *entry, r *Registration) *sharedRegistration {
	if e == nil {
		return nil
	}
	for i := e.Value.len() - 1; i >= 0; i-- {
		reg, _, _ := e.Value.at(i)
		if sameRouter(&reg.Registration, r) {
			return reg
		}
	}
	return nil
}

// around yields the entries that contain eid, the longest first.
func (s *Snapshot) around(eid lisp.EID) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		e, _ := s.entries.Longest(eid)
		for e != nil && yield(e) {
			e = s.above(e.EID)
		}
	}
}

// above returns the longest entry that contains eid and is shorter, or nil.
func (s *Snapshot) above(eid lisp.EID) *entry {
	if eid.Bits() == 0 {
		return nil
	}
	e, _ := s.entries.Longest(eid.Truncate(eid.Bits() - 1))
	return e
}

// Differs reports whether the mapping of exactly this prefix has other locator addresses than an
// ETR has registered for it or, failing that, for a prefix around it. Of r, only Site and ETR count.
func (s *Snapshot) Differs(eid lisp.EID, r *Registration) bool {
	var exact *entry
	for e := range s.around(eid) {
		if e.EID == eid {
			exact = e // it comes first
		}
		reg := latestBy(e, r)
		if reg != nil {
			return differs(exact, reg)
		}
	}
	return false
}

// MoreSpecifics yields the mapped prefixes inside one that an ETR has registered, in
// order, and whether each differs for that ETR. Of r, only Site and ETR count.
func (s *Snapshot) MoreSpecifics(eid lisp.EID, r *Registration) iter.Seq2[lisp.EID, bool] {
	return func(yield func(lisp.EID, bool) bool) {
		reg := latestBy(s.entries.Get(eid), r)
		if reg != nil {
			s.entries.Within(eid, func(e *entry) bool { return e.EID == eid || yield(e.EID, differs(e, reg)) })
		}
	}
}

// HasMoreSpecifics reports whether a prefix inside eid is mapped.
func (s *Snapshot) HasMoreSpecifics(eid lisp.EID) (found bool) {
	longest, mayNest := s.entries.Longest(eid)
	if longest != nil && !mayNest {
		return false
	}
	s.entries.Within(eid, func(e *entry) bool {
		found = e.EID != eid
		return !found
	})
	return found
}

// Includes reports whether a registration by an ETR is the answer, or is merged
// into it. Of r, only Site and ETR count.
func (m Mapping) Includes(r *Registration) bool {
	s := &m.entry.Value
	for i := range s.len() {
		reg, _, role := s.at(i)
		if role == Answering && sameRouter(&reg.Registration, r) {
			return true
		}
	}
	return false
}

// Renew is Refresh. If it also reports alone, the prefix has no other
// registration and no more-specific, so that nothing can differ for its ETR.
func (s *Snapshot) Renew(eid lisp.EID, r *Registration, now time.Time) (renewed, alone bool) {
	e, mayNest := s.entries.Longest(eid)
	if e == nil || e.EID != eid {
		return false, false
	}
	return e.Value.refresh(r, leaseAt(now.Sub(s.epoch))), !mayNest && e.Value.len() == 1
}
