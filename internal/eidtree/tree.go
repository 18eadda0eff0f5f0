package eidtree

import (
	"math/bits"

	"github.com/lispms/lispms/lisp"
)

// Item is a prefix and its value. Its EID must not change once it is in a tree.
type Item[V any] struct {
	EID   lisp.EID
	Value V
}

// Tree is one version of a set. The zero Tree is empty.
type Tree[V any] struct {
	leaves radix[*leaf[V]]
	index  index[V]
	size   int
	// depth is at least that of the deepest leaf. A lookup needs no more nibbles in its key.
	depth int
	// endDepths has bit n set if the tree has ever held a prefix of 4n to 4n+3 bits.
	endDepths uint64
}

// Len returns the number of items.
func (t *Tree[V]) Len() int { return t.size }

// leafOf returns the leaf in which e is or belongs, or nil if e's table is empty.
func (t *Tree[V]) leafOf(e *lisp.EID) *leaf[V] {
	if t.size == 0 {
		return nil
	}
	l := t.index.leafOf(e)
	if l == nil {
		return t.searchLeaf(e)
	}
	return l
}

// searchLeaf is leafOf without the index, for a tree that is not empty.
func (t *Tree[V]) searchLeaf(e *lisp.EID) *leaf[V] {
	var buffer keyBuffer
	key := radixKey(buffer[:0], e, min(e.Bits()/4, t.depth))
	_, l, _ := t.leaves.root.LongestPrefix(key)
	return l
}

// pageOf is leafOf for the page.
func (t *Tree[V]) pageOf(e *lisp.EID) *page[V] { return t.leafOf(e).pageOf(e) }

// Get returns the item for exactly e, or nil.
func (t *Tree[V]) Get(e lisp.EID) *Item[V] {
	p := t.pageOf(&e)
	if p == nil {
		return nil
	}
	_, item := p.find(&e)
	return item
}

// Longest returns the longest item that contains e, or nil. If mayNest is
// false, that item has no more-specifics.
func (t *Tree[V]) Longest(e lisp.EID) (item *Item[V], mayNest bool) {
	if bits.TrailingZeros64(t.endDepths) > e.Bits()/4 {
		return nil, false // all items are longer than e
	}
	p := t.pageOf(&e)
	for p != nil {
		item, mayNest = p.longest(&e)
		if item != nil {
			return item, mayNest
		}
		// A page above this one keeps a prefix that contains e only if the prefix ends
		// inside the page's next nibble. Depths at which no prefix ends are skipped.
		above := t.endDepths & (1<<p.depth - 1)
		if above == 0 {
			break
		}
		shorter := e.Truncate(4 * (bits.Len64(above) - 1))
		p = t.pageOf(&shorter)
	}
	return nil, false
}

// Clearance returns the length of the widest prefix around a single address
// that lies inside every item containing the address and holds no other item.
func (t *Tree[V]) Clearance(address lisp.EID) int {
	p := t.pageOf(&address)
	if p == nil {
		return 0
	}
	// Only this page's children and the address's two neighbours in it matter:
	// all other items have fewer bits in common with the address.
	length := 0
	key := p.keyOf(&address)
	for children := p.children; children != 0; children &= children - 1 {
		child := childKey(bits.TrailingZeros16(children))
		common := 4*int(p.depth) + bits.LeadingZeros64(uint64(key^child))
		length = max(length, common+1)
	}
	before, after := p.neighbours(&address)
	for _, item := range [...]*Item[V]{before, after} {
		if item != nil {
			common := item.EID.CommonBits(address)
			length = max(length, min(common+1, item.EID.Bits()))
		}
	}
	return min(length, address.Bits())
}
