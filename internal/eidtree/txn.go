package eidtree

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// owner marks the pages and index nodes that one Txn has made since its last
// commit. No reader has them yet, so it may change them in place.
type owner struct{ _ byte }

// Txn builds the next version of a tree, and reads as that version. It belongs
// to one goroutine, and must not be changed from inside Within or From.
type Txn[V any] struct {
	Tree[V]
	owner *owner
}

// Txn starts from t, which stays as it is.
func (t *Tree[V]) Txn() *Txn[V] { return &Txn[V]{Tree: *t} }

// Commit returns the new version.
func (x *Txn[V]) Commit() Tree[V] {
	x.pages.commit()
	x.index.tables.commit()
	x.owner = nil
	return x.Tree
}

// Put adds an item, and returns the one that it replaces, if any.
func (x *Txn[V]) Put(item *Item[V]) (replaced *Item[V]) {
	e := &item.EID
	p := x.pageOf(e)
	if p == nil {
		p = &page[V]{shortest: longLength}
	}
	p = x.writable(p, e)
	at, replaced := p.find(e)
	if replaced != nil {
		p.replace(at, item)
		return replaced
	}
	p.insert(at, item)
	x.size++
	x.endDepths |= 1 << (e.Bits() / 4)
	for p.overflows() {
		p, e = p.split()
		x.store(p, e)
	}
	return nil
}

// Delete removes the item for e and returns it, if there is one.
func (x *Txn[V]) Delete(e lisp.EID) *Item[V] {
	p := x.pageOf(&e)
	if p == nil {
		return nil
	}
	at, removed := p.find(&e)
	if removed == nil {
		return nil
	}
	p = x.writable(p, &e)
	p.remove(at)
	x.prune(p, &e)
	x.size--
	return removed
}

// Repack copies up to limit pages, which changes no item. Each change leaves a page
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
	pages := x.pages.root.Iterator()
	pages.SeekLowerBound(from)
	for range limit {
		key, p, ok := pages.Next()
		if !ok {
			return nil
		}
		clone := *p
		clone.owner = x.owner
		for nibble := range 16 {
			clone.setBucket(nibble, slices.Clone(p.bucket(nibble)))
		}
		x.storeAt(slices.Clone(key), &clone)
	}
	next, _, _ = pages.Next()
	return next
}

// prune removes e's page if it is empty, and then each parent that this leaves empty.
func (x *Txn[V]) prune(p *page[V], e *lisp.EID) {
	for p.len() == 0 && p.children == 0 {
		key := radixKey(nil, e, int(p.depth))
		x.pages.delete(key)
		x.index.set(key, nil, x.owner)
		if p.depth == 0 {
			return
		}
		p = x.writable(x.pageOf(e), e)
		p.children &^= 1 << nibbleAt(e, int(p.depth))
	}
}

// writable returns p if this Txn owns it, and otherwise puts a copy in its place. e is any EID under p's key.
func (x *Txn[V]) writable(p *page[V], e *lisp.EID) *page[V] {
	if x.owner == nil {
		x.owner = new(owner)
	}
	if p.owner == x.owner {
		return p
	}
	clone := *p
	clone.owner = x.owner
	x.store(&clone, e)
	return &clone
}

// store puts a page into the radix tree, and the index follows. e is any EID under the page's key.
func (x *Txn[V]) store(p *page[V], e *lisp.EID) {
	depth := int(p.depth)
	x.storeAt(radixKey(make([]byte, 0, tableKeyLen+depth), e, depth), p)
}

func (x *Txn[V]) storeAt(key []byte, p *page[V]) {
	x.pages.insert(key, p)
	x.index.set(key, p, x.owner)
	x.depth = max(x.depth, int(p.depth))
}
