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
	// A subscription's backlog may hold its share of totalBacklog changes, within these bounds.
	minBacklog   = 16
	maxBacklog   = 1024
	totalBacklog = 1 << 20
)

// backlog is what a router has yet to acknowledge. It lists prefixes and not records, so
// that a prefix that changes many times is published only as it is now.
type backlog struct {
	// answer means that the whole answer to the query is to be sent.
	answer bool
	// reset means that changes were lost, so the scope is to be withdrawn before the answer.
	reset   bool
	changes []lisp.EID
}

func (b *backlog) hasWork() bool { return b.answer || len(b.changes) > 0 }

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
		// The log cannot say what changed, so every router starts afresh.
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
		affected := p.affectedBy(change.EID)
		if len(affected) > 0 && p.policy.Publishes(change.EID) && p.altersAnswer(change) {
			for _, s := range affected {
				p.addChange(s, change)
			}
		}
	}
	return len(changes) == changeBatch
}

// affectedBy returns the subscriptions whose scope covers a prefix, and those within the prefix
// for which it is, or was, the longest match.
func (p *Publisher) affectedBy(eid lisp.EID) (found []*subscription) {
	cover, _ := p.byScope.Longest(eid)
	for cover != nil {
		for s := range cover.Value {
			if !slices.ContainsFunc(s.excluded, func(excluded lisp.EID) bool { return excluded.Contains(eid) }) {
				found = append(found, s)
			}
		}
		if cover.EID.Bits() == 0 {
			break
		}
		cover, _ = p.byScope.Longest(cover.EID.Truncate(cover.EID.Bits() - 1))
	}
	p.byScope.Within(eid, func(inner *eidtree.Item[subscriptionSet]) bool {
		best := p.snapshot.Match(inner.EID)
		if inner.EID != eid && (!best.IsValid() || best.EID().Contains(eid)) {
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
	was := history[i].Mapping.Record()
	is := change.Mapping.Record()
	return !was.Locators.Equal(is.Locators) || was.TTL != is.TTL || was.Version != is.Version || was.Action != is.Action
}

// addChange puts a changed prefix in a subscription's backlog.
func (p *Publisher) addChange(s *subscription, change mapdb.Change) {
	if change.Mapping.IsValid() && (change.EID.Contains(s.query.EID) || s.query.EID.Contains(change.EID)) {
		s.expires = time.Time{} // now that it has a mapping, it is no longer temporary
	}
	limit := min(max(totalBacklog/p.stats.Subscriptions, minBacklog), maxBacklog)
	i := slices.Index(s.backlog.changes, change.EID)
	switch {
	case i < 0 && len(s.backlog.changes) >= limit:
		p.reset(s)
	case i < 0:
		s.backlog.changes = append(s.backlog.changes, change.EID)
	case s.unacked != nil && i < s.unacked.changes:
		s.unacked.outdated = true
	}
	p.unsaved.put(s)
	p.enqueue(s)
}

// reset replaces the backlog by a withdrawal of the whole scope and a new answer.
func (p *Publisher) reset(s *subscription) {
	s.backlog = backlog{answer: true, reset: true}
	if s.unacked != nil {
		s.unacked.outdated = true
	}
	p.unsaved.put(s)
	p.enqueue(s)
}

// nextRecords returns as much of the backlog as fits one Map-Notify, and how many of its
// changes that covers.
func (p *Publisher) nextRecords(s *subscription) (records []lisp.Record, changes int) {
	room := roomFor(s.itrRLOCs)
	if s.backlog.reset {
		records = append(records, s.withdrawal(s.scope))
	}
	if s.backlog.answer {
		records = append(records, p.answer(s, room-sizeOf(records))...)
	}
	for _, eid := range s.backlog.changes {
		next := p.recordsOf(s, eid, room)
		if len(records) > 0 && sizeOf(records)+sizeOf(next) > room {
			break
		}
		records = append(records, next...)
		changes++
	}
	return records, changes
}

// answer returns the records for the subscription's query, and widens its scope to match.
// It returns none if the prefix has been handed to a peer.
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

// recordsOf returns the records that tell a router of a change to one prefix.
func (p *Publisher) recordsOf(s *subscription, eid lisp.EID, room int) []lisp.Record {
	withdrawn := []lisp.Record{s.withdrawal(eid)}
	if !p.snapshot.Get(eid).IsValid() {
		if eid != s.scope && eid.Contains(s.scope) {
			// The router was answered with only a part of the prefix, so withdraw that part too.
			return append(withdrawn, s.withdrawal(s.scope))
		}
		return withdrawn
	}
	best := p.snapshot.Match(s.query.EID)
	if best.IsValid() && best.EID() == eid && eid != s.query.EID {
		return p.answer(s, room)
	}
	records, _ := p.snapshot.Lookup(nil, &lisp.Query{EID: eid, Encoding: s.query.Encoding}, room-sizeOf(withdrawn))
	if records[0].EID != eid {
		// The prefix and its more-specifics do not fit one message. Withdraw it and send
		// one part, so that the router asks for the other parts.
		return append(withdrawn, records...)
	}
	return records
}

func (s *subscription) withdrawal(eid lisp.EID) lisp.Record {
	return lisp.Record{EID: eid, Encoding: s.query.Encoding}
}
