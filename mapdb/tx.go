package mapdb

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// Tx is a batch of changes that take effect together. It is valid only inside
// Update. An error of the disk is kept, and returned by Update.
type Tx struct {
	db  *DB
	now time.Time
	// fresh is the lease of a registration heard now.
	fresh lease

	entries      draft
	spaces       *eidtree.Txn[string]
	nestedSpaces *eidtree.Txn[string]
	foreign      eidtree.Tree[struct{}]
	tombstones   *eidtree.Txn[uint64]
	disputes     *eidtree.Txn[struct{}]
	revision     uint64

	file  *bbolt.Tx
	log   *bbolt.Bucket
	dirty bool // whether there is anything to commit
	err   error

	// These are applied to the DB once the batch is on disk.
	next           *Snapshot // set by prepare, as is news
	news           []news
	tombstoneQueue []*tombstone
	counts         map[string]int // how each site's number of prefixes changes
	onCommit       []func()
}

// Update runs change, writes what it did to disk, and then shows it to readers.
// If change or the disk fails, nothing has changed. A batch that stores
// nothing does not touch the disk.
func (db *DB) Update(now time.Time, change func(*Tx) error) error {
	db.writer.Lock()
	defer db.writer.Unlock()
	base := db.Snapshot()
	tx := &Tx{
		db:             db,
		now:            now,
		fresh:          leaseAt(now.Sub(db.epoch)),
		entries:        db.newDraft(base),
		spaces:         base.spaces.Txn(),
		nestedSpaces:   base.nestedSpaces.Txn(),
		foreign:        base.foreign,
		tombstones:     base.tombstones.Txn(),
		disputes:       base.disputes.Txn(),
		revision:       base.revision,
		tombstoneQueue: db.tombstoneQueue,
		counts:         map[string]int{},
	}
	db.logBuffer = db.logBuffer[:0]
	if err := tx.run(change); err != nil {
		for _, r := range tx.entries.replacements {
			unfreeze(r.old)
		}
		return err
	}
	if tx.next == nil {
		tx.prepare() // there was nothing to write
	}
	tx.publish()
	return nil
}

// run calls change inside a transaction of the file, and commits that.
func (tx *Tx) run(change func(*Tx) error) error {
	db := tx.db
	var refusal error // the caller's own, which is no failure of the disk
	err := db.file.transact(true, func(file *bbolt.Tx) error {
		tx.file = file
		tx.log = file.Bucket(logBucket)
		tx.log.FillPercent = 1 // records are only added at the end, so pages need no spare room
		refusal = change(tx)
		if refusal == nil && tx.dirty {
			return tx.commit()
		}
		return nil
	})
	if err != nil {
		failure := fmt.Errorf("writing %s: %w", db.file.path, err)
		db.failing.Store(true)
		db.lastFailure.Store(&failure)
		db.failures.Add(1)
		return failure
	}
	return refusal
}

func (tx *Tx) commit() error {
	tx.noteWrite(tx.log.SetSequence(tx.revision))
	tx.noteWrite(tx.file.Bucket(metaBucket).SetSequence(uint64(tx.entries.size)))
	if tx.err != nil {
		return tx.err
	}
	panicked := make(chan any, 1)
	go func() {
		defer func() { panicked <- recover() }()
		tx.prepare()
	}()
	err := tx.db.file.commit(tx.file)
	cause := <-panicked
	if cause != nil {
		// The file may now be ahead of the table, and a further write would reuse its revisions.
		return tx.db.file.abandon(fmt.Errorf("the table in memory could not follow the file: %v", cause))
	}
	if err != nil {
		return err
	}
	tx.db.failing.Store(false)
	tx.db.commits.Add(1)
	return nil
}

// noteWrite takes the result of a change to the file. Update returns the first error.
func (tx *Tx) noteWrite(err error) {
	tx.dirty = true
	tx.err = cmp.Or(tx.err, err)
}

