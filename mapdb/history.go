package mapdb

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	// historyDepth is how many changes are kept of one prefix.
	historyDepth = 16
	// maxTombstones is how many prefixes without a mapping keep their history.
	maxTombstones = 1 << 16
)

// tombstone holds the last revision of a prefix that has no mapping any more, so that its history can be found.
type tombstone = eidtree.Item[uint64]

// Cause is why a prefix changed. The numbers are stored.
type Cause uint8

// The causes.
const (
	Registered Cause = iota
	Withdrawn
	Expired
	// Revoked means that the configuration no longer allows it.
	Revoked
	// Configured and Unconfigured are of static mappings.
	Configured
	Unconfigured
)

var causeNames = [...]string{"registered", "withdrawn", "expired", "revoked", "configured", "unconfigured"}

// String returns a name such as "expired".
func (c Cause) String() string { return causeNames[c] }

// Change is one revision of a prefix.
type Change struct {
	EID      lisp.EID
	Revision uint64
	Time     time.Time
	Cause    Cause
	// By is the address of the ETR whose registration came or went.
	By netip.Addr
	// Mapping is the result. It is not valid if the prefix was left without one.
	Mapping Mapping
}

// History returns the last changes of a prefix, newest first.
func (db *DB) History(eid lisp.EID) (changes []Change, err error) {
	var latest uint64
	s := db.Snapshot()
	e := s.entries.Get(eid)
	t := s.tombstones.Get(eid)
	if e != nil {
		latest = e.Value.revision
	} else if t != nil {
		latest = t.Value
	}
	err = db.view(func(tx *bbolt.Tx) error {
		var cache registrationCache
		log := tx.Bucket(logBucket)
		for revision := latest; revision != 0; {
			var r logRecord
			found, err := r.read(log, revision)
			if !found {
				return err
			}
			if changes, err = r.appendChange(changes, &cache, revision); err != nil {
				return err
			}
			revision = r.earlier[0]
		}
		return nil
	})
	return changes, err
}

// Histories yields the prefixes within one that have a history, whether or not they still have a
// mapping, each with its last revision. The order is not defined.
func (s *Snapshot) Histories(within lisp.EID) iter.Seq2[lisp.EID, uint64] {
	return func(yield func(lisp.EID, uint64) bool) {
		more := true
		s.entries.Within(within, func(e *entry) bool {
			more = yield(e.EID, e.Value.revision)
			return more
		})
		s.tombstones.Within(within, func(t *tombstone) bool { return more && yield(t.EID, t.Value) })
	}
}

// Changes returns up to limit changes that come after a revision, oldest first.
// Those that have fallen out of their prefix's history are left out.
func (db *DB) Changes(after uint64, limit int) (changes []Change, err error) {
	latest := db.Snapshot().revision
	if after >= latest {
		return nil, nil
	}
	err = db.view(func(tx *bbolt.Tx) error {
		var cache registrationCache
		cursor := tx.Bucket(logBucket).Cursor()
		key, value := cursor.Seek(revisionKey(after + 1))
		for key != nil && len(changes) < limit {
			var r logRecord
			revision := binary.BigEndian.Uint64(key)
			if revision > latest {
				break // on disk, but not yet in a snapshot
			}
			if err := r.decode(value, revision); err != nil {
				return err
			}
			if changes, err = r.appendChange(changes, &cache, revision); err != nil {
				return err
			}
			key, value = cursor.Next()
		}
		return nil
	})
	return changes, err
}

func (r *logRecord) appendChange(changes []Change, cache *registrationCache, revision uint64) ([]Change, error) {
	e, err := r.entry(cache, revision, 0)
	change := Change{EID: r.eid, Revision: revision, Time: r.time, Cause: r.cause, By: r.by, Mapping: Mapping{e}}
	return append(changes, change), err
}

// store writes the current revision, whose result is next, and drops the one
// that falls out of the prefix's history.
func (tx *Tx) store(r *logRecord, previous uint64, next *entry) {
	if previous != 0 {
		var before logRecord
		_, err := before.read(tx.log, previous)
		tx.noteWrite(err)
		r.earlier[0] = previous
		copy(r.earlier[1:], before.earlier[:])
		tx.deleteRevision(before.earlier[len(before.earlier)-1])
	}
	db := tx.db
	// bbolt holds on to a value until the commit, so a full buffer is replaced and not reused.
	if cap(db.logBuffer)-len(db.logBuffer) < 4096 {
		db.logBuffer = make([]byte, 0, 1<<18)
	}
	start := len(db.logBuffer)
	db.logBuffer = r.appendTo(db.logBuffer, tx.revision, next)
	tx.noteWrite(tx.log.Put(revisionKey(tx.revision), db.logBuffer[start:]))
}

func (tx *Tx) deleteRevision(revision uint64) {
	if revision != 0 {
		tx.noteWrite(tx.log.Delete(revisionKey(revision)))
	}
}

// trimTombstones deletes the oldest tombstones beyond the limit, with their histories.
// It does one bounded batch, and reports whether more are left to delete.
func (tx *Tx) trimTombstones() (more bool) {
	// A queued tombstone is stale once its prefix has been registered again.
	stale := func(t *tombstone) bool { return tx.tombstones.Get(t.EID) != t }
	if len(tx.tombstoneQueue) > 2*tx.tombstones.Len()+expiryBatch {
		tx.tombstoneQueue = slices.DeleteFunc(slices.Clone(tx.tombstoneQueue), stale)
	}
	for budget := expiryBatch; budget > 0 && tx.tombstones.Len() > maxTombstones; budget-- {
		t := tx.tombstoneQueue[0]
		tx.tombstoneQueue = tx.tombstoneQueue[1:]
		if stale(t) {
			continue
		}
		tx.tombstones.Delete(t.EID)
		var r logRecord
		_, err := r.read(tx.log, t.Value)
		tx.noteWrite(err)
		tx.deleteRevision(t.Value)
		for _, revision := range r.earlier {
			tx.deleteRevision(revision)
		}
	}
	return tx.tombstones.Len() > maxTombstones
}
