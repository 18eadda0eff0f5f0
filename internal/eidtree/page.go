package eidtree

import (
	"encoding/binary"
	"math/bits"

	"github.com/lispms/lispms/lisp"
)

const (
	// pageLimit trades the depth of a lookup against the bytes that a change copies.
	pageLimit = 192

	tableLen = 5 // instance and family
	maxDepth = 62

	keyBits = 56
	// longKey is the length of a key whose prefix goes on beyond keyBits.
	longKey = keyBits + 1
)

// path is a radix key: the table, then one byte for each nibble of the address.
type path [tableLen + maxDepth]byte

// set fills in the path of e's whole nibbles and returns it.
func (p *path) set(e *lisp.EID) []byte {
	binary.BigEndian.PutUint32(p[:], e.Instance())
	p[4] = uint8(e.Family())
	depth := e.Bits() / 4
	var word uint64
	for i := range depth {
		if i%16 == 0 {
			word = e.BitsAt(4 * i)
		}
		p[tableLen+i], word = uint8(word>>60), word<<4
	}
	return p[:tableLen+depth]
}

// page holds, in order, the items below one path that no deeper page holds. A
// child is always one nibble deeper, and no page is without items and children.
type page[V any] struct {
	// keys has for each item the next keyBits of its address and its remaining
	// length, so that a search reads no item but the one it finds.
	keys     []uint64
	items    []*Item[V]
	owner    *owner
	children uint16 // bit n: there is a page for the next nibble n
	depth    uint8  // in nibbles
	shortest uint8  // no key is shorter than this
}

func (p *page[V]) keyOf(e *lisp.EID) uint64 {
	offset := 4 * int(p.depth)
	return e.BitsAt(offset)&^0xff | uint64(min(e.Bits()-offset, longKey))
}

// after returns the number of items that sort before e or are e.
func (p *page[V]) after(key uint64, e *lisp.EID) int {
	low, high := 0, len(p.keys)
	for low < high {
		middle := int(uint(low+high) / 2)
		if k := p.keys[middle]; k < key || k == key && (uint8(key) != longKey || p.items[middle].EID.Compare(*e) <= 0) {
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
	if i > 0 && p.keys[i-1] == key && (uint8(key) != longKey || p.items[i-1].EID == *e) {
		return i - 1, true
	}
	return i, false
}

// longest returns the index of the longest item that contains e, or -1.
func (p *page[V]) longest(e *lisp.EID) int {
	key := p.keyOf(e)
	for i := p.after(key, e) - 1; i >= 0; i-- {
		k := p.keys[i]
		common := uint8(min(bits.LeadingZeros64(k^key), keyBits))
		switch length := uint8(k); {
		case length <= common, common == keyBits && p.items[i].EID.Contains(*e):
			return i
		case common < min(p.shortest, keyBits):
			return -1 // earlier items have no more in common with e
		}
	}
	return -1
}

// mayNest reports false only if the item at i has no more-specifics.
func (p *page[V]) mayNest(i int) bool {
	key := p.keys[i]
	length := int(uint8(key))
	if length < 4 && p.children != 0 {
		return true
	}
	return i+1 < len(p.keys) && bits.LeadingZeros64(key^p.keys[i+1]) >= min(length, keyBits)
}

// childKey is the lowest key that belongs to the child for a nibble.
func childKey(nibble int) uint64 { return uint64(nibble)<<60 | 4 }
