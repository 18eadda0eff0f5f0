package eidtree

import (
	"bytes"
	"slices"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/lisp"
)

// owner marks the pages that one Txn made, and may therefore change in place.
type owner struct{ _ byte }

// Txn builds the next version of a tree, and reads as that version. It belongs
// to one goroutine, and must not be changed from inside Within or From.
type Txn[V any] struct {
	Tree[V]
	radix *iradix.Txn[*page[V]]
	owner *owner
}

// Txn starts from t, which stays as it is.
func (t *Tree[V]) Txn() *Txn[V] { return &Txn[V]{Tree: *t} }

// Commit returns the new version.
func (x *Txn[V]) Commit() Tree[V] {
	if x.radix != nil {
		x.pages = x.radix.CommitOnly()
		x.root, x.radix, x.owner = x.pages.Root(), nil, nil
	}
	return x.Tree
}

// Put adds an item, and returns the one that it replaces, if any.
func (x *Txn[V]) Put(item *Item[V]) (replaced *Item[V]) {
	var buffer path
	key := buffer.set(&item.EID)
	p := x.deepest(key)
	if p == nil {
		p = x.attach(key, &page[V]{shortest: longKey})
	}
	p = x.writable(key, p)
	i, found := p.find(&item.EID)
	if found {
		replaced, p.items[i] = p.items[i], item
		return replaced
	}
	p.insert(i, item)
	x.size++
	for len(p.items) > pageLimit {
		p = x.split(p)
	}
	return nil
}

// Delete removes the item for e and returns it, if there is one.
func (x *Txn[V]) Delete(e lisp.EID) *Item[V] {
	var buffer path
	key := buffer.set(&e)
	p := x.deepest(key)
	if p == nil {
		return nil
	}
	i, found := p.find(&e)
	if !found {
		return nil
	}
	p = x.writable(key, p)
	removed := p.items[i]
	p.keys, p.items = slices.Delete(p.keys, i, i+1), slices.Delete(p.items, i, i+1)
	x.size--
	for len(p.items) == 0 && p.children == 0 {
		key = key[:tableLen+int(p.depth)]
		x.radix.Delete(bytes.Clone(key))
		x.root = x.radix.Root()
		if p.depth == 0 {
			break
		}
		p = x.writable(key, x.deepest(key))
		p.children &^= 1 << key[len(key)-1]
	}
	return removed
}

func (p *page[V]) insert(i int, item *Item[V]) {
	key := p.keyOf(&item.EID)
	p.keys, p.items = slices.Insert(p.keys, i, key), slices.Insert(p.items, i, item)
	p.shortest = min(p.shortest, uint8(key))
}

// attach puts a new page into the tree, at the start of key.
func (x *Txn[V]) attach(key []byte, p *page[V]) *page[V] {
	if x.radix == nil {
		if x.pages == nil {
			x.pages = iradix.New[*page[V]]()
		}
		x.radix, x.owner = x.pages.Txn(), new(owner)
	}
	p.owner = x.owner
	x.radix.Insert(bytes.Clone(key[:tableLen+int(p.depth)]), p)
	x.root = x.radix.Root()
	return p
}

// writable returns p if no reader can have it, and else a copy in its place.
func (x *Txn[V]) writable(key []byte, p *page[V]) *page[V] {
	if p.owner == x.owner {
		return p
	}
	clone := *p
	clone.keys = append(make([]uint64, 0, len(p.keys)+1), p.keys...)
	clone.items = append(make([]*Item[V], 0, len(p.items)+1), p.items...)
	return x.attach(key, &clone)
}

// split moves the items of p's busiest nibble to a new child, and returns that.
func (x *Txn[V]) split(p *page[V]) *page[V] {
	var counts [16]int
	for _, key := range p.keys {
		if uint8(key) >= 4 {
			counts[key>>60]++
		}
	}
	count := slices.Max(counts[:])
	nibble := slices.Index(counts[:], count)
	start, _ := slices.BinarySearch(p.keys, childKey(nibble))
	child := &page[V]{depth: p.depth + 1, shortest: longKey, keys: make([]uint64, 0, count), items: make([]*Item[V], 0, count)}
	for i, item := range p.items[start : start+count] {
		child.insert(i, item)
	}
	// Fresh slices, since most pages never fill again.
	p.keys, p.items = slices.Concat(p.keys[:start], p.keys[start+count:]), slices.Concat(p.items[:start], p.items[start+count:])
	p.children |= 1 << nibble
	var buffer path
	return x.attach(buffer.set(&child.items[0].EID), child)
}
