// Package eidtree is an immutable ordered set of EID prefixes with
// longest-prefix lookup. Reading takes no lock and allocates nothing.
//
// A radix node costs hundreds of bytes and several cache misses, so the radix tree
// only finds the table of an instance and a family. A table is a trie of pages: a
// page that overflows hands its busiest next nibble to a new one. It is thus as
// deep as the table is dense, whatever the family or the lengths.
package eidtree

import (
	"math/bits"
	"runtime"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/lisp"
)

// Item is a prefix and its value. Its EID must not change once it is in a tree.
type Item[V any] struct {
	EID   lisp.EID
	Value V
}

// Tree is one version of a set. The zero Tree is empty.
type Tree[V any] struct {
	tables *iradix.Tree[*page[V]]
	root   *iradix.Node[*page[V]]
	size   int
}

// Len returns the number of items.
func (t *Tree[V]) Len() int { return t.size }

// top returns the first page of e's table, or nil.
func (t *Tree[V]) top(e *lisp.EID) *page[V] {
	if t.size == 0 {
		return nil
	}
	key := tableOf(e)
	p, _ := t.root.Get(key[:])
	return p
}

// Get returns the item for exactly e, or nil.
func (t *Tree[V]) Get(e lisp.EID) *Item[V] {
	if top := t.top(&e); top != nil {
		p, key := top.deepest(&e)
		if i, found := p.find(key, &e); found {
			return p.slots[i].item
		}
	}
	return nil
}

// Longest returns the longest item that contains e, or nil. If mayNest is
// false, that item has no more-specifics.
func (t *Tree[V]) Longest(e lisp.EID) (item *Item[V], mayNest bool) {
	if top := t.top(&e); top != nil {
		return top.longest(&e)
	}
	return nil, false
}

// Clearance returns the length of the widest prefix around a single address
// that lies inside every item containing the address and holds no other item.
func (t *Tree[V]) Clearance(address lisp.EID) int {
	top := t.top(&address)
	if top == nil {
		return 0
	}
	// Whatever is in a shallower page parts from the address sooner.
	length := 0
	p, key := top.deepest(&address)
	for children := p.children; children != 0; children &= children - 1 {
		length = max(length, 4*int(p.depth)+bits.LeadingZeros64(key^childKey(bits.TrailingZeros16(children)))+1)
	}
	i := p.after(key, &address)
	for _, neighbour := range p.slots[max(i-1, 0):min(i+1, len(p.slots))] {
		length = max(length, min(neighbour.item.EID.CommonBits(address)+1, neighbour.item.EID.Bits()))
	}
	return min(length, address.Bits())
}

// Within calls visit for e and its more-specifics, in order, until it returns false.
func (t *Tree[V]) Within(e lisp.EID, visit func(*Item[V]) bool) {
	if top := t.top(&e); top != nil {
		p, _ := top.deepest(&e)
		p.ascend(&e, func(item *Item[V]) bool { return e.Contains(item.EID) && visit(item) })
	}
}

// From calls visit for every item that does not sort before e, in order, until
// it returns false. The zero EID sorts first.
func (t *Tree[V]) From(e lisp.EID, visit func(*Item[V]) bool) {
	if t.size == 0 {
		return
	}
	first, tables := tableOf(&e), t.root.Iterator()
	tables.SeekLowerBound(first[:])
	for key, top, ok := tables.Next(); ok; key, top, ok = tables.Next() {
		from := &e
		if table(key) != first {
			from = nil
		}
		if !top.ascend(from, visit) {
			return
		}
	}
}

// Lanes is how many lookups Guess overlaps.
const Lanes = 64

// Guess finds for up to Lanes EIDs the item that most likely contains each, or nil.
// It takes each step for all of them before the next, so that their cache misses
// overlap, and the lookups that follow have few.
func (t *Tree[V]) Guess(eids []lisp.EID, likely *[Lanes]*Item[V]) {
	var pages [Lanes]*page[V]
	var keys [Lanes]uint64
	for i := range eids {
		if i > 0 && eids[i].Instance() == eids[i-1].Instance() && eids[i].Family() == eids[i-1].Family() {
			pages[i] = pages[i-1]
		} else {
			pages[i] = t.top(&eids[i])
		}
	}
	var touched uint64
	for deeper := true; deeper; {
		deeper = false
		for i, p := range pages[:len(eids)] {
			if p != nil {
				keys[i] = p.keyOf(&eids[i])
				if child := p.child(keys[i]); child != nil {
					pages[i], deeper = child, true
				}
			}
		}
		// A loop without a branch on what it loads keeps many loads in flight.
		for _, p := range pages[:len(eids)] {
			if p != nil {
				touched += uint64(p.children)
			}
		}
	}
	for i, p := range pages[:len(eids)] {
		if p != nil && len(p.slots) > 0 {
			low, high := p.near(keys[i])
			touched += p.slots[max(low-1, 0)].key + p.slots[(low+high-1)/2].key + p.slots[min(high, len(p.slots)-1)].key
		}
	}
	runtime.KeepAlive(touched)
	for i, p := range pages[:len(eids)] {
		if likely[i] = nil; p != nil {
			if after := p.after(keys[i], &eids[i]); after > 0 {
				likely[i] = p.slots[after-1].item
			}
		}
	}
}
