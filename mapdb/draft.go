package mapdb

import (
	"runtime"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// maxWaiting bounds draft.waiting, which keeps its memory from one batch to the next.
const maxWaiting = 8192

// replacement records that one entry took the place of another. Either may be nil.
type replacement struct{ old, new *entry }

func (r replacement) eid() lisp.EID {
	if r.new != nil {
		return r.new.EID
	}
	return r.old.EID
}

// draft is the table's entries with a batch's changes so far. Changing the tree copies a page
// and its path, which is most of the work of a registration. So the changes wait in a
// map, and go into the tree while the processor would otherwise wait for the disk.
type draft struct {
	tree *eidtree.Txn[state]
	// replacements lists all changes in order. The tree has the first applied of them.
	replacements []replacement
	applied      int
	// waiting has the result of the others: each prefix's entry, or nil.
	waiting map[lisp.EID]*entry
	size    int
}

func (db *DB) newDraft(base *Snapshot) draft {
	clear(db.waiting)
	return draft{tree: base.entries.Txn(), waiting: db.waiting, size: base.Len()}
}

func (d *draft) get(eid lisp.EID) *entry {
	e, changed := d.waiting[eid]
	if changed {
		return e
	}
	return d.tree.Get(eid)
}

func (d *draft) replace(r replacement) {
	d.replacements = append(d.replacements, r)
	d.waiting[r.eid()] = r.new
	if r.old == nil {
		d.size++
	}
	if r.new == nil {
		d.size--
	}
	if len(d.waiting) == maxWaiting {
		d.apply()
	}
}

// apply returns the tree, with all changes in it.
func (d *draft) apply() *eidtree.Txn[state] {
	for i, r := range d.replacements[d.applied:] {
		if r.new == nil {
			d.tree.Delete(r.old.EID)
		} else {
			d.tree.Put(r.new)
		}
		giveWay(i)
	}
	d.applied = len(d.replacements)
	clear(d.waiting)
	return d.tree
}

// giveWay is called with each index of a loop that runs beside a commit. On a
// single core, the commit could otherwise not take its next step until the loop ends.
func giveWay(i int) {
	if i%32 == 31 {
		runtime.Gosched()
	}
}
