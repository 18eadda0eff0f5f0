// Package eidtree is an immutable ordered set of EID prefixes with
// longest-prefix lookup. Reading takes no lock and allocates nothing.
//
// A radix node costs hundreds of bytes and a cache miss, so the radix tree
// holds pages of prefixes rather than prefixes. A page that overflows hands its
// busiest next nibble to a new page. The tree is thus as deep as the table is
// dense, whatever the family or the lengths.
package eidtree

import (
	"math/bits"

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
	pages *iradix.Tree[*page[V]]
	root  *iradix.Node[*page[V]]
	size  int
}

// Len returns the number of items.
func (t *Tree[V]) Len() int { return t.size }

// deepest returns the last page on a path, or nil.
func (t *Tree[V]) deepest(key []byte) *page[V] {
	if t.root == nil {
		return nil
	}
	_, p, _ := t.root.LongestPrefix(key)
	return p
}

// Get returns the item for exactly e, or nil.
func (t *Tree[V]) Get(e lisp.EID) *Item[V] {
	var buffer path
	if p := t.deepest(buffer.set(&e)); p != nil {
		if i, found := p.find(&e); found {
			return p.items[i]
		}
	}
	return nil
}

// Longest returns the longest item that contains e, or nil. If mayNest is
// false, that item has no more-specifics.
func (t *Tree[V]) Longest(e lisp.EID) (item *Item[V], mayNest bool) {
	var buffer path
	key := buffer.set(&e)
	for p := t.deepest(key); p != nil; p = t.deepest(key[:tableLen+int(p.depth)-1]) {
		if i := p.longest(&e); i >= 0 {
			return p.items[i], p.mayNest(i)
		}
	}
	return nil, false
}

// Clearance returns the length of the widest prefix around a single address
// that lies inside every item containing the address and holds no other item.
func (t *Tree[V]) Clearance(address lisp.EID) int {
	var buffer path
	p := t.deepest(buffer.set(&address))
	if p == nil {
		return 0
	}
	// Whatever is in a shallower page parts from the address sooner.
	length := 0
	key := p.keyOf(&address)
	for children := p.children; children != 0; children &= children - 1 {
		length = max(length, 4*int(p.depth)+bits.LeadingZeros64(key^childKey(bits.TrailingZeros16(children)))+1)
	}
	i := p.after(key, &address)
	for _, neighbour := range p.items[max(i-1, 0):min(i+1, len(p.items))] {
		length = max(length, min(neighbour.EID.CommonBits(address)+1, neighbour.EID.Bits()))
	}
	return min(length, address.Bits())
}

// Within calls visit for e and its more-specifics, in order, until it returns false.
func (t *Tree[V]) Within(e lisp.EID, visit func(*Item[V]) bool) {
	var buffer path
	if p := t.deepest(buffer.set(&e)); p != nil {
		t.ascend(p, &buffer, &e, func(item *Item[V]) bool { return e.Contains(item.EID) && visit(item) })
	}
}

// From calls visit for every item that does not sort before e, in order, until
// it returns false. The zero EID sorts first.
func (t *Tree[V]) From(e lisp.EID, visit func(*Item[V]) bool) {
	if t.root == nil {
		return
	}
	var buffer path
	first := [tableLen]byte(buffer.set(&e))
	for seek := first[:]; ; {
		tables := t.root.Iterator()
		tables.SeekLowerBound(seek)
		table, top, ok := tables.Next()
		if !ok {
			return
		}
		from := &e
		if [tableLen]byte(table) != first {
			from = nil
		}
		copy(buffer[:], table)
		if !t.ascend(top, &buffer, from, visit) {
			return
		}
		seek = append(append(seek[:0:0], table...), 16) // after every nibble
	}
}

// ascend visits a page and those below it. buffer begins with the page's path,
// as does from, which is nil for no lower bound.
func (t *Tree[V]) ascend(p *page[V], buffer *path, from *lisp.EID, visit func(*Item[V]) bool) bool {
	i, children, bounded := 0, p.children, -1
	if from != nil {
		key := p.keyOf(from)
		i, _ = p.find(from)
		children &^= 1<<(key>>60) - 1
		if uint8(key) >= 4 {
			bounded = int(key >> 60)
		}
	}
	for ; ; children &= children - 1 {
		nibble := bits.TrailingZeros16(children)
		for ; i < len(p.items) && (children == 0 || p.keys[i] < childKey(nibble)); i++ {
			if !visit(p.items[i]) {
				return false
			}
		}
		if children == 0 {
			return true
		}
		if nibble != bounded {
			from = nil
		}
		end := tableLen + int(p.depth)
		buffer[end] = uint8(nibble)
		if !t.ascend(t.deepest(buffer[:end+1]), buffer, from, visit) {
			return false
		}
	}
}
