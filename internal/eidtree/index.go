package eidtree

import (
	"runtime"

	"github.com/lispms/lispms/lisp"
)

// index leads from an address to its leaf with one load for each nibble, where the
// radix tree needs several and a search. It has every leaf but the top one of each
// table, so a small table costs it nothing.
type index[V any] struct {
	tables radix[*indexNode[V]]
}

// indexNode has a link for each leaf whose key is one nibble longer than that of one leaf.
type indexNode[V any] struct {
	links [16]link[V]
	owner *owner
}

type link[V any] struct {
	leaf *leaf[V]
	next *indexNode[V] // nil if there is no leaf below that one
}

// top returns the first node of e's table, or nil.
func (x *index[V]) top(e *lisp.EID) *indexNode[V] {
	if x.tables.root == nil {
		return nil
	}
	var buffer [tableKeyLen]byte
	node, _ := x.tables.root.Get(radixKey(buffer[:0], e, 0))
	return node
}

// leafOf is Tree.leafOf, but returns nil for the top leaf of a table.
func (x *index[V]) leafOf(e *lisp.EID) (l *leaf[V]) {
	node := x.top(e)
	for depth := 0; node != nil && depth < e.Bits()/4; depth++ {
		link := &node.links[nibbleAt(e, depth)]
		if link.leaf != nil {
			l = link.leaf
		}
		node = link.next
	}
	return l
}

// set follows a change of the radix tree, which now has l under key. l is nil if the key was deleted.
func (x *index[V]) set(key []byte, l *leaf[V], o *owner) {
	table := key[:tableKeyLen]
	nibbles := key[tableKeyLen:]
	if len(nibbles) == 0 {
		return
	}
	var old *indexNode[V]
	if x.tables.root != nil {
		old, _ = x.tables.root.Get(table)
	}
	top := old.with(nibbles, l, o)
	if top == nil {
		x.tables.delete(table)
	} else if top != old {
		x.tables.insert(table, top)
	}
}

// with returns a node like n in which the nibbles lead to l. It changes only nodes
// that o owns, and copies the others. A nil node is one without links.
func (n *indexNode[V]) with(nibbles []byte, l *leaf[V], o *owner) *indexNode[V] {
	if n == nil {
		n = &indexNode[V]{owner: o}
	} else if n.owner != o {
		n = &indexNode[V]{owner: o, links: n.links}
	}
	first := &n.links[nibbles[0]]
	if len(nibbles) == 1 {
		first.leaf = l
	} else {
		first.next = first.next.with(nibbles[1:], l, o)
	}
	if l == nil && n.links == [16]link[V]{} {
		return nil
	}
	return n
}

// MaxPrefetch is the most EIDs that Prefetch takes.
const MaxPrefetch = 64

// Prefetch brings what the lookups of several EIDs will read into the processor's
// cache. It takes each step for all of them before the next, so that their cache
// misses overlap. It sets candidates[i] to the item that most likely contains
// eids[i], or nil, so that the caller can prefetch its value too.
func (t *Tree[V]) Prefetch(eids []lisp.EID, candidates *[MaxPrefetch]*Item[V]) {
	var buffer [MaxPrefetch]*page[V]
	pages := buffer[:len(eids)]
	t.findPages(eids, pages)

	// Go has no prefetch instruction, so these loops add up values from the memory
	// they want. They branch little on those values, which keeps many loads in flight.
	var sum slotKey
	for _, p := range pages {
		if p != nil {
			sum += slotKey(p.depth)
		}
	}
	var keys [MaxPrefetch]slotKey
	var buckets [MaxPrefetch]bucket[V]
	for i, p := range pages {
		if p != nil {
			keys[i] = p.keyOf(&eids[i])
			buckets[i] = p.bucket(keys[i].nibble())
		}
	}
	for _, b := range buckets[:len(eids)] {
		const slotsPerCacheLine = 4
		last := min(len(b)-1, bucketLimit)
		for j := 0; j < last; j += slotsPerCacheLine {
			sum += b[j].key
		}
		if last >= 0 {
			sum += b[last].key
		}
	}
	runtime.KeepAlive(sum)

	for i, b := range buckets[:len(eids)] {
		candidates[i] = nil
		after := b.after(keys[i], &eids[i])
		if after > 0 {
			candidates[i] = b[after-1].item
		}
	}
}

// findPages is pageOf for several EIDs, one depth at a time.
func (t *Tree[V]) findPages(eids []lisp.EID, pages []*page[V]) {
	var nodes [MaxPrefetch]*indexNode[V]
	for i := range eids {
		if i > 0 && eids[i].Instance() == eids[i-1].Instance() && eids[i].Family() == eids[i-1].Family() {
			nodes[i] = nodes[i-1]
		} else {
			nodes[i] = t.index.top(&eids[i])
		}
	}
	var leaves [MaxPrefetch]*leaf[V]
	var links [MaxPrefetch]link[V]
	for depth := range t.depth {
		for i := range eids {
			links[i] = link[V]{}
			if nodes[i] != nil && depth < eids[i].Bits()/4 {
				links[i] = nodes[i].links[nibbleAt(&eids[i], depth)]
			}
		}
		deeper := false
		for i, l := range links[:len(eids)] {
			if l.leaf != nil {
				leaves[i] = l.leaf
			}
			nodes[i] = l.next
			deeper = deeper || l.next != nil
		}
		if !deeper {
			break
		}
	}
	for i := range eids {
		if leaves[i] == nil {
			leaves[i] = t.leafOf(&eids[i])
		}
		pages[i] = leaves[i].pageOf(&eids[i])
	}
}
