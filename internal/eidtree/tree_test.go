package eidtree

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/testkit/eidtest"
	"github.com/lispms/lispms/lisp"
)

type model map[lisp.EID]*Item[int]

func collect(walk func(lisp.EID, func(*Item[int]) bool), e lisp.EID) (eids []lisp.EID) {
	walk(e, func(item *Item[int]) bool {
		eids = append(eids, item.EID)
		return true
	})
	return eids
}

// shapes draw the prefixes of different kinds of table.
var shapes = map[string]func(*rand.Rand) lisp.EID{
	"mixed": eidtest.Prefix,
	"dense IPv4": func(r *rand.Rand) lisp.EID {
		address := netip.AddrFrom4([4]byte{10, 0, byte(r.IntN(20)), byte(r.Uint32())})
		return sometimesShorter(r, lisp.AddrEID(0, address))
	},
	"sparse IPv6": func(r *rand.Rand) lisp.EID {
		var b [16]byte
		binary.BigEndian.PutUint64(b[:], 1<<61|r.Uint64()>>3)
		return sometimesShorter(r, lisp.AddrEID(0, netip.AddrFrom16(b)).Truncate(48))
	},
	// Some children of a page overflow and others do not, with prefixes that end between them.
	"uneven IPv4": func(r *rand.Rand) lisp.EID {
		second := []byte{0x00, 0x00, 0x30, 0x31, 0x31, 0x31, 0x37, 0x38, 0x38, 0x38, 0x3f, 0x70}[r.IntN(12)]
		address := netip.AddrFrom4([4]byte{10, second, byte(r.IntN(256) >> r.IntN(4)), byte(r.Uint32())})
		return sometimesShorter(r, lisp.AddrEID(0, address))
	},
	"IPv6 hosts": func(r *rand.Rand) lisp.EID {
		return sometimesShorter(r, lisp.MustParseEID(fmt.Sprintf("2001:db8:%x::%x", r.IntN(3), r.IntN(2000))))
	},
	"MAC and NSH": func(r *rand.Rand) lisp.EID {
		if r.IntN(2) == 0 {
			return lisp.MustParseEID(fmt.Sprintf("[7]02:00:00:00:%02x:%02x", r.IntN(8), r.IntN(256)))
		}
		return lisp.MustParseEID(fmt.Sprintf("[7]nsh:%d.%d", r.IntN(8), r.IntN(256)))
	},
	"names": func(r *rand.Rand) lisp.EID {
		name := fmt.Sprintf("%s%04x", "abcdefghijklmnopqrstuvwxyz"[:13*r.IntN(3)], r.IntN(1500))
		return lisp.MustParseEID(fmt.Sprintf("name:%s", name[:len(name)-r.IntN(4)*r.IntN(2)]))
	},
}

func sometimesShorter(r *rand.Rand, e lisp.EID) lisp.EID {
	if r.IntN(20) == 0 {
		return e.Truncate(r.IntN(e.Bits()))
	}
	return e
}

// check compares the tree with the model, and then the radix tree alone, without the index.
func (m model) check(t *testing.T, tree *Tree[int], r *rand.Rand, draw func(*rand.Rand) lisp.EID) {
	t.Helper()
	sorted := slices.SortedFunc(maps.Keys(m), lisp.EID.Compare)
	checkStructure(t, tree)
	m.checkAnswers(t, tree, sorted, r, draw)
	bare := *tree
	bare.index = index[int]{}
	m.checkAnswers(t, &bare, sorted, r, draw)
}

