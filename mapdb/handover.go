package mapdb

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/lispms/lispms/lisp"
)

// leasesFormat is the first byte of what AppendLeases writes.
const leasesFormat = 1

// ageShift is the position of a lease's age in milliseconds, above the flag unconfirmed.
const ageShift = 2

var errOtherLeases = errors.New("mapdb: the leases are damaged, or belong to another revision of the table")

// AppendLeases appends what the file does not hold: how long before now each registration was
// last heard, and whether it is confirmed. It is for a program that hands over to another.
func (db *DB) AppendLeases(b []byte, now time.Time) []byte {
	s := db.Snapshot()
	start := len(b)
	b = append(b, leasesFormat)
	b = binary.AppendUvarint(b, s.revision)
	b = binary.AppendUvarint(b, uint64(s.Len()))
	sinceEpoch := now.Sub(db.epoch)
	// The same revision has the same prefixes in the same order, so they need no names.
	s.entries.From(lisp.EID{}, func(e *entry) bool {
		for i := range e.Value.len() {
			_, stored, _ := e.Value.at(i)
			l := stored.load()
			age := max(sinceEpoch-l.heard(), 0)
			b = binary.AppendUvarint(b, uint64(age.Milliseconds())<<ageShift|uint64(l&unconfirmed))
		}
		return true
	})
	return appendChecksum(b, start)
}

// RestoreLeases gives the registrations the leases that AppendLeases saved at a time. Call it
// right after Open, before any other use. If it fails, they stay as Open made them.
func (db *DB) RestoreLeases(leases []byte, saved time.Time) error {
	db.writer.Lock()
	defer db.writer.Unlock()
	s := db.Snapshot()
	content, ok := stripChecksum(leases)
	in := reader{rest: content}
	if !ok || in.byte() != leasesFormat || in.number() != s.revision || in.number() != uint64(s.Len()) {
		return errOtherLeases
	}
	sinceEpoch := min(saved.Sub(db.epoch), 0)
	db.wheel = newTimerWheel()
	s.entries.From(lisp.EID{}, func(e *entry) bool {
		for i := range e.Value.len() {
			_, l, _ := e.Value.at(i)
			number := in.number()
			age := time.Duration(number>>ageShift) * time.Millisecond
			*l = leaseAt(sinceEpoch-age) | lease(number)&unconfirmed
		}
		db.wheel.add(e)
		return true
	})
	return nil
}
