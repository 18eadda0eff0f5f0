package eidtree

import (
	"math/bits"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// pageLimit is the most items in a page. Larger pages spread the cost of a radix
// leaf over more items, but a change copies its whole page. It must be below 255.
const pageLimit = 192

// slot keeps a key beside its item, so that a search reads no item but the one it finds.
type slot[V any] struct {
	key  slotKey
	item *Item[V]
}

// page is a leaf of the radix tree. It holds, in order, the items that begin with
// its key and belong to none of its children. It has at least one item or child.
type page[V any] struct {
	slots []slot[V]
	owner *owner
	// ends[n] is the number of slots whose first nibble is n or less.
	ends     [16]uint8
	children uint16 // bit n is set if there is a child page for nibble n
	depth    uint8  // the number of nibbles in its radix key
	shortest uint8  // no slot's key is shorter than this
}

func (p *page[V]) keyOf(e *lisp.EID) slotKey {
	offset := 4 * int(p.depth)
	length := min(e.Bits()-offset, longLength)
	return slotKey(e.BitsAt(offset)&^0xff) | slotKey(length)
}

// sameNibble returns the range of the slots whose keys begin with the same nibble as key.
func (p *page[V]) sameNibble(key slotKey) (low, high int) {
	nibble := key.nibble()
	if nibble > 0 {
		low = int(p.ends[nibble-1])
	}
	return low, int(p.ends[nibble])
}

// after returns the number of items that sort before e or are e. key is keyOf(e).
func (p *page[V]) after(key slotKey, e *lisp.EID) int {
	low, high := p.sameNibble(key)
	for low < high {
		middle := int(uint(low+high) / 2)
		s := &p.slots[middle]
		if s.key < key || s.key == key && (key.length() != longLength || s.item.EID.Compare(*e) <= 0) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// find returns the index at which e is or belongs.
func (p *page[V]) find(e *lisp.EID) (index int, found bool) {
	key := p.keyOf(e)
	i := p.after(key, e)
	if i > 0 && p.slots[i-1].key == key && (key.length() != longLength || p.slots[i-1].item.EID == *e) {
		return i - 1, true
	}
	return i, false
}

// longest is Tree.Longest for the items of this page.
func (p *page[V]) longest(e *lisp.EID) (item *Item[V], mayNest bool) {
	if len(p.slots) == 0 {
		return nil, false
	}
	// A prefix sorts before all that it contains, so the search goes backwards from e.
	key := p.keyOf(e)
	i := p.after(key, e) - 1
	for i >= 0 {
		s := &p.slots[i]
		common := min(bits.LeadingZeros64(uint64(s.key^key)), slotBits)
		switch {
		case s.key.length() <= common, common == slotBits && s.item.EID.Contains(*e):
			return s.item, p.mayNest(i)
		case common == slotBits:
			i--
		case common < int(p.shortest):
			return nil, false
		default:
			// An earlier item that contains e contains this one too, so it has at most their common bits.
			i = p.after(key.truncate(common), e) - 1
		}
	}
	return nil, false
}

// mayNest reports false only if the item at i has no more-specifics.
func (p *page[V]) mayNest(i int) bool {
	key := p.slots[i].key
	if key.length() < 4 && p.children != 0 {
		return true
	}
	if i+1 == len(p.slots) {
		return false
	}
	common := bits.LeadingZeros64(uint64(key ^ p.slots[i+1].key))
	return common >= min(key.length(), slotBits)
}

// insert, remove and split change the page, so they are only for its owner.
func (p *page[V]) insert(i int, item *Item[V]) {
	key := p.keyOf(&item.EID)
	if len(p.slots) == cap(p.slots) {
		// Doubling, as append does, would leave much of a large table's memory unused.
		p.copySlots(min(len(p.slots)/4, pageLimit-len(p.slots)) + 1)
	}
	p.slots = slices.Insert(p.slots, i, slot[V]{key, item})
	p.shortest = min(p.shortest, uint8(key.length()))
	p.adjustEnds(key.nibble(), 1)
}

// copySlots gives the page slots of its own, with room for some more.
func (p *page[V]) copySlots(room int) {
	slots := make([]slot[V], len(p.slots)+room)
	n := copy(slots, p.slots)
	p.slots = slots[:n]
}

func (p *page[V]) remove(i int) {
	p.adjustEnds(p.slots[i].key.nibble(), -1)
	p.slots = slices.Delete(p.slots, i, i+1)
}

func (p *page[V]) adjustEnds(nibble, change int) {
	for ; nibble < 16; nibble++ {
		p.ends[nibble] += uint8(change)
	}
}

// split moves the items with the most common first nibble to a new child, and returns that.
func (p *page[V]) split() *page[V] {
	var counts [16]int
	for _, s := range p.slots {
		if s.key.length() >= 4 {
			counts[s.key.nibble()]++
		}
	}
	count := slices.Max(counts[:])
	nibble := slices.Index(counts[:], count)
	end := int(p.ends[nibble])
	start := end - count

	child := &page[V]{owner: p.owner, depth: p.depth + 1, shortest: longLength, slots: make([]slot[V], 0, count)}
	for i, s := range p.slots[start:end] {
		child.insert(i, s.item)
	}
	// A new slice frees the room of the moved items, since most pages never fill again.
	p.slots = slices.Concat(p.slots[:start], p.slots[end:])
	p.adjustEnds(nibble, -count)
	p.children |= 1 << nibble
	return child
}