// checkStructure checks that the radix tree holds every item, and that the index has exactly its leaves.
func checkStructure(t *testing.T, tree *Tree[int]) {
	t.Helper()
	indexed := map[string]*leaf[int]{}
	var list func(key string, node *indexNode[int])
	list = func(key string, node *indexNode[int]) {
		if node.links == [16]link[int]{} {
			t.Fatalf("the index has an empty node at %x", key)
		}
		for nibble, l := range node.links {
			child := key + string(rune(nibble))
			if l.leaf != nil {
				indexed[child] = l.leaf
			}
			if l.next != nil {
				list(child, l.next)
			}
		}
	}
	if tree.index.tables.root != nil {
		tree.index.tables.root.Walk(func(key []byte, node *indexNode[int]) bool {
			list(string(key), node)
			return false
		})
	}
	items := 0
	recorded := map[string]*leaf[int]{}
	if tree.leaves.root != nil {
		tree.leaves.root.Walk(func(key []byte, l *leaf[int]) bool {
			checkChildren(t, tree, key, l)
			for _, p := range pagesOf(l) {
				const mostShort = 4 // the prefixes in a bucket that end inside its nibble
				tooFull := overflows(p.len(), int(slices.Max(p.sizes[:]))-mostShort)
				if tooFull || p.isEmpty() {
					t.Fatalf("a page of %x has the buckets %v and the children %016b", key, p.sizes, p.children)
				}
				items += p.len()
			}
			if l.depth > 0 {
				recorded[string(key)] = l
			}
			return false
		})
	}
	if items != tree.Len() {
		t.Fatalf("the radix tree holds %d of %d items", items, tree.Len())
	}
	if !maps.Equal(indexed, recorded) {
		t.Fatalf("the index's %d leaves are not the radix tree's %d", len(indexed), len(recorded))
	}
}

// checkChildren checks that each child that a leaf's head names is either in the leaf or heads its own.
func checkChildren(t *testing.T, tree *Tree[int], key []byte, l *leaf[int]) {
	t.Helper()
	for nibble, child := range l.children {
		_, hasLeaf := tree.leaves.root.Get(append(slices.Clone(key), byte(nibble)))
		named := l.head.children&(1<<nibble) != 0
		if named != (hasLeaf || child != nil) || child != nil && (hasLeaf || child.children != 0) {
			t.Fatalf("child %x of %x: named %v, own leaf %v, in this leaf %v", nibble, key, named, hasLeaf, child)
		}
	}
}

func pagesOf(l *leaf[int]) []*page[int] {
	pages := append([]*page[int]{l.head}, l.children[:]...)
	return slices.DeleteFunc(pages, func(p *page[int]) bool { return p == nil })
}

func (m model) checkAnswers(t *testing.T, tree *Tree[int], sorted []lisp.EID, r *rand.Rand, draw func(*rand.Rand) lisp.EID) {
	t.Helper()
	if got := collect(tree.From, lisp.EID{}); !slices.Equal(got, sorted) || tree.Len() != len(m) {
		t.Fatalf("the tree lists %d items and counts %d, want %d in order", len(got), tree.Len(), len(m))
	}
	for range 20 {
		query, address := draw(r), draw(r).First()
		switch r.IntN(8) {
		case 0:
			query, address = eidtest.Prefix(r), eidtest.Address(r)
		case 1, 2:
			query = query.Truncate(r.IntN(query.Bits() + 1))
		case 3, 4:
			query = query.First()
		}
		var longest *Item[int]
		var within, from []lisp.EID
		clearance := 0
		for _, e := range sorted {
			if e.Contains(query) {
				longest = m[e]
			}
			if query.Contains(e) {
				within = append(within, e)
			}
			if e.Compare(query) >= 0 {
				from = append(from, e)
			}
			if e.Contains(address) {
				clearance = max(clearance, e.Bits())
				continue
			}
			for address.Truncate(clearance).Contains(e) {
				clearance++
			}
		}
		var candidates [MaxPrefetch]*Item[int]
		batch := append([]lisp.EID{query, address}, from[:min(len(from), 3)]...)
		tree.Prefetch(batch, &candidates)
		for i, e := range batch {
			if m[e] != nil && candidates[i] != m[e] {
				t.Fatalf("Prefetch(%v) found %v, though it is in the tree", e, candidates[i])
			}
		}
		wanted, visited := 1+r.IntN(300), 0
		tree.From(query, func(*Item[int]) bool {
			visited++
			return visited < wanted
		})
		if visited != min(wanted, len(from)) {
			t.Fatalf("From(%v) visited %d of %d items when told to stop at %d", query, visited, len(from), wanted)
		}
		got, mayNest := tree.Longest(query)
		switch {
		case got != longest:
			t.Fatalf("Longest(%v) = %v, want %v", query, got, longest)
		case got != nil && !mayNest && len(collect(tree.Within, got.EID)) > 1:
			t.Fatalf("Longest(%v) denies the more-specifics of %v", query, got.EID)
		case tree.Get(query) != m[query]:
			t.Fatalf("Get(%v) = %v, want %v", query, tree.Get(query), m[query])
		case !slices.Equal(collect(tree.Within, query), within):
			t.Fatalf("Within(%v) = %v, want %v", query, collect(tree.Within, query), within)
		case !slices.Equal(collect(tree.From, query), from):
			t.Fatalf("From(%v) differs from the model", query)
		case tree.Clearance(address) != clearance:
			t.Fatalf("Clearance(%v) = %d, want %d", address, tree.Clearance(address), clearance)
		}
	}
}

