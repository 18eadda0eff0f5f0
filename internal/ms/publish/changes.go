package publish

import (
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	changeBatch = 1024
	// A subscription may be owed its share of totalOwed changes, within these bounds.
	minOwed, maxOwed, totalOwed = 16, 1024, 1 << 20
)

// debt is what a router has not acknowledged. It names prefixes, not their
// records, so that many changes of one are published as the last.
type debt struct {
	// answer is the whole answer to the query.
	answer bool
	// reset withdraws the scope first, since changes in it were lost.
	reset   bool
	changes []lisp.EID
}

func (d *debt) any() bool { return d.answer || len(d.changes) > 0 }

// followChanges reads a batch of the log, and reports whether there is more.
func (p *Publisher) followChanges() (more bool) {
	if p.stats.Subscriptions == 0 {
		p.snapshot = p.db.Snapshot()
		p.revision = p.snapshot.Revision()
		return false
	}
	changes, err := p.db.Changes(p.revision, changeBatch)
	p.snapshot = p.db.Snapshot()
	if err != nil {
		p.revision = p.snapshot.Revision()
		p.byScope.From(lisp.EID{}, func(item *eidtree.Item[subscriptionSet]) bool {
			for s := range item.Value {
				p.reset(s)
			}
			return true
		})
		return false
	}
	for _, change := range changes {
		p.revision = change.Revision
		if concerned := p.concerned(change.EID); len(concerned) > 0 && p.policy.Publishes(change.EID) && p.altersAnswer(change) {
			for _, s := range concerned {
				p.owe(s, change)
			}
		}
	}
	return len(changes) == changeBatch
}

// concerned returns the subscriptions that cover a prefix, and those that it answers or answered.
func (p *Publisher) concerned(eid lisp.EID) (found []*subscription) {
	for cover, _ := p.byScope.Longest(eid); cover != nil; cover, _ = p.byScope.Longest(cover.EID.Truncate(cover.EID.Bits() - 1)) {
		for s := range cover.Value {
			if !slices.ContainsFunc(s.muted, func(muted lisp.EID) bool { return muted.Contains(eid) }) {
				found = append(found, s)
			}
		}
		if cover.EID.Bits() == 0 {
			break
		}
	}
	p.byScope.Within(eid, func(inner *eidtree.Item[subscriptionSet]) bool {
		if best := p.snapshot.Match(inner.EID); inner.EID != eid && (!best.IsValid() || best.EID().Contains(eid)) {
			for s := range inner.Value {
				found = append(found, s)
			}
		}
		return true
	})
	return found
}

// altersAnswer is false for a change that routers cannot see, such as a second ETR with the same locators.
func (p *Publisher) altersAnswer(change mapdb.Change) bool {
	history, _ := p.db.History(change.EID) // without it, the change is published
	i := slices.IndexFunc(history, func(c mapdb.Change) bool { return c.Revision < change.Revision })
	if i < 0 || !history[i].Mapping.IsValid() || !change.Mapping.IsValid() {
		return true
	}
	was, is := history[i].Mapping.Record(), change.Mapping.Record()
	return !was.Locators.Equal(is.Locators) || was.TTL != is.TTL || was.Version != is.Version || was.Action != is.Action
}

func (p *Publisher) owe(s *subscription, change mapdb.Change) {
	if change.Mapping.IsValid() && (change.EID.Contains(s.query.EID) || s.query.EID.Contains(change.EID)) {
		s.expires = time.Time{}
	}
	i := slices.Index(s.owed.changes, change.EID)
	switch {
	case i < 0 && len(s.owed.changes) >= min(max(totalOwed/p.stats.Subscriptions, minOwed), maxOwed):
		p.reset(s)
	case i < 0:
		s.owed.changes = append(s.owed.changes, change.EID)
	case s.flight != nil && i < s.flight.changes:
		s.flight.outdated = true
	}
	p.journal.put(s)
	p.enqueue(s)
}

func (p *Publisher) reset(s *subscription) {
	if s.owed = (debt{answer: true, reset: true}); s.flight != nil {
		s.flight.outdated = true
	}
	p.journal.put(s)
	p.enqueue(s)
}

// compose returns the records of as much of the debt as fits one message, and how many changes those are.
func (p *Publisher) compose(s *subscription) (records []lisp.Record, changes int) {
	room := roomFor(s.itrRLOCs)
	if s.owed.reset {
		records = append(records, s.withdrawal(s.scope))
	}
	if s.owed.answer {
		records = append(records, p.answer(s, room-sizeOf(records))...)
	}
	for _, eid := range s.owed.changes {
		next := p.recordsOf(s, eid, room)
		if len(records) > 0 && sizeOf(records)+sizeOf(next) > room {
			break
		}
		records, changes = append(records, next...), changes+1
	}
	return records, changes
}

// answer is empty if the prefix has been handed to a peer.
func (p *Publisher) answer(s *subscription, room int) []lisp.Record {
	records, answer := p.snapshot.Lookup(nil, &s.query, room)
	if answer.Foreign {
		return nil
	}
	if !answer.Mapping.IsValid() && !s.expires.IsZero() && records[0].TTL > 0 {
		records[0].TTL = uint32((s.expires.Sub(p.now) + time.Minute - 1) / time.Minute)
	}
	p.setScope(s, wider(s.scope, records[0].EID))
	return records
}

func (p *Publisher) recordsOf(s *subscription, eid lisp.EID, room int) []lisp.Record {
	withdrawn := []lisp.Record{s.withdrawal(eid)}
	if !p.snapshot.Get(eid).IsValid() {
		if eid != s.scope && eid.Contains(s.scope) {
			// The router was given a part of it.
			return append(withdrawn, s.withdrawal(s.scope))
		}
		return withdrawn
	}
	if best := p.snapshot.Match(s.query.EID); best.IsValid() && best.EID() == eid && eid != s.query.EID {
		return p.answer(s, room)
	}
	records, _ := p.snapshot.Lookup(nil, &lisp.Query{EID: eid, Encoding: s.query.Encoding}, room-sizeOf(withdrawn))
	if records[0].EID != eid {
		// It would hide more-specifics that do not fit, so the router must ask for the other parts.
		return append(withdrawn, records...)
	}
	return records
}

func (s *subscription) withdrawal(eid lisp.EID) lisp.Record {
	return lisp.Record{EID: eid, Encoding: s.query.Encoding}
}
