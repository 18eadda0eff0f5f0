package eidtree

import "github.com/lispms/lispms/lisp"

// Within calls visit for e and its more-specifics, in order, until it returns false.
func (t *Tree[V]) Within(e lisp.EID, visit func(*Item[V]) bool) {
	p := t.indexedPageOf(&e)
	if p == nil {
		return
	}
	visitInside := func(item *Item[V]) bool { return e.Contains(item.EID) && visit(item) }
	var m merger[V]
	m.startAt(p, &e)
	key := p.keyOf(&e)
	if key.length() < 4 {
		// e ends inside the page's next nibble, so it spans several of the possible children.
		add := func(key []byte, p *page[V]) (stop bool) { return m.add(key, p, visitInside) }
		var buffer keyBuffer
		parent := radixKey(buffer[:0], &e, int(p.depth))
		end := key.nibble() + 16>>key.length()
		for nibble := key.nibble(); nibble < end && !m.stopped; nibble++ {
			t.pages.root.WalkPrefix(append(parent, uint8(nibble)), add)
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
	// The pages on the way to e may hold items on both sides of it.
	var m merger[V]
	var buffer keyBuffer
	key := radixKey(buffer[:0], &e, e.Bits()/4+1)
	t.pages.root.WalkPath(key[:len(key)-1], func(_ []byte, p *page[V]) (stop bool) {
		m.startAt(p, &e)
		return false
	})

	// The key has one nibble more than e has whole, so the pages from it on are wholly after e.
	pages := t.pages.root.Iterator()
	pages.SeekLowerBound(key)
	for !m.stopped {
		next, p, ok := pages.Next()
		if !ok {
			break
		}
		m.add(next, p, visit)
	}
	m.finishFrom(0, visit)
}

// merger turns pages, in the radix tree's order, into items in order. The tree
// gives a page before its children, whose items belong between the page's own,
// so the rest of each page waits until its children have been visited.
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
	position
}

// startAt takes a page on the way to e, without the items that sort before e.
func (m *merger[V]) startAt(p *page[V], e *lisp.EID) {
	at, _ := p.find(e)
	m.depth = int(p.depth)
	m.waiting[m.depth] = cursor[V]{p, at}
}

// add takes the next page, and visits the waiting items that sort before it.
func (m *merger[V]) add(key []byte, p *page[V], visit func(*Item[V]) bool) (stop bool) {
	depth := int(p.depth)
	m.finishFrom(depth, visit)
	if depth > 0 {
		m.visitBefore(depth-1, childKey(int(key[len(key)-1])), visit)
	}
	m.depth = depth
	m.waiting[depth] = cursor[V]{page: p}
	return m.stopped
}

// finishFrom visits all that waits at a depth or deeper.
func (m *merger[V]) finishFrom(depth int, visit func(*Item[V]) bool) {
	for d := m.depth; d >= depth; d-- {
		m.visitBefore(d, ^slotKey(0), visit)
	}
}

func (m *merger[V]) visitBefore(depth int, limit slotKey, visit func(*Item[V]) bool) {
	rest := &m.waiting[depth]
	for !m.stopped && rest.page != nil && rest.nibble < 16 {
		b := rest.page.bucket(rest.nibble)
		switch {
		case rest.index == len(b):
			rest.position = position{nibble: rest.nibble + 1}
		case b[rest.index].key < limit:
			m.stopped = !visit(b[rest.index].item)
			rest.index++
		default:
			return
		}
	}
}
