package eidtree

import (
	"slices"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/lisp"
)

// owner marks the pages that one Txn made, and may therefore change in place.
type owner struct{ _ byte }

// Txn builds the next version of a tree, and reads as that version. It belongs
// to one goroutine, and must not be changed from inside Within or From.
type Txn[V any] struct {
	Tree[V]
	radix *iradix.Txn[*page[V]]
	owner *owner
}

// Txn starts from t, which stays as it is.
func (t *Tree[V]) Txn() *Txn[V] { return &Txn[V]{Tree: *t} }

// Commit returns the new version.
func (x *Txn[V]) Commit() Tree[V] {
	if x.radix != nil {
		x.tables = x.radix.CommitOnly()
		x.root, x.radix, x.owner = x.tables.Root(), nil, nil
	}
	return x.Tree
}

// Put adds an item, and returns the one that it replaces, if any.
func (x *Txn[V]) Put(item *Item[V]) (replaced *Item[V]) {
	e := &item.EID
	p := x.writableTop(e)
	key := p.keyOf(e)
	for ; p.child(key) != nil; key = p.keyOf(e) {
		p = x.writableChild(p, key)
	}
	p.takeSlots()
	i, found := p.find(key, e)
	if found {
		replaced, p.slots[i].item = p.slots[i].item, item
		return replaced
	}
	p.insert(i, item)
	x.size++
	for len(p.slots) > pageLimit {
		p = p.split()
	}
	return nil
}

// Delete removes the item for e and returns it, if there is one.
func (x *Txn[V]) Delete(e lisp.EID) *Item[V] {
	removed := x.Get(e)
	if removed == nil {
		return nil
	}
	if top := x.writableTop(&e); x.deleteBelow(top, &e) {
		key := tableOf(&e)
		x.radix.Delete(key[:])
		x.root = x.radix.Root()
	}
	x.size--
	return removed
}

// deleteBelow reports whether the page is left empty.
func (x *Txn[V]) deleteBelow(p *page[V], e *lisp.EID) (empty bool) {
	if key := p.keyOf(e); p.child(key) == nil {
		i, _ := p.find(key, e)
		p.takeSlots()
		p.slots = slices.Delete(p.slots, i, i+1)
		p.count(key, -1)
	} else if x.deleteBelow(x.writableChild(p, key), e) {
		p.below[key>>60], p.children = nil, p.children&^(1<<(key>>60))
	}
	return len(p.slots) == 0 && p.children == 0
}

func (x *Txn[V]) writableTop(e *lisp.EID) *page[V] {
	if x.radix == nil {
		if x.tables == nil {
			x.tables = iradix.New[*page[V]]()
		}
		x.radix, x.owner = x.tables.Txn(), new(owner)
	}
	top := x.top(e)
	if top == nil {
		top = &page[V]{shortest: longKey}
	}
	if top.owner != x.owner {
		top = top.cloneFor(x.owner)
		key := tableOf(e)
		x.radix.Insert(key[:], top)
		x.root = x.radix.Root()
	}
	return top
}

// writableChild takes a page that is writable itself.
func (x *Txn[V]) writableChild(p *page[V], key uint64) *page[V] {
	child := &p.below[key>>60]
	if (*child).owner != x.owner {
		*child = (*child).cloneFor(x.owner)
	}
	return *child
}

// cloneFor shares the slots, since most pages are only on the way to a change.
func (p *page[V]) cloneFor(o *owner) *page[V] {
	clone := *p
	if clone.owner, clone.ownSlots = o, false; p.below != nil {
		clone.below = new(*p.below)
	}
	return &clone
}

func (p *page[V]) takeSlots() {
	if !p.ownSlots {
		p.slots, p.ownSlots = append(make([]slot[V], 0, len(p.slots)+1), p.slots...), true
	}
}

func (p *page[V]) count(key uint64, change int) {
	for nibble := key >> 60; nibble < 16; nibble++ {
		p.ends[nibble] += uint8(change)
	}
}

func (p *page[V]) insert(i int, item *Item[V]) {
	key := p.keyOf(&item.EID)
	p.slots, p.shortest = slices.Insert(p.slots, i, slot[V]{key, item}), min(p.shortest, uint8(key))
	p.count(key, 1)
}

// split moves the items of p's busiest nibble to a new child, and returns that.
func (p *page[V]) split() *page[V] {
	var counts [16]int
	for _, s := range p.slots {
		if uint8(s.key) >= 4 {
			counts[s.key>>60]++
		}
	}
	count := slices.Max(counts[:])
	nibble := slices.Index(counts[:], count)
	end := int(p.ends[nibble])
	child := &page[V]{owner: p.owner, ownSlots: true, depth: p.depth + 1, shortest: longKey, slots: make([]slot[V], 0, count)}
	for i, s := range p.slots[end-count : end] {
		child.insert(i, s.item)
	}
	// A fresh slice, since most pages never fill again.
	p.slots = slices.Concat(p.slots[:end-count], p.slots[end:])
	p.count(childKey(nibble), -count)
	if p.below == nil {
		p.below = new([16]*page[V])
	}
	p.below[nibble], p.children = child, p.children|1<<nibble
	return child
}
