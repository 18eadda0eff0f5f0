package mapdb

import (
	"math"
	"slices"
	"time"
)

// expiryBatch bounds the work of one transaction, so that registrations get a turn.
const expiryBatch = 4096

// timerWheel lists each entry under the second, since the epoch, by which one of its
// registrations may have run out. A refresh does not move the entry. When that
// second comes, an entry that is still alive is listed again under a later one.
//
// An entry has no room to note its place, so one that is replaced stays listed, with a
// mark. It goes when its second comes, or when such entries are a quarter of the wheel.
type timerWheel struct {
	slots map[uint32][]*entry
	next  uint32 // no slot is earlier
	// listed counts the entries in all slots, and stale those of them that have been replaced.
	listed, stale int
}

func newTimerWheel() timerWheel { return timerWheel{slots: map[uint32][]*entry{}} }

func isReplaced(e *entry) bool { return e.Value.lease.load()&replaced != 0 }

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
	w.list(max(roundedUp, w.next), e)
}

func (w *timerWheel) list(second uint32, e *entry) {
	w.slots[second] = append(w.slots[second], e)
	w.listed++
}

// take removes up to limit entries from a slot, and returns those that have not been replaced.
func (w *timerWheel) take(second uint32, limit int) []*entry {
	slot := w.slots[second]
	var taken []*entry
	for len(slot) > 0 && len(taken) < limit {
		last := len(slot) - 1
		if isReplaced(slot[last]) {
			w.stale--
		} else {
			taken = append(taken, slot[last])
		}
		slot[last] = nil
		slot = slot[:last]
		w.listed--
	}
	w.setSlot(second, slot)
	return taken
}

func (w *timerWheel) setSlot(second uint32, entries []*entry) {
	if len(entries) == 0 {
		delete(w.slots, second)
	} else {
		w.slots[second] = entries
	}
}

// follow takes the replacements of a batch that has been committed.
func (w *timerWheel) follow(replacements []replacement) {
	for _, r := range replacements {
		w.add(r.new)
		if r.old == nil {
			continue
		}
		_, listed := r.old.Value.deadline()
		if listed {
			r.old.Value.lease.markReplaced()
			w.stale++
		}
	}
	if w.stale > w.listed/4 {
		w.dropStale()
	}
}

func (w *timerWheel) dropStale() {
	for second, slot := range w.slots {
		w.setSlot(second, slices.Clone(slices.DeleteFunc(slot, isReplaced)))
	}
	w.listed -= w.stale
	w.stale = 0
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
	budget := expiryBatch
	for second := w.next; due(second); second++ {
		taken := w.take(second, budget)
		tx.expireAmong(taken, second, now)
		budget -= len(taken)
		if budget == 0 {
			return true
		}
	}
	return false
}

// expireAmong removes what has run out of the entries taken from a slot, and lists them again.
func (tx *Tx) expireAmong(taken []*entry, second uint32, now time.Duration) {
	w := &tx.db.wheel
	// An expired entry goes back to its slot, since the commit may fail. So do all after a fault in the file.
	defer func() {
		for _, e := range taken {
			if e != nil {
				w.list(second, e)
			}
		}
	}()
	expired := func(b binding) bool { return !b.Static && b.lease.heard()+b.Lifetime <= now }
	for i, e := range taken {
		tx.renewRemote(e)
		deadline, _ := e.Value.deadline()
		if deadline <= now && tx.remove(e, Expired, expired) {
			continue
		}
		w.add(e)
		taken[i] = nil
	}
}