// prepare makes the next snapshot while the disk works. The write may yet fail, so it changes nothing outside tx.
func (tx *Tx) prepare() {
	db := tx.db
	tx.next = &Snapshot{
		entries:      tx.entries.apply().Commit(),
		spaces:       tx.spaces.Commit(),
		nestedSpaces: tx.nestedSpaces.Commit(),
		foreign:      tx.foreign,
		tombstones:   tx.tombstones.Commit(),
		disputes:     tx.disputes.Commit(),
		revision:     tx.revision,
		epoch:        db.epoch,
	}
	if len(db.listeners) == 0 {
		return
	}
	before := db.Snapshot()
	for i, r := range tx.entries.replacements {
		tx.news = appendNews(tx.news, before, tx.next, r)
		giveWay(i)
	}
}

// publish shows the batch to readers, once it is on disk.
func (tx *Tx) publish() {
	db := tx.db
	sources := db.editSources(db.Snapshot())
	for _, r := range tx.entries.replacements {
		sources.count(r.new, 1)
		sources.count(r.old, -1)
	}
	sources.commitTo(tx.next)
	db.snapshot.Store(tx.next)
	db.tombstoneQueue = tx.tombstoneQueue
	db.wheel.follow(tx.entries.replacements)
	db.addresses.follow(tx.entries.replacements)
	db.countsMu.Lock()
	for site, change := range tx.counts {
		db.counts[site] += change
		if db.counts[site] == 0 {
			delete(db.counts, site)
		}
	}
	db.countsMu.Unlock()
	tx.tellWatchers()
	for _, f := range tx.onCommit {
		f()
	}
	for _, n := range tx.news {
		for _, tell := range db.listeners {
			tell(n.eid, n.to)
		}
	}
	select {
	case db.committed <- struct{}{}:
	default:
	}
}

// OnCommit runs f once the batch has taken effect, before any later batch begins.
func (tx *Tx) OnCommit(f func()) { tx.onCommit = append(tx.onCommit, f) }

// Len returns the number of prefixes that have a mapping, with the batch's changes so far.
func (tx *Tx) Len() int { return tx.entries.size }

// Get returns the mapping of exactly this prefix, with the batch's changes so far.
func (tx *Tx) Get(eid lisp.EID) Mapping { return Mapping{tx.entries.get(eid)} }

// freeze appends copies of e's bindings to a slice, and stops e's leases from being
// renewed, since the copies would miss that. Until e is replaced or unfrozen,
// Snapshot.Refresh fails for it, and refreshes go through Tx.Register.
func freeze(bindings []binding, e *entry) []binding {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		reg, l, role := e.Value.at(i)
		bindings = append(bindings, binding{sharedRegistration: reg, lease: l.freeze(), role: role})
	}
	return bindings
}

// unfreeze undoes freeze, for an entry that stays after all.
func unfreeze(e *entry) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		_, l, _ := e.Value.at(i)
		l.unfreeze()
	}
}

// install puts next in the place of old, in memory. Either may be nil.
func (tx *Tx) install(old, next *entry) {
	tx.entries.replace(replacement{old, next})
	markDispute(tx.disputes, old, next)
	if old != nil {
		tx.counts[old.Value.site()]--
	}
	if next != nil {
		tx.counts[next.Value.site()]++
	}
}

// change installs next in the place of old under a new revision, and writes that to the log.
func (tx *Tx) change(old, next *entry, cause Cause, by netip.Addr) {
	eid := cmp.Or(old, next).EID
	var previous uint64
	if old != nil {
		previous = old.Value.revision
	} else {
		t := tx.tombstones.Delete(eid)
		if t != nil {
			previous = t.Value
		}
	}
	tx.revision++
	if next != nil {
		next.Value.revision = tx.revision
	} else {
		t := &tombstone{EID: eid, Value: tx.revision}
		tx.tombstones.Put(t)
		tx.tombstoneQueue = append(tx.tombstoneQueue, t)
	}
	tx.store(&logRecord{eid: eid, time: tx.now, cause: cause, by: by}, previous, next)
	tx.install(old, next)
	r := tx.db.replica
	if r != nil && !sameRegistrations(registrationsOf(old, ""), registrationsOf(next, "")) {
		tx.OnCommit(func() { r.Changed(eid) })
	}
}
