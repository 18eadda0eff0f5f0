package mapdb

import (
	"iter"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// dispute marks a prefix whose ETRs disagree. The marks have a tree of their
// own, so that listing them does not read the whole table.
type dispute = eidtree.Item[struct{}]

// disputed reports whether two ETRs give other versions, or other locators without merging them.
func (s *state) disputed() bool {
	var first *sharedRegistration
	for i := range s.len() {
		reg, _, _ := s.at(i)
		switch {
		case reg.Static:
		case first == nil:
			first = reg
		case reg.Version != first.Version, (!reg.Merge || !first.Merge) && !reg.reply.Equal(first.reply):
			return true
		}
	}
	return false
}

// markDispute updates the marks when next replaces old. Either may be nil.
func markDispute(disputes *eidtree.Txn[struct{}], old, next *entry) {
	if next != nil && next.Value.disputed() {
		disputes.Put(&dispute{EID: next.EID})
	} else if old != nil && old.Value.disputed() {
		disputes.Delete(old.EID)
	}
}

// Disputed is From for the mappings whose ETRs disagree on the version or the locators.
func (s *Snapshot) Disputed(from lisp.EID) iter.Seq[Mapping] {
	return func(yield func(Mapping) bool) {
		s.disputes.From(from, func(d *dispute) bool { return yield(s.Get(d.EID)) })
	}
}

// Disputes returns the number of mappings that Disputed has.
func (s *Snapshot) Disputes() int { return s.disputes.Len() }
