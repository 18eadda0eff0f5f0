package server

import (
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// An ETR is told whenever the mapping of a prefix that it has registered, or of one inside it, differs
// from its registration. This file decides which prefixes an ETR is owed, outbox.go keeps them,
// and notify.go sends their mappings as they are at that moment:
//
//	a change in the database ──> takeNews ─┐
//	a Map-Register ──────────> followUp ───┴─> outbox ──> Commit, Tick ──> Map-Notify ──> takeAck

// maxReminders is how many reminders may wait for Commit.
const maxReminders = 4096

// reminder asks to tell an ETR again what differs at a prefix that it has just
// registered. ETRs forget it after a while, and at a restart.
type reminder struct {
	to  recipient
	eid lisp.EID
	// itself is for the mapping of eid, and inside for those of its more-specifics.
	itself, inside bool
}

// takeNews is called by the database, in whichever goroutine has changed it.
func (s *Server) takeNews(eid lisp.EID, r *mapdb.Registration) {
	s.outbox.add(reminder{to: recipientOf(r), eid: eid, itself: true})
	s.queue.signal()
}

// addDifferences follows up each record of a Map-Register. It puts the merged sets into w.records,
// as far as the acknowledgement of size bytes has room for them, and returns the new size.
func (w *Worker) addDifferences(r *mapdb.Registration, m *lisp.MapRegister, verdicts []authz.Reason, size int) int {
	for i, verdict := range verdicts {
		if verdict == authz.StaleVersion {
			w.followRefusal(r, m.Records[i].EID)
		}
	}
	for i := range w.records {
		record := &w.records[i]
		told := false
		if m.Merge && m.WantNotify && record.TTL != 0 {
			size, told = w.addMerged(r, record, size)
		}
		w.followUp(r, record, m.WantNotify, told)
	}
	return size
}

// addMerged gives a record the merged set, if that differs from the ETR's own and the message has room for it.
func (w *Worker) addMerged(r *mapdb.Registration, record *lisp.Record, size int) (newSize int, added bool) {
	mapping := w.snapshot.Get(record.EID)
	if !mapping.IsValid() || !mapping.Includes(r) || !w.snapshot.Differs(record.EID, r) {
		return size, false
	}
	newSize = size - record.Locators.Size() + mapping.Locators().Size()
	if newSize > lisp.MaxMessageSize {
		return size, false
	}
	record.Locators = mapping.Locators()
	return newSize, true
}

// followUp sees to it that an ETR learns what differs at a prefix that it has
// registered or withdrawn. told means that the acknowledgement has the merged set.
func (w *Worker) followUp(r *mapdb.Registration, record *lisp.Record, acknowledged, told bool) {
	next := reminder{
		to:     recipientOf(r),
		eid:    record.EID,
		itself: !told && w.snapshot.Differs(record.EID, r),
		inside: record.TTL != 0 && w.snapshot.HasMoreSpecifics(record.EID),
	}
	if acknowledged && !next.itself && w == w.server.committer {
		w.server.outbox.settle(next.to, next.eid, w.isCurrent)
	}
	if next.itself || next.inside {
		w.remind(next)
	}
}

// isCurrent reports whether a prefix is still as the worker's snapshot has it.
func (w *Worker) isCurrent(eid lisp.EID) bool {
	return w.server.cfg.DB.Snapshot().Get(eid) == w.snapshot.Get(eid)
}

// followRefusal tells an ETR whose map-version is too old who has the prefix now.
func (w *Worker) followRefusal(r *mapdb.Registration, eid lisp.EID) {
	live := w.snapshot.Get(eid)
	if live.IsValid() && !live.Includes(r) {
		w.remind(reminder{to: recipientOf(r), eid: eid, itself: true})
	}
}

// remind passes a reminder to the outbox. The packet workers must not wait for its lock, so theirs go by way of Commit.
func (w *Worker) remind(r reminder) {
	s := w.server
	if w == s.committer {
		s.outbox.add(r)
		return
	}
	select {
	case s.reminders <- r:
		s.queue.signal()
	default:
		s.outbox.overflows.Add(1)
	}
}

func (s *Server) takeReminders() {
	for range len(s.reminders) {
		s.outbox.add(<-s.reminders)
	}
}

// Announce appends the Map-Notify for a registration that another has displaced.
// It must not run at the same time as Commit or Tick.
//
// Deprecated: the Server follows the database's changes by itself, and Commit sends their Map-Notifies.
func (s *Server) Announce(eid lisp.EID, displaced *mapdb.Registration, now time.Time, out *lisp.Batch) {
	s.takeNews(eid, displaced)
	s.Tick(now, out)
}