func TestTreeAgreesWithBruteForceAndOldVersionsStay(t *testing.T) {
	for name, draw := range shapes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			growAndEmpty(t, draw)
		})
	}
}

func growAndEmpty(t *testing.T, draw func(*rand.Rand) lisp.EID) {
	mostLeaves := 0
	r := rand.New(rand.NewPCG(1, 2))
	var tree Tree[int]
	m := model{}
	for round := range 24 {
		before, modelBefore := tree, maps.Clone(m)
		txn := tree.Txn()
		if round < 14 {
			for range 1 << min(round, 10) {
				item := &Item[int]{EID: draw(r), Value: round}
				if replaced := txn.Put(item); replaced != m[item.EID] {
					t.Fatalf("Put(%v) replaced %v, want %v", item.EID, replaced, m[item.EID])
				}
				m[item.EID] = item
			}
		}
		for _, e := range slices.SortedFunc(maps.Keys(m), lisp.EID.Compare) {
			if r.IntN(20) == 0 || round >= 14 && r.IntN(24-round) < 3 {
				if txn.Delete(e) != m[e] || txn.Delete(e) != nil {
					t.Fatalf("Delete(%v) did not return the item once", e)
				}
				delete(m, e)
			}
		}
		m.check(t, &txn.Tree, r, draw)
		tree = txn.Commit()
		modelBefore.check(t, &before, r, draw)
		mostLeaves = max(mostLeaves, tree.leaves.committed.Len())
		// The later rounds change a tree that was built at once, or repacked.
		switch round {
		case 3, 12:
			tree = m.build(r)
		case 8, 16:
			tree = repacked(t, tree)
		}
	}
	if tree.Len() != 0 || tree.leaves.committed.Len() != 0 {
		t.Errorf("%d items in %d leaves are left", tree.Len(), tree.leaves.committed.Len())
	}
	if mostLeaves < 4 {
		t.Errorf("the tree had only %d leaves, too few to try their splitting", mostLeaves)
	}
}

// build adds the items in any order, and some of them often enough to overfill a page.
func (m model) build(r *rand.Rand) Tree[int] {
	eids := slices.SortedFunc(maps.Keys(m), lisp.EID.Compare)
	eids = append(eids, slices.Repeat(eids[:min(len(eids), 3)], 300)...)
	r.Shuffle(len(eids), func(i, j int) { eids[i], eids[j] = eids[j], eids[i] })
	builder := NewBuilder[int](len(m))
	for _, e := range eids {
		builder.Add(m[e])
	}
	return builder.Tree()
}

// repacked checks that the result shares no page and no bucket with the tree.
func repacked(t *testing.T, tree Tree[int]) Tree[int] {
	txn := tree.Txn()
	position := txn.Repack(nil, 3)
	for position != nil {
		position = txn.Repack(position, 3)
	}
	result := txn.Commit()
	tree.leaves.root.Walk(func(key []byte, old *leaf[int]) bool {
		l, _ := result.leaves.root.Get(key)
		copies := pagesOf(l)
		for i, p := range pagesOf(old) {
			for nibble, start := range p.starts {
				if p == copies[i] || start != nil && start == copies[i].starts[nibble] {
					t.Fatalf("a page of %x was not copied", key)
				}
			}
		}
		return false
	})
	return result
}

func TestReadingDoesNotAllocate(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	txn := new(Tree[int]).Txn()
	for range 3000 {
		txn.Put(&Item[int]{EID: eidtest.Prefix(r)})
	}
	tree, address, visited := txn.Commit(), lisp.MustParseEID("0.0.1.1"), 0
	allocations := testing.AllocsPerRun(10, func() {
		tree.Get(address)
		tree.Longest(address)
		tree.Longest(address.Truncate(9))
		tree.Clearance(address)
		tree.Prefetch([]lisp.EID{address}, new([MaxPrefetch]*Item[int]))
		tree.Within(address.Truncate(2), func(*Item[int]) bool { visited++; return true })
	})
	if allocations != 0 || visited == 0 {
		t.Errorf("%v allocations, %d items visited", allocations, visited)
	}
}
