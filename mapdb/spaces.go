package mapdb

import (
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// space is a configured prefix and the name of its site. A nested space lies inside
// another site's, whose mappings must not answer for it. Nested spaces are also in a
// tree of their own: most tables have none, and their lookups then skip that check.
type space = eidtree.Item[string]

// AddSpace marks a prefix as a site's, which shapes negative answers and keeps
// other sites' wider mappings out of it. Spaces are not stored.
func (tx *Tx) AddSpace(eid lisp.EID, site string) {
	tx.spaces.Put(&space{EID: eid, Value: site})
	tx.updateNested(eid)
}

// RemoveSpace undoes AddSpace.
func (tx *Tx) RemoveSpace(eid lisp.EID) {
	tx.spaces.Delete(eid)
	tx.nestedSpaces.Delete(eid)
	tx.updateNested(eid)
}

// updateNested works out again which of the spaces within a prefix are nested.
func (tx *Tx) updateNested(within lisp.EID) {
	tx.spaces.Within(within, func(inner *space) bool {
		// Find the nearest space around this one that belongs to another site.
		outer := inner
		for outer != nil && outer.Value == inner.Value && outer.EID.Bits() > 0 {
			outer, _ = tx.spaces.Longest(outer.EID.Truncate(outer.EID.Bits() - 1))
		}
		if outer == nil || outer.Value == inner.Value {
			tx.nestedSpaces.Delete(inner.EID)
		} else if tx.nestedSpaces.Get(inner.EID) != inner {
			tx.nestedSpaces.Put(inner)
		}
		return true
	})
}

// longest returns the best match for eid, unless eid is in a more specific space of
// another site. The operator's static mappings also answer for nested spaces.
func (s *Snapshot) longest(eid lisp.EID) (best *entry, mayNest bool) {
	best, mayNest = s.entries.Longest(eid)
	if best != nil && s.nestedSpaces.Len() > 0 && !best.Value.answer.Static {
		nested, _ := s.nestedSpaces.Longest(eid)
		if nested != nil && nested.EID.Bits() > best.EID.Bits() && nested.Value != best.Value.answer.Site {
			return nil, false
		}
	}
	return best, mayNest
}

// coversNestedSpace reports whether a reply with all of eid would reach into another site.
func (s *Snapshot) coversNestedSpace(eid lisp.EID) (found bool) {
	if s.nestedSpaces.Len() > 0 {
		s.nestedSpaces.Within(eid, func(nested *space) bool {
			found = nested.EID != eid
			return !found
		})
	}
	return found
}

// SetForeign replaces the prefixes that other mapping systems answer for, where
// this one has no mapping and no site. No negative answer covers them. They are not stored.
func (tx *Tx) SetForeign(prefixes []lisp.EID) {
	foreign := new(eidtree.Tree[struct{}]).Txn()
	for _, eid := range prefixes {
		foreign.Put(&eidtree.Item[struct{}]{EID: eid})
	}
	tx.foreign = foreign.Commit()
}
