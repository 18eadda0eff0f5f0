package mapdb

import (
	"encoding/binary"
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
	// maxGraves is how many prefixes without a mapping keep their history.
	maxGraves = 1 << 16
)

// grave is the last revision of a prefix that has no mapping any more.
type grave = eidtree.Item[uint64]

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
	if e := s.entries.Get(eid); e != nil {
		latest = e.Value.revision
	} else if g := s.graves.Get(eid); g != nil {
		latest = g.Value
	}
	err = db.view(func(tx *bbolt.Tx) error {
		var claims claimCache
		log := tx.Bucket(logBucket)
		for revision := latest; revision != 0; {
			var r logRecord
			if found, err := r.read(log, revision); !found {
				return err
			}
			if changes, err = r.appendChange(changes, &claims, revision); err != nil {
				return err
			}
			revision = r.earlier[0]
		}
		return nil
	})
	return changes, err
}

// Changes returns up to limit changes that come after a revision, oldest first.
// Those that have fallen out of their prefix's history are left out.
func (db *DB) Changes(after uint64, limit int) (changes []Change, err error) {
	latest := db.Snapshot().revision
	if after >= latest {
		return nil, nil
	}
	err = db.view(func(tx *bbolt.Tx) error {
		var claims claimCache
		cursor := tx.Bucket(logBucket).Cursor()
		for key, value := cursor.Seek(revisionKey(after + 1)); key != nil && len(changes) < limit; key, value = cursor.Next() {
			var r logRecord
			revision := binary.BigEndian.Uint64(key)
			if revision > latest {
				break // on disk, but not yet in a snapshot
			}
			if err := r.decode(value, revision); err != nil {
				return err
			}
			if changes, err = r.appendChange(changes, &claims, revision); err != nil {
				return err
			}
		}
		return nil
	})
	return changes, err
}

func (r *logRecord) appendChange(changes []Change, claims *claimCache, revision uint64) ([]Change, error) {
	e, err := r.entry(claims, revision, 0)
	return append(changes, Change{EID: r.eid, Revision: revision, Time: r.time, Cause: r.cause, By: r.by, Mapping: Mapping{e}}), err
}

// store writes the current revision, whose result is next, and drops the one
// that falls out of the prefix's history.
func (tx *Tx) store(r *logRecord, previous uint64, next *entry) {
	if previous != 0 {
		var before logRecord
		_, err := before.read(tx.log, previous)
		tx.keep(err)
		r.earlier[0] = previous
		copy(r.earlier[1:], before.earlier[:])
		tx.forget(before.earlier[len(before.earlier)-1])
	}
	db := tx.db
	// bbolt holds on to a value until the commit, so a full arena is left behind.
	if cap(db.arena)-len(db.arena) < 4096 {
		db.arena = make([]byte, 0, 1<<18)
	}
	start := len(db.arena)
	db.arena = r.appendTo(db.arena, tx.revision, next)
	tx.keep(tx.log.Put(revisionKey(tx.revision), db.arena[start:]))
}

func (tx *Tx) forget(revision uint64) {
	if revision != 0 {
		tx.keep(tx.log.Delete(revisionKey(revision)))
	}
}

func (tx *Tx) forgetGraves() (more bool) {
	if len(tx.buried) > 2*tx.graves.Len()+expiryBatch {
		tx.buried = slices.DeleteFunc(slices.Clone(tx.buried), func(g *grave) bool { return tx.graves.Get(g.EID) != g })
	}
	for budget := expiryBatch; budget > 0 && tx.graves.Len() > maxGraves; budget-- {
		g := tx.buried[0]
		if tx.buried = tx.buried[1:]; tx.graves.Get(g.EID) != g {
			continue
		}
		tx.graves.Delete(g.EID)
		var r logRecord
		_, err := r.read(tx.log, g.Value)
		tx.keep(err)
		tx.forget(g.Value)
		for _, revision := range r.earlier {
			tx.forget(revision)
		}
	}
	return tx.graves.Len() > maxGraves
}
