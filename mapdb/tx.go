package mapdb

import (
	"cmp"
	"fmt"
	"net/netip"
	"runtime/debug"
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

	entries  *eidtree.Txn[state]
	spaces   *eidtree.Txn[string]
	fences   *eidtree.Txn[string]
	foreign  eidtree.Tree[struct{}]
	graves   *eidtree.Txn[uint64]
	disputes *eidtree.Txn[struct{}]
	revision uint64

	file  *bbolt.Tx
	log   *bbolt.Bucket
	dirty bool
	err   error

	// What the writer's own state must learn once the batch is on disk.
	swaps    []swap
	buried   []*grave
	counts   map[string]int
	onCommit []func()
}

// swap replaces an entry. Either may be nil.
type swap struct{ old, new *entry }

// Update runs change, writes what it did to disk, and then shows it to readers.
// If change or the disk fails, nothing has changed. A batch that stores
// nothing does not touch the disk.
func (db *DB) Update(now time.Time, change func(*Tx) error) error {
	db.writer.Lock()
	defer db.writer.Unlock()
	base := db.Snapshot()
	tx := &Tx{
		db: db, now: now, fresh: leaseAt(now.Sub(db.epoch)),
		entries: base.entries.Txn(), spaces: base.spaces.Txn(), fences: base.fences.Txn(), graves: base.graves.Txn(), revision: base.revision,
		foreign: base.foreign, disputes: base.disputes.Txn(), buried: db.buried, counts: map[string]int{},
	}
	db.arena = db.arena[:0]
	if err := tx.run(change); err != nil {
		for _, s := range tx.swaps {
			thaw(s.old)
		}
		return err
	}
	tx.publish()
	return nil
}

func (tx *Tx) run(change func(*Tx) error) (err error) {
	if tx.file, err = tx.db.file.Begin(true); err != nil {
		return fmt.Errorf("writing %s: %w", tx.db.file.Path(), err)
	}
	defer func() { _ = tx.file.Rollback() }() // fails only after a commit
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	tx.log = tx.file.Bucket(logBucket)
	tx.log.FillPercent = 1 // keys only rise
	if err := change(tx); err != nil || !tx.dirty {
		return err
	}
	tx.keep(tx.log.SetSequence(tx.revision))
	tx.keep(tx.file.Bucket(metaBucket).SetSequence(uint64(tx.entries.Len())))
	if tx.err == nil {
		tx.keep(tx.file.Commit())
	}
	tx.db.failing.Store(tx.err != nil)
	if tx.err != nil {
		failure := fmt.Errorf("writing %s: %w", tx.db.file.Path(), tx.err)
		tx.db.lastFailure.Store(&failure)
		tx.db.failures.Add(1)
		return failure
	}
	tx.db.commits.Add(1)
	return nil
}

// keep notes that the file was changed, with the result.
func (tx *Tx) keep(err error) { tx.dirty, tx.err = true, cmp.Or(tx.err, err) }

func (tx *Tx) publish() {
	db := tx.db
	db.snapshot.Store(&Snapshot{
		entries: tx.entries.Commit(), spaces: tx.spaces.Commit(), fences: tx.fences.Commit(), graves: tx.graves.Commit(),
		foreign: tx.foreign, disputes: tx.disputes.Commit(), revision: tx.revision, epoch: db.epoch,
	})
	db.buried = tx.buried
	for _, s := range tx.swaps {
		db.wheel.remove(s.old)
		db.wheel.add(s.new)
	}
	db.countsMu.Lock()
	for site, change := range tx.counts {
		if db.counts[site] += change; db.counts[site] == 0 {
			delete(db.counts, site)
		}
	}
	db.countsMu.Unlock()
	for _, f := range tx.onCommit {
		f()
	}
	select {
	case db.committed <- struct{}{}:
	default:
	}
}

// OnCommit runs f once the batch has taken effect, before any later batch begins.
func (tx *Tx) OnCommit(f func()) { tx.onCommit = append(tx.onCommit, f) }

// Len returns the number of prefixes that have a mapping, with the batch's changes so far.
func (tx *Tx) Len() int { return tx.entries.Len() }

// Get returns the mapping of exactly this prefix, with the batch's changes so far.
func (tx *Tx) Get(eid lisp.EID) Mapping { return Mapping{tx.entries.Get(eid)} }

// freeze appends e's registrations to holders. Until e is replaced or thawed,
// refreshes go to the writer.
func freeze(holders []holder, e *entry) []holder {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		c, l, role := e.Value.at(i)
		holders = append(holders, holder{claim: c, lease: l.freeze(), role: role})
	}
	return holders
}

func thaw(e *entry) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		_, l, _ := e.Value.at(i)
		l.thaw()
	}
}

// install puts next in the place of old, in memory. Either may be nil.
func (tx *Tx) install(old, next *entry) {
	tx.swaps = append(tx.swaps, swap{old, next})
	markDispute(tx.disputes, old, next)
	if old != nil {
		tx.counts[old.Value.site()]--
	}
	if next == nil {
		tx.entries.Delete(old.EID)
		return
	}
	tx.counts[next.Value.site()]++
	tx.entries.Put(next)
}

// change is install under a new revision, on disk too.
func (tx *Tx) change(old, next *entry, cause Cause, by netip.Addr) {
	eid := cmp.Or(old, next).EID
	var previous uint64
	if old != nil {
		previous = old.Value.revision
	} else if g := tx.graves.Delete(eid); g != nil {
		previous = g.Value
	}
	tx.revision++
	if next != nil {
		next.Value.revision = tx.revision
	} else {
		g := &grave{EID: eid, Value: tx.revision}
		tx.graves.Put(g)
		tx.buried = append(tx.buried, g)
	}
	tx.store(&logRecord{eid: eid, time: tx.now, cause: cause, by: by}, previous, next)
	tx.install(old, next)
	if r := tx.db.replica; r != nil && !sameClaims(claimsOf(old, ""), claimsOf(next, "")) {
		tx.OnCommit(func() { r.Changed(eid) })
	}
}
