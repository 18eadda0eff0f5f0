package eidtree

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// owner marks the leaves, pages and index nodes that one Txn has made since its last
// commit. No reader has them yet, so it may change them in place.
type owner struct{ _ byte }

// Txn builds the next version of a tree, and reads as that version. It belongs
// to one goroutine, and must not be changed from inside Within or From.
// Only what Commit returns may be kept: a copy of the embedded Tree would change with the Txn.
type Txn[V any] struct {
	Tree[V]
	owner *owner
}

// Txn starts from t, which stays as it is.
func (t *Tree[V]) Txn() *Txn[V] { return &Txn[V]{Tree: *t} }

// Commit returns the new version.
func (x *Txn[V]) Commit() Tree[V] {
	x.leaves.commit()
	x.index.tables.commit()
	x.owner = nil
	return x.Tree
}

// Put adds an item, and returns the one that it replaces, if any.
func (x *Txn[V]) Put(item *Item[V]) (replaced *Item[V]) {
	e := &item.EID
	l := x.leafOf(e)
	if l == nil {
		l = &leaf[V]{head: &page[V]{shortest: longLength}}
	}
	l = x.writable(l, e)
	p := l.writablePageOf(e)
	at, replaced := p.find(e)
	if replaced != nil {
		p.replace(at, item)
		return replaced
	}
	p.insert(at, item)
	x.size++
	x.endDepths |= 1 << (e.Bits() / 4)
	for p.overflows() {
		if p != l.head {
			l.setChild(e, nil)
			l = &leaf[V]{head: p, depth: l.depth + 1, owner: x.owner}
			x.store(l, e)
		}
		p, e = p.split()
		l.setChild(e, p)
	}
	return nil
}

// Delete removes the item for e and returns it, if there is one.
func (x *Txn[V]) Delete(e lisp.EID) *Item[V] {
	l := x.leafOf(&e)
	if l == nil {
		return nil
	}
	at, removed := l.pageOf(&e).find(&e)
	if removed == nil {
		return nil
	}
	l = x.writable(l, &e)
	l.writablePageOf(&e).remove(at)
	x.prune(l, &e)
	x.size--
	return removed
}

// Repack copies up to limit leaves, which changes no item. Each change leaves a page
// among garbage, and the collector moves nothing, so after many changes the pages
// hold on to several times their size. Copies made together lie side by side.
//
// Start from nil, and go on from the position that it returns until that is nil.
func (x *Txn[V]) Repack(from []byte, limit int) (next []byte) {
	if x.size == 0 {
		return nil
	}
	x.Commit() // the iterator needs a version that stays as it is
	x.owner = new(owner)
	leaves := x.leaves.root.Iterator()
	leaves.SeekLowerBound(from)
	for range limit {
		key, l, ok := leaves.Next()
		if !ok {
			return nil
		}
		x.storeAt(slices.Clone(key), l.deepCopy(x.owner))
	}
	next, _, _ = leaves.Next()
	return next
}

// prune removes e's page if it is empty, and then each parent that is empty without it. l is e's leaf, and writable.
func (x *Txn[V]) prune(l *leaf[V], e *lisp.EID) {
	for l.pageOf(e).isEmpty() {
		if l.childOf(e) != nil {
			l.setChild(e, nil)
		} else {
			key := radixKey(nil, e, l.depth)
			x.leaves.delete(key)
			x.index.set(key, nil, x.owner)
			if l.depth == 0 {
				return
			}
			l = x.writable(x.leafOf(e), e)
		}
		parent := l.writablePageOf(e)
		parent.children &^= 1 << nibbleAt(e, l.depth)
	}
}

// writable returns l if this Txn owns it, and otherwise puts a copy in its place. e is any EID under l's key.
func (x *Txn[V]) writable(l *leaf[V], e *lisp.EID) *leaf[V] {
	if x.owner == nil {
		x.owner = new(owner)
	}
	if l.owner == x.owner {
		return l
	}
	clone := *l
	clone.owner = x.owner
	x.store(&clone, e)
	return &clone
}

// store puts a leaf into the radix tree, and the index follows. e is any EID under the leaf's key.
func (x *Txn[V]) store(l *leaf[V], e *lisp.EID) {
	x.storeAt(radixKey(make([]byte, 0, tableKeyLen+l.depth), e, l.depth), l)
}

func (x *Txn[V]) storeAt(key []byte, l *leaf[V]) {
	x.leaves.insert(key, l)
	x.index.set(key, l, x.owner)
	x.depth = max(x.depth, l.depth)
}
