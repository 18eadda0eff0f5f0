package mapdb

import (
	"math"
	"time"
)

// expiryBatch bounds the work of one transaction, so that registrations get a turn.
const expiryBatch = 4096

// wheel files entries under the second by which one of their registrations may
// have run out. A refresh does not move an entry: it is filed anew when that
// second comes.
type wheel struct {
	slots map[uint32][]*entry
	next  uint32 // no slot is earlier
}

// wheelPosition is an entry's place. Second 0 means that it is not filed.
type wheelPosition struct{ second, index uint32 }

// deadline returns the time since the epoch at which the first registration runs out.
func (s *state) deadline() (first time.Duration, expires bool) {
	first = math.MaxInt64
	for i := range s.len() {
		if c, l, _ := s.at(i); !c.Static {
			first, expires = min(first, l.load().heard()+c.Lifetime), true
		}
	}
	return first, expires
}

func (w *wheel) add(e *entry) {
	if e == nil {
		return
	}
	if deadline, expires := e.Value.deadline(); expires {
		second := max(uint32(max(deadline+time.Second-1, 0)/time.Second), w.next)
		e.Value.filed = wheelPosition{second, uint32(len(w.slots[second]))}
		w.slots[second] = append(w.slots[second], e)
	}
}

func (w *wheel) remove(e *entry) {
	if e == nil || e.Value.filed.second == 0 {
		return
	}
	at := e.Value.filed
	slot := w.slots[at.second]
	last := len(slot) - 1
	slot[at.index] = slot[last]
	slot[at.index].Value.filed, slot[last] = at, nil
	e.Value.filed = wheelPosition{}
	if w.slots[at.second] = slot[:last]; last == 0 {
		delete(w.slots, at.second)
	}
}

// Expire removes registrations that have run out, and forgets the oldest
// histories beyond the limit. It does one bounded batch, and reports whether
// more is due. While the disk cannot be written, nothing expires.
func (db *DB) Expire(now time.Time) (more bool, err error) {
	err = db.Update(now, func(tx *Tx) error {
		more = tx.expire(now.Sub(db.epoch))
		more = tx.forgetGraves() || more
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
	budget := expiryBatch
	for second := w.next; due(second); second++ {
		// Expired entries stay filed until the commit.
		for i := len(w.slots[second]) - 1; i >= 0; i-- {
			if budget--; budget < 0 {
				return true
			}
			e := w.slots[second][i]
			tx.vouch(e)
			deadline, _ := e.Value.deadline()
			if deadline > now || !tx.remove(e, Expired, func(h holder) bool { return !h.Static && h.lease.heard()+h.Lifetime <= now }) {
				w.remove(e)
				w.add(e)
			}
		}
	}
	return false
}
