package eidtree

import "github.com/lispms/lispms/lisp"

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
	i, found := p.find(e)
	if found {
		replaced = p.slots[i].item
		p.slots[i].item = item
		return replaced
	}
	p.insert(i, item)
	x.size++
	x.endDepths |= 1 << (e.Bits() / 4)
	for len(p.slots) > pageLimit {
		p = p.split()
		x.store(p, &p.slots[0].item.EID)
	}
	return nil
}

// Delete removes the item for e and returns it, if there is one.
func (x *Txn[V]) Delete(e lisp.EID) *Item[V] {
	p := x.pageOf(&e)
	if p == nil {
		return nil
	}
	i, found := p.find(&e)
	if !found {
		return nil
	}
	removed := p.slots[i].item
	p = x.writable(p, &e)
	p.remove(i)
	x.prune(p, &e)
	x.size--
	return removed
}

// prune removes e's page if it is empty, and then each parent that this leaves empty.
func (x *Txn[V]) prune(p *page[V], e *lisp.EID) {
	for len(p.slots) == 0 && p.children == 0 {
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
	clone.copySlots(1)
	x.store(&clone, e)
	return &clone
}

// store puts a page into the radix tree, and the index follows. e is any EID under the page's key.
func (x *Txn[V]) store(p *page[V], e *lisp.EID) {
	depth := int(p.depth)
	key := radixKey(make([]byte, 0, tableKeyLen+depth), e, depth)
	x.pages.insert(key, p)
	x.index.set(key, p, x.owner)
	x.depth = max(x.depth, depth)
}
