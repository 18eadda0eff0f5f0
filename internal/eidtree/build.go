package eidtree

import (
	"cmp"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// Builder makes a tree of many items that come in any order. It sorts them and
// makes each page once, which is several times faster than a Put for each.
type Builder[V any] struct {
	// slots have the keys that they would have in the top page of their table.
	slots    []slot[V]
	oneTable bool
	tree     Txn[V]
}

// NewBuilder makes room for a number of items. More may be added.
func NewBuilder[V any](expected int) *Builder[V] {
	return &Builder[V]{slots: make([]slot[V], 0, expected), oneTable: true}
}

// Add takes an item. If several have the same EID, the tree gets any one of them.
func (b *Builder[V]) Add(item *Item[V]) {
	if len(b.slots) > 0 && tableOf(&item.EID) != tableOf(&b.slots[0].item.EID) {
		b.oneTable = false
	}
	b.slots = append(b.slots, slot[V]{keyAt(&item.EID, 0), item})
	b.tree.endDepths |= 1 << (item.EID.Bits() / 4)
}

// tableOf returns a number for e's instance and family.
func tableOf(e *lisp.EID) uint64 { return uint64(e.Instance())<<8 | uint64(e.Family()) }

// Tree returns the tree. The Builder must not be used afterwards.
func (b *Builder[V]) Tree() Tree[V] {
	b.tree.owner = new(owner)
	spare := make([]slot[V], len(b.slots))
	for _, slots := range b.tables() {
		b.build(slots, spare[:len(slots)], 0)
	}
	return b.tree.Commit()
}

// tables returns the slots of each table.
func (b *Builder[V]) tables() map[uint64][]slot[V] {
	tables := map[uint64][]slot[V]{}
	if b.oneTable && len(b.slots) > 0 {
		tables[tableOf(&b.slots[0].item.EID)] = b.slots
		return tables
	}
	for _, s := range b.slots {
		table := tableOf(&s.item.EID)
		tables[table] = append(tables[table], s)
	}
	return tables
}

// endsInNibble is the group of the prefixes that end inside a page's next nibble, and so
// fit no child. Groups 0 to 15 hold the others, by that nibble.
const endsInNibble = 16

func (k slotKey) group() int {
	if k.length() < 4 {
		return endsInNibble
	}
	return k.nibble()
}

// build makes the page for slots that have depth nibbles in common, and the pages
// below it. spare is as long as slots, and both are overwritten.
func (b *Builder[V]) build(slots, spare []slot[V], depth int) *page[V] {
	p := &page[V]{owner: b.tree.owner, depth: uint8(depth)}
	var childless [16]*page[V]
	anyEID := &slots[0].item.EID
	groups := groupInto(spare, slots)

	// As in split, the largest groups become children until the rest fits.
	left := len(slots)
	for {
		nibble := largest(groups[:endsInNibble])
		group := groups[nibble]
		if !overflows(left, len(group)) {
			break
		}
		groups[nibble] = nil
		left -= len(group)
		p.children |= 1 << nibble
		descend(group, depth+1)
		child := b.build(group, slots[:len(group)], depth+1)
		if child.children == 0 {
			childless[nibble] = child
		}
	}

	own := slots[:0]
	for _, group := range groups {
		slices.SortFunc(group, compareSlots)
		own = append(own, group...)
	}
	if len(groups[endsInNibble]) > 0 {
		slices.SortFunc(own, compareSlots)
	}
	p.fill(slices.CompactFunc(own, func(a, b slot[V]) bool { return compareSlots(a, b) == 0 }))
	b.tree.size += p.len()
	if p.children != 0 || depth == 0 {
		b.tree.store(&leaf[V]{head: p, depth: depth, owner: p.owner, children: childless}, anyEID)
	}
	return p
}

// groupInto copies slots to room, group by group, and returns the groups.
func groupInto[V any](room, slots []slot[V]) (groups [endsInNibble + 1][]slot[V]) {
	var counts [endsInNibble + 1]int
	for _, s := range slots {
		counts[s.key.group()]++
	}
	var next [endsInNibble + 1]int
	start := 0
	for group, count := range counts {
		groups[group] = room[start : start+count]
		next[group] = start
		start += count
	}
	for _, s := range slots {
		group := s.key.group()
		room[next[group]] = s
		next[group]++
	}
	return groups
}

func largest[V any](groups [][]slot[V]) (index int) {
	for i, group := range groups {
		if len(group) > len(groups[index]) {
			index = i
		}
	}
	return index
}

func compareSlots[V any](a, b slot[V]) int {
	if a.key == b.key && a.key.length() == longLength {
		return a.item.EID.Compare(b.item.EID)
	}
	return cmp.Compare(a.key, b.key)
}
