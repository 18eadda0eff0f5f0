package eidtree

import (
	"encoding/binary"
	"math/bits"

	"github.com/lispms/lispms/lisp"
)

const (
	// pageLimit trades the depth of a lookup against the bytes that a change copies.
	pageLimit = 64

	keyBits = 56
	// longKey is the length of a key whose prefix goes on beyond keyBits.
	longKey = keyBits + 1
)

// table is the radix key of an instance and a family.
type table [5]byte

func tableOf(e *lisp.EID) (t table) {
	binary.BigEndian.PutUint32(t[:], e.Instance())
	t[4] = uint8(e.Family())
	return t
}

// slot has for an item the next keyBits of its address and its remaining
// length, so that a search reads no item but the one it finds.
type slot[V any] struct {
	key  uint64
	item *Item[V]
}

// page holds, in order, the items below one path of nibbles that no deeper page
// holds. No page is without items and children. It fills one cache line.
type page[V any] struct {
	slots []slot[V]
	below *[16]*page[V]
	owner *owner
	// ends counts the slots up to and including those of each next nibble.
	ends     [16]uint8
	children uint16 // bit n: below[n] is a page
	depth    uint8  // in nibbles
	shortest uint8  // no key is shorter than this
	// ownSlots means that no other version of the page shares them.
	ownSlots bool
}

func (p *page[V]) keyOf(e *lisp.EID) uint64 {
	offset := 4 * int(p.depth)
	return e.BitsAt(offset)&^0xff | uint64(min(e.Bits()-offset, longKey))
}

// child returns the deeper page that a key belongs to, or nil.
func (p *page[V]) child(key uint64) *page[V] {
	if p.children>>(key>>60)&1 == 0 || uint8(key) < 4 {
		return nil
	}
	return p.below[key>>60]
}

// deepest returns the last page on the path of e, and the key that e has there.
func (p *page[V]) deepest(e *lisp.EID) (*page[V], uint64) {
	for {
		key := p.keyOf(e)
		next := p.child(key)
		if next == nil {
			return p, key
		}
		p = next
	}
}

// near returns the range of the slots that have the same next nibble as a key.
func (p *page[V]) near(key uint64) (low, high int) {
	if nibble := key >> 60; nibble > 0 {
		low = int(p.ends[nibble-1])
	}
	return low, int(p.ends[key>>60])
}

// after returns the number of items that sort before e or are e.
func (p *page[V]) after(key uint64, e *lisp.EID) int {
	low, high := p.near(key)
	for low < high {
		middle := int(uint(low+high) / 2)
		if s := &p.slots[middle]; s.key < key || s.key == key && (uint8(key) != longKey || s.item.EID.Compare(*e) <= 0) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// find returns the index at which e is or belongs.
func (p *page[V]) find(key uint64, e *lisp.EID) (index int, found bool) {
	i := p.after(key, e)
	if i > 0 && p.slots[i-1].key == key && (uint8(key) != longKey || p.slots[i-1].item.EID == *e) {
		return i - 1, true
	}
	return i, false
}

// longest is Tree.Longest for this page and those below it.
func (p *page[V]) longest(e *lisp.EID) (item *Item[V], mayNest bool) {
	key := p.keyOf(e)
	if child := p.child(key); child != nil {
		if item, mayNest = child.longest(e); item != nil {
			return item, mayNest
		}
	}
	for i := p.after(key, e) - 1; i >= 0; i-- {
		s := &p.slots[i]
		common := uint8(min(bits.LeadingZeros64(s.key^key), keyBits))
		if uint8(s.key) <= common || common == keyBits && s.item.EID.Contains(*e) {
			return s.item, p.mayNest(i)
		}
		if common < min(p.shortest, keyBits) {
			break // earlier items have no more in common with e
		}
	}
	return nil, false
}

// mayNest reports false only if the item at i has no more-specifics.
func (p *page[V]) mayNest(i int) bool {
	key := p.slots[i].key
	length := int(uint8(key))
	if length < 4 && p.children != 0 {
		return true
	}
	return i+1 < len(p.slots) && bits.LeadingZeros64(key^p.slots[i+1].key) >= min(length, keyBits)
}

// ascend visits the items of a page and of those below it. from is on the page's
// path, or nil for no lower bound.
func (p *page[V]) ascend(from *lisp.EID, visit func(*Item[V]) bool) bool {
	i, children := 0, p.children
	var bounded *page[V]
	if from != nil {
		key := p.keyOf(from)
		i, _ = p.find(key, from)
		children, bounded = children&^(1<<(key>>60)-1), p.child(key)
	}
	for ; ; children &= children - 1 {
		nibble := bits.TrailingZeros16(children)
		for ; i < len(p.slots) && (children == 0 || p.slots[i].key < childKey(nibble)); i++ {
			if !visit(p.slots[i].item) {
				return false
			}
		}
		if children == 0 {
			return true
		}
		if p.below[nibble] != bounded {
			from = nil
		}
		if !p.below[nibble].ascend(from, visit) {
			return false
		}
	}
}

// childKey is the lowest key that belongs to the child for a nibble.
func childKey(nibble int) uint64 { return uint64(nibble)<<60 | 4 }
