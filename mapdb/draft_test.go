package mapdb

import (
	"testing"
	"unsafe"

	"github.com/lispms/lispms/lisp"
)

func TestBatchSeesItsOwnChanges(t *testing.T) {
	b := newBench(t)
	const prefixes = maxWaiting + 10 // so that some are in the tree already, and some still wait
	last := dense(prefixes-1, nil)
	b.update(func(tx *Tx) {
		for n := range prefixes {
			_, _ = tx.Register(dense(n, nil), from(1), 0) // a new prefix without a quota is never refused
		}
		tx.Withdraw(dense(0, nil), from(1))
		if tx.Get(dense(0, nil)).IsValid() || !tx.Get(dense(1, nil)).IsValid() || !tx.Get(last).IsValid() {
			t.Error("Get misses a change of the batch")
		}
		tx.Revoke(lisp.EID{}, func(eid lisp.EID, _ *Registration) bool { return eid != last })
		if tx.Len() != prefixes-2 || len(tx.db.waiting) != 1 {
			t.Errorf("the batch has %d prefixes, and %d changes wait", tx.Len(), len(tx.db.waiting))
		}
	})
	for _, step := range []func(){b.Repack, b.reopen} {
		step()
		s := b.Snapshot()
		if s.Len() != prefixes-2 || s.Revision() != prefixes+2 || s.Get(last).IsValid() {
			t.Errorf("the table has %d prefixes at revision %d", s.Len(), s.Revision())
		}
	}
}

func TestEntryFitsOneCacheLine(t *testing.T) {
	size := unsafe.Sizeof(entry{})
	if size > 64 {
		t.Errorf("an entry takes %d bytes", size)
	}
}

func TestPanicBesideACommitStopsWritesButNotLookups(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	err := b.Update(b.now, func(tx *Tx) error {
		_, err := tx.Register(prefix, from(1, 2), 0)
		tx.entries.tree = nil // only prepare uses it from here on
		return err
	})
	if err == nil || !b.Stats().Failing {
		t.Fatalf("Update returned %v", err)
	}
	b.answers(1)
	err = b.Update(b.now, func(*Tx) error { return nil })
	if err == nil {
		t.Error("the table is behind the file, and a further write was taken")
	}
	b.reopen()
	b.answers(1, 2)
}
