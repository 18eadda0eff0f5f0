package eidtree

import "github.com/lispms/lispms/lisp"

// leaf is a value of the radix tree: the page with that key, and those of its children that have
// never had any of their own. Most pages are such children, and the library copies several hundred
// bytes to change a value, so a batch of changes pays that once for up to 16 pages.
type leaf[V any] struct {
	head  *page[V]
	depth int // head's, which most lookups would otherwise read for this alone
	owner *owner
	// children is nil for a nibble that has no child page, or whose child heads a leaf of its own.
	children [16]*page[V]
}

// childOf returns the one of l.children in which e belongs, or nil. e must be under l's key.
func (l *leaf[V]) childOf(e *lisp.EID) *page[V] {
	if e.Bits()/4 == l.depth {
		return nil
	}
	return l.children[nibbleAt(e, l.depth)]
}

// pageOf returns the page in which e is or belongs. l must be e's leaf, or nil.
func (l *leaf[V]) pageOf(e *lisp.EID) *page[V] {
	if l == nil {
		return nil
	}
	child := l.childOf(e)
	if child != nil {
		return child
	}
	return l.head
}

// writablePageOf is pageOf for l's owner. It first replaces a page that has another owner by a copy.
func (l *leaf[V]) writablePageOf(e *lisp.EID) *page[V] {
	p := l.pageOf(e)
	if p.owner == l.owner {
		return p
	}
	clone := *p
	clone.owner = l.owner
	if p == l.head {
		l.head = &clone
	} else {
		l.setChild(e, &clone)
	}
	return &clone
}

// setChild is for l's owner. e is any EID under the child's key, and p may be nil.
func (l *leaf[V]) setChild(e *lisp.EID, p *page[V]) { l.children[nibbleAt(e, l.depth)] = p }

// deepCopy returns a leaf that shares only the items with l.
func (l *leaf[V]) deepCopy(o *owner) *leaf[V] {
	clone := &leaf[V]{head: l.head.deepCopy(o), depth: l.depth, owner: o}
	for nibble, child := range l.children {
		if child != nil {
			clone.children[nibble] = child.deepCopy(o)
		}
	}
	return clone
}
