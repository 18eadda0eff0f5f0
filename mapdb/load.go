package mapdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// minRecordSize is less than any record takes in the file.
const minRecordSize = 32

// loadBatch is how many entries the loader's two goroutines pass at a time.
const loadBatch = 4096

// loader builds the table from the log's records, newest first. One
// goroutine decodes them, and another adds their entries to the table.
type loader struct {
	db      *DB
	batches chan []*entry

	// These are of the goroutine that decodes.
	tombstones *eidtree.Txn[uint64]
	// superseded has the revisions still to come that a later record of their prefix has named.
	superseded map[uint64]struct{}
	batch      []*entry
	// states counts the records that were taken for a prefix's newest.
	states int

	// These are of the one that adds.
	entries  *eidtree.Builder[state]
	disputes *eidtree.Txn[struct{}]
	sources  sourceIndex
}

// load reads the log backwards, so that the first record of each prefix is its state.
func (db *DB) load(tx *bbolt.Tx) error {
	log := tx.Bucket(logBucket)
	want := tx.Bucket(metaBucket).Sequence()
	s := &Snapshot{revision: log.Sequence(), epoch: db.epoch}
	expected := min(want, uint64(tx.Size())/minRecordSize) // want may be damaged
	l := loader{
		db:         db,
		batches:    make(chan []*entry, 64),
		entries:    eidtree.NewBuilder[state](int(expected)),
		tombstones: s.tombstones.Txn(),
		disputes:   s.disputes.Txn(),
		sources:    db.editSources(s),
		superseded: map[uint64]struct{}{},
	}
	if err := l.readLog(log); err != nil {
		return err
	}
	s.entries = l.entries.Tree()
	s.tombstones = l.tombstones.Commit()
	if l.states != s.prefixesWithHistory() {
		return fmt.Errorf("%w: a revision is missing from the middle of a prefix's history", ErrDamaged)
	}
	if uint64(s.Len()) != want {
		return fmt.Errorf("%w: it holds %d of its %d mappings", ErrDamaged, s.Len(), want)
	}
	slices.Reverse(db.tombstoneQueue)
	s.disputes = l.disputes.Commit()
	l.sources.commitTo(s)
	db.addresses.endRun()
	db.snapshot.Store(s)
	return nil
}

// prefixesWithHistory counts the prefixes that have an entry, a tombstone or both.
func (s *Snapshot) prefixesWithHistory() int {
	count := s.Len()
	s.tombstones.From(lisp.EID{}, func(t *tombstone) bool {
		if s.entries.Get(t.EID) == nil {
			count++
		}
		return true
	})
	return count
}

func (l *loader) readLog(log *bbolt.Bucket) error {
	var adding sync.WaitGroup
	adding.Go(l.addBatches)
	defer adding.Wait()
	defer close(l.batches)

	cursor := log.Cursor()
	last, _ := cursor.Last()
	if last != nil && !bytes.Equal(last, revisionKey(log.Sequence())) {
		return fmt.Errorf("%w: its last revision is missing", ErrDamaged)
	}
	var r logRecord
	later := log.Sequence() + 1
	for key, value := cursor.Last(); key != nil; key, value = cursor.Prev() {
		if len(key) != 8 || binary.BigEndian.Uint64(key) >= later {
			return fmt.Errorf("%w: its revisions are out of order", ErrDamaged)
		}
		revision := binary.BigEndian.Uint64(key)
		later = revision
		if err := r.decode(value, revision); err != nil {
			return err
		}
		if l.isHistory(&r, revision) {
			continue
		}
		if err := l.take(&r, revision); err != nil {
			return err
		}
	}
	l.batches <- l.batch
	return nil
}

// isHistory takes each record in turn, and reports whether its prefix has a later one. Each record
// names the one before it, and only the oldest are ever deleted. If damage has broken that chain,
// a prefix seems to have two newest records, which load notices.
func (l *loader) isHistory(r *logRecord, revision uint64) bool {
	_, superseded := l.superseded[revision]
	if superseded {
		delete(l.superseded, revision)
	}
	if r.earlier[0] != 0 {
		l.superseded[r.earlier[0]] = struct{}{}
	}
	return superseded
}

// take is for the newest record of a prefix.
func (l *loader) take(r *logRecord, revision uint64) error {
	l.states++
	db := l.db
	e, err := r.entry(&db.registrations, revision, unconfirmed)
	if err != nil {
		return err
	}
	if e == nil {
		t := &tombstone{EID: r.eid, Value: revision}
		l.tombstones.Put(t)
		db.tombstoneQueue = append(db.tombstoneQueue, t)
		return nil
	}
	l.batch = append(l.batch, e)
	if len(l.batch) == loadBatch {
		l.batches <- l.batch
		l.batch = make([]*entry, 0, loadBatch)
	}
	return nil
}

func (l *loader) addBatches() {
	for batch := range l.batches {
		for _, e := range batch {
			l.entries.Add(e)
			markDispute(l.disputes, nil, e)
			l.sources.count(e, 1)
			l.db.addresses.count(e, 1)
			l.db.wheel.add(e)
			l.db.counts[e.Value.site()]++
		}
	}
}
