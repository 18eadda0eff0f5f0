package mapdb

import (
	"math"
	"time"
)

// expiryBatch bounds the work of one transaction, so that registrations get a turn.
const expiryBatch = 4096

// timerWheel lists each entry under the second, since the epoch, by which one of its
// registrations may have run out. A refresh does not move the entry. When that
// second comes, an entry that is still alive is listed again under a later one.
type timerWheel struct {
	slots map[uint32][]*entry
	next  uint32 // no slot is earlier
}

// wheelPosition is an entry's place in the timerWheel. Second 0 means that it has none.
type wheelPosition struct{ second, index uint32 }

// deadline returns the time since the epoch at which the first registration runs out.
func (s *state) deadline() (first time.Duration, expires bool) {
	first = math.MaxInt64
	for i := range s.len() {
		reg, l, _ := s.at(i)
		if !reg.Static {
			first = min(first, l.load().heard()+reg.Lifetime)
			expires = true
		}
	}
	return first, expires
}

func (w *timerWheel) add(e *entry) {
	if e == nil {
		return
	}
	deadline, expires := e.Value.deadline()
	if !expires {
		return
	}
	roundedUp := uint32(max(deadline+time.Second-1, 0) / time.Second)
	second := max(roundedUp, w.next)
	e.Value.timer = wheelPosition{second, uint32(len(w.slots[second]))}
	w.slots[second] = append(w.slots[second], e)
}

func (w *timerWheel) remove(e *entry) {
	if e == nil || e.Value.timer.second == 0 {
		return
	}
	at := e.Value.timer
	slot := w.slots[at.second]
	// The last entry of that second takes the place that e leaves.
	last := len(slot) - 1
	slot[at.index] = slot[last]
	slot[at.index].Value.timer = at
	slot[last] = nil
	e.Value.timer = wheelPosition{}
	w.slots[at.second] = slot[:last]
	if last == 0 {
		delete(w.slots, at.second)
	}
}

// Expire removes registrations that have run out, and forgets the oldest
// histories beyond the limit. It does one bounded batch, and reports whether
// more is due. While the disk cannot be written, nothing expires.
func (db *DB) Expire(now time.Time) (more bool, err error) {
	err = db.Update(now, func(tx *Tx) error {
		more = tx.expire(now.Sub(db.epoch))
		more = tx.trimTombstones() || more
		return nil
	})
	return more && err == nil, err
}

func (tx *Tx) expire(now time.Duration) (more bool) {
	w := &tx.db.wheel
	due := func(second uint32) bool { return time.Duration(second)*time.Second <= now }
	for due(w.next) && len(w.slots[w.next]) == 0 {
		w.next++
	}
	expired := func(b binding) bool { return !b.Static && b.lease.heard()+b.Lifetime <= now }
	budget := expiryBatch
	for second := w.next; due(second); second++ {
		// Expired entries stay in the wheel until the commit.
		for i := len(w.slots[second]) - 1; i >= 0; i-- {
			budget--
			if budget < 0 {
				return true
			}
			e := w.slots[second][i]
			tx.renewRemote(e)
			deadline, _ := e.Value.deadline()
			if deadline <= now && tx.remove(e, Expired, expired) {
				continue
			}
			w.remove(e)
			w.add(e)
		}
	}
	return false
}
