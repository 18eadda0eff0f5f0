package eidtree

import (
	"maps"
	"math/rand/v2"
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

func (m model) check(t *testing.T, tree *Tree[int], r *rand.Rand) {
	t.Helper()
	sorted := slices.SortedFunc(maps.Keys(m), lisp.EID.Compare)
	if got := collect(tree.From, lisp.EID{}); !slices.Equal(got, sorted) || tree.Len() != len(m) {
		t.Fatalf("the tree lists %d items and counts %d, want %d in order", len(got), tree.Len(), len(m))
	}
	for range 40 {
		query, address := eidtest.Prefix(r), eidtest.Address(r)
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
		var likely [Lanes]*Item[int]
		guessed := append([]lisp.EID{query, address}, from[:min(len(from), 3)]...)
		tree.Guess(guessed, &likely)
		for i, e := range guessed {
			if m[e] != nil && likely[i] != m[e] {
				t.Fatalf("Guess(%v) = %v, though it is in the tree", e, likely[i])
			}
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
	r := rand.New(rand.NewPCG(1, 2))
	var tree Tree[int]
	m := model{}
	for round := range 24 {
		before, modelBefore := tree, maps.Clone(m)
		txn := tree.Txn()
		if round < 14 {
			for range 1 << min(round, 10) {
				item := &Item[int]{EID: eidtest.Prefix(r), Value: round}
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
		m.check(t, &txn.Tree, r)
		tree = txn.Commit()
		modelBefore.check(t, &before, r)
	}
	if tree.Len() != 0 || tree.tables.Len() != 0 {
		t.Errorf("%d items in %d tables are left", tree.Len(), tree.tables.Len())
	}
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
		tree.Clearance(address)
		tree.Within(address.Truncate(2), func(*Item[int]) bool { visited++; return true })
	})
	if allocations != 0 || visited == 0 {
		t.Errorf("%v allocations, %d items visited", allocations, visited)
	}
}
