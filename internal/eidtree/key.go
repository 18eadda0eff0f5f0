package eidtree

import (
	"encoding/binary"

	"github.com/lispms/lispms/lisp"
)

const (
	// tableKeyLen is the size of the instance ID and the family, which begin every radix key.
	tableKeyLen = 5
	// maxDepth is the number of nibbles in the longest EID, which is a name.
	maxDepth = 62
)

// keyBuffer has room for any radix key, so that a lookup can keep its key on the stack.
type keyBuffer [tableKeyLen + maxDepth + 1]byte

// radixKey appends the key of a page: e's table, and the first depth nibbles of its address.
func radixKey(b []byte, e *lisp.EID, depth int) []byte {
	b = binary.BigEndian.AppendUint32(b, e.Instance())
	b = append(b, uint8(e.Family()))
	for i := range depth {
		b = append(b, nibbleAt(e, i))
	}
	return b
}

func nibbleAt(e *lisp.EID, depth int) uint8 { return uint8(e.BitsAt(4*depth) >> 60) }

const (
	// slotBits is how many address bits a slotKey holds.
	slotBits = 56
	// longLength is the length in the slotKey of a prefix that goes on beyond slotBits.
	longLength = slotBits + 1
)

// slotKey stands for a prefix inside a page. Its upper 56 bits are the address bits
// that follow the page's own, and its low byte says how many of them count. Keys
// sort as their prefixes do, except that two of longLength may be equal.
type slotKey uint64

// keyAt returns e's key in a page at that depth.
func keyAt(e *lisp.EID, depth int) slotKey {
	offset := 4 * depth
	length := min(e.Bits()-offset, longLength)
	return slotKey(e.BitsAt(offset)&^0xff) | slotKey(length)
}

func (k slotKey) length() int { return int(uint8(k)) }

func (k slotKey) nibble() int { return int(k >> 60) }

// truncate returns the key of the covering prefix of that length.
func (k slotKey) truncate(length int) slotKey { return k&^(^slotKey(0)>>length) | slotKey(length) }

// childKey is the lowest key that belongs to the child page for a nibble.
func childKey(nibble int) slotKey { return slotKey(nibble)<<60 | 4 }
