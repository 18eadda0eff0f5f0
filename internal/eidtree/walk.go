package eidtree

import "github.com/lispms/lispms/lisp"

// Within calls visit for e and its more-specifics, in order, until it returns false.
func (t *Tree[V]) Within(e lisp.EID, visit func(*Item[V]) bool) {
	l := t.leafOf(&e)
	if l == nil {
		return
	}
	visitInside := func(item *Item[V]) bool { return e.Contains(item.EID) && visit(item) }
	var m merger[V]
	m.startAt(l, &e)
	key := l.head.keyOf(&e)
	if key.length() < 4 {
		// e ends inside the head's next nibble, so it spans several of the possible children.
		add := func(key []byte, l *leaf[V]) (stop bool) { return m.add(key, l, visitInside) }
		var buffer keyBuffer
		parent := radixKey(buffer[:0], &e, l.depth)
		end := key.nibble() + 16>>key.length()
		for nibble := key.nibble(); nibble < end && !m.stopped; nibble++ {
			t.leaves.root.WalkPrefix(append(parent, uint8(nibble)), add)
		}
	}
	m.finishFrom(0, visitInside)
}

// From calls visit for every item that does not sort before e, in order, until
// it returns false. The zero EID sorts first.
func (t *Tree[V]) From(e lisp.EID, visit func(*Item[V]) bool) {
	if t.size == 0 {
		return
	}
	// The leaves on the way to e may hold items on both sides of it.
	var m merger[V]
	var buffer keyBuffer
	key := radixKey(buffer[:0], &e, e.Bits()/4+1)
	t.leaves.root.WalkPath(key[:len(key)-1], func(_ []byte, l *leaf[V]) (stop bool) {
		m.startAt(l, &e)
		return false
	})

	// The key has one nibble more than e has whole, so the leaves from it on are wholly after e.
	leaves := t.leaves.root.Iterator()
	leaves.SeekLowerBound(key)
	for !m.stopped {
		next, l, ok := leaves.Next()
		if !ok {
			break
		}
		m.add(next, l, visit)
	}
	m.finishFrom(0, visit)
}

// merger turns leaves, in the radix tree's order, into items in order. The tree
// gives a leaf before those below it, whose items belong between the leaf's own,
// so the rest of each leaf waits until those have been visited.
//
// visit is an argument, since as a field it would escape to the heap.
type merger[V any] struct {
	stopped bool // visit has returned false
	// waiting[d] is the latest page at depth d, and the first of its items that is still to be visited.
	waiting [maxDepth + 1]cursor[V]
	depth   int // of the latest page
}

type cursor[V any] struct {
	page *page[V]
	leaf *leaf[V] // that the page heads, or nil
	position
}

// startAt takes a leaf on the way to e, without the items that sort before e.
func (m *merger[V]) startAt(l *leaf[V], e *lisp.EID) {
	at, _ := l.head.find(e)
	m.depth = l.depth
	m.waiting[m.depth] = cursor[V]{l.head, l, at}
	child := l.childOf(e)
	if child == nil {
		return
	}
	// Only a part of that child is wanted, and the head goes on after it.
	m.waiting[m.depth].position = position{nibble: at.nibble + 1}
	at, _ = child.find(e)
	m.depth++
	m.waiting[m.depth] = cursor[V]{page: child, position: at}
}

// add takes the next leaf, and visits the waiting items that sort before it.
func (m *merger[V]) add(key []byte, l *leaf[V], visit func(*Item[V]) bool) (stop bool) {
	m.finishFrom(l.depth, visit)
	if l.depth > 0 {
		m.visitBefore(l.depth-1, childKey(int(key[len(key)-1])), visit)
	}
	m.depth = l.depth
	m.waiting[m.depth] = cursor[V]{page: l.head, leaf: l}
	return m.stopped
}

// finishFrom visits all that waits at a depth or deeper.
func (m *merger[V]) finishFrom(depth int, visit func(*Item[V]) bool) {
	for d := m.depth; d >= depth; d-- {
		m.visitBefore(d, ^slotKey(0), visit)
	}
}

// visitBefore visits what waits at a depth with a key below limit. A child page comes after its nibble's bucket.
func (m *merger[V]) visitBefore(depth int, limit slotKey, visit func(*Item[V]) bool) {
	rest := &m.waiting[depth]
	for !m.stopped && rest.page != nil && rest.nibble < 16 {
		b := rest.page.bucket(rest.nibble)
		switch {
		case rest.index < len(b) && b[rest.index].key < limit:
			m.stopped = !visit(b[rest.index].item)
			rest.index++
		case rest.index == len(b) && childKey(rest.nibble) < limit:
			if rest.leaf != nil {
				m.visitPage(rest.leaf.children[rest.nibble], visit)
			}
			rest.position = position{nibble: rest.nibble + 1}
		default:
			return
		}
	}
}

// visitPage visits all of a page that has no children. p may be nil.
func (m *merger[V]) visitPage(p *page[V], visit func(*Item[V]) bool) {
	for nibble := 0; p != nil && nibble < 16; nibble++ {
		for _, s := range p.bucket(nibble) {
			if !visit(s.item) {
				m.stopped = true
				return
			}
		}
	}
}
