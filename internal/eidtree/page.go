package eidtree

import (
	"math/bits"
	"slices"
	"unsafe"

	"github.com/lispms/lispms/lisp"
)

// A page splits once it has more than pageLimit items, with more than bucketLimit in one bucket. Large
// pages spread their own cost over many items, and small buckets are quick to search and copy.
const (
	pageLimit   = 192 // with room to spare in a uint8
	bucketLimit = 32
)

// slot keeps a key beside its item, so that a search reads no item but the one it finds.
type slot[V any] struct {
	key  slotKey
	item *Item[V]
}

// bucket is the slots of a page whose keys begin with the same nibble, in order.
// It never changes, so the versions of a page share the buckets that they have in common.
type bucket[V any] []slot[V]

// after returns the number of items that sort before e or are e. key is e's key in the page.
func (b bucket[V]) after(key slotKey, e *lisp.EID) int {
	low, high := 0, len(b)
	for low < high {
		middle := int(uint(low+high) / 2)
		s := &b[middle]
		if s.key < key || s.key == key && (key.length() != longLength || s.item.EID.Compare(*e) <= 0) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// page holds the items that begin with its key and belong to none
// of its children. It has at least one item or child.
type page[V any] struct {
	// sizes and starts are the 16 buckets. As slices they would make a page, which
	// each change copies, more than twice as large. Only bucket and setBucket use starts.
	sizes    [16]uint8
	children uint16 // bit n is set if there is a child page for nibble n
	depth    uint8  // the number of nibbles in its key
	shortest uint8  // no slot's key is shorter than this
	starts   [16]*slot[V]
	owner    *owner
}

func (p *page[V]) bucket(nibble int) bucket[V] {
	return unsafe.Slice(p.starts[nibble], p.sizes[nibble])
}

func (p *page[V]) setBucket(nibble int, b bucket[V]) {
	p.sizes[nibble] = uint8(len(b))
	p.starts[nibble] = nil
	if len(b) > 0 {
		p.starts[nibble] = &b[0]
	}
}

func (p *page[V]) len() (items int) {
	for _, size := range p.sizes {
		items += int(size)
	}
	return items
}

func (p *page[V]) isEmpty() bool { return p.len() == 0 && p.children == 0 }

// deepCopy returns a page that shares only the items with p.
func (p *page[V]) deepCopy(o *owner) *page[V] {
	clone := *p
	clone.owner = o
	for nibble := range 16 {
		clone.setBucket(nibble, slices.Clone(p.bucket(nibble)))
	}
	return &clone
}

func (p *page[V]) keyOf(e *lisp.EID) slotKey { return keyAt(e, int(p.depth)) }

// position is a place in a page.
type position struct{ nibble, index int }

// find returns the position at which e is or belongs, and e's item if it is there.
func (p *page[V]) find(e *lisp.EID) (position, *Item[V]) {
	key := p.keyOf(e)
	b := p.bucket(key.nibble())
	i := b.after(key, e)
	if i > 0 && b[i-1].key == key && (key.length() != longLength || b[i-1].item.EID == *e) {
		return position{key.nibble(), i - 1}, b[i-1].item
	}
	return position{key.nibble(), i}, nil
}

// longest is Tree.Longest for the items of this page.
func (p *page[V]) longest(e *lisp.EID) (item *Item[V], mayNest bool) {
	key := p.keyOf(e)
	for {
		item, mayNest = p.longestInBucket(key, e)
		if item != nil || p.shortest >= 4 || key.nibble() == 0 {
			return item, mayNest
		}
		// An earlier bucket may have a prefix that ends before the last bit that is set in the nibble.
		key = key.truncate(3 - bits.TrailingZeros(uint(key.nibble())))
	}
}

// longestInBucket searches the bucket of key, which stands for e or a prefix around it.
func (p *page[V]) longestInBucket(key slotKey, e *lisp.EID) (item *Item[V], mayNest bool) {
	// A prefix sorts before all that it contains, so the search goes backwards from e.
	b := p.bucket(key.nibble())
	i := b.after(key, e) - 1
	for i >= 0 {
		s := &b[i]
		common := min(bits.LeadingZeros64(uint64(s.key^key)), slotBits)
		switch {
		case s.key.length() <= common, common == slotBits && s.item.EID.Contains(*e):
			return s.item, p.mayNest(b[i:])
		case common == slotBits:
			i--
		case common < int(p.shortest):
			return nil, false
		default:
			// An earlier item that contains e contains this one too, so it has at most their common bits.
			i = b.after(key.truncate(common), e) - 1
		}
	}
	return nil, false
}

// mayNest takes the rest of a bucket, and reports false only if its first item has no more-specifics.
func (p *page[V]) mayNest(rest bucket[V]) bool {
	key := rest[0].key
	if key.length() < 4 {
		return p.children != 0 || p.len() > 1
	}
	if len(rest) == 1 {
		return false
	}
	common := bits.LeadingZeros64(uint64(key ^ rest[1].key))
	return common >= min(key.length(), slotBits)
}

// neighbours returns the last item that sorts before e or is e, and the first after e. Either may be nil.
func (p *page[V]) neighbours(e *lisp.EID) (before, after *Item[V]) {
	key := p.keyOf(e)
	own := p.bucket(key.nibble())
	i := own.after(key, e)
	earlier := own[:i]
	for nibble := key.nibble() - 1; nibble >= 0 && len(earlier) == 0; nibble-- {
		earlier = p.bucket(nibble)
	}
	if len(earlier) > 0 {
		before = earlier[len(earlier)-1].item
	}
	later := own[i:]
	for nibble := key.nibble() + 1; nibble < 16 && len(later) == 0; nibble++ {
		later = p.bucket(nibble)
	}
	if len(later) > 0 {
		after = later[0].item
	}
	return before, after
}

// insert, replace, remove, fill and split change the page, so they are only for its owner.
func (p *page[V]) insert(at position, item *Item[V]) {
	key := p.keyOf(&item.EID)
	old := p.bucket(at.nibble)
	b := make(bucket[V], len(old)+1)
	copy(b, old[:at.index])
	b[at.index] = slot[V]{key, item}
	copy(b[at.index+1:], old[at.index:])
	p.setBucket(at.nibble, b)
	p.shortest = min(p.shortest, uint8(key.length()))
}

func (p *page[V]) replace(at position, item *Item[V]) {
	b := slices.Clone(p.bucket(at.nibble))
	b[at.index].item = item
	p.setBucket(at.nibble, b)
}

func (p *page[V]) remove(at position) {
	b := p.bucket(at.nibble)
	p.setBucket(at.nibble, slices.Concat(b[:at.index], b[at.index+1:]))
}

// fill gives an empty page copies of sorted slots.
func (p *page[V]) fill(slots []slot[V]) {
	p.shortest = longLength
	var sizes [16]int
	for _, s := range slots {
		p.shortest = min(p.shortest, uint8(s.key.length()))
		sizes[s.key.nibble()]++
	}
	for nibble, size := range sizes {
		p.setBucket(nibble, slices.Clone(slots[:size]))
		slots = slots[size:]
	}
}

func overflows(pageSize, bucketSize int) bool {
	return pageSize > pageLimit && bucketSize > bucketLimit
}

func (p *page[V]) overflows() bool { return overflows(p.len(), int(slices.Max(p.sizes[:]))) }

// split moves the largest bucket to a new child. It returns that, and one of its EIDs.
func (p *page[V]) split() (*page[V], *lisp.EID) {
	nibble := slices.Index(p.sizes[:], slices.Max(p.sizes[:]))
	b := p.bucket(nibble)
	// Prefixes that end inside the nibble come first, and stay.
	staying := slices.IndexFunc(b, func(s slot[V]) bool { return s.key.length() >= 4 })
	p.setBucket(nibble, slices.Clone(b[:staying]))
	p.children |= 1 << nibble

	child := &page[V]{owner: p.owner, depth: p.depth + 1}
	moving := slices.Clone(b[staying:])
	descend(moving, int(child.depth))
	child.fill(moving)
	return child, &moving[0].item.EID
}

// descend gives slots their keys in the child page, which is at depth.
func descend[V any](slots []slot[V], depth int) {
	for i, s := range slots {
		if s.key.length() == longLength {
			slots[i].key = keyAt(&s.item.EID, depth) // only the item has the bits that follow
		} else {
			slots[i].key = (s.key&^0xff)<<4 | slotKey(s.key.length()-4)
		}
	}
}
