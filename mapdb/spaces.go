package mapdb

import (
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// space is a configured prefix and the name of its site. A fence is a space
// inside another site's: that site's mappings must not answer for it. Fences
// are kept apart because most tables have none, and then cost nothing.
type space = eidtree.Item[string]

// AddSpace marks a prefix as a site's, which shapes negative answers and keeps
// other sites' wider mappings out of it. Spaces are not stored.
func (tx *Tx) AddSpace(eid lisp.EID, site string) {
	tx.spaces.Put(&space{EID: eid, Value: site})
	tx.refence(eid)
}

// RemoveSpace undoes AddSpace.
func (tx *Tx) RemoveSpace(eid lisp.EID) {
	tx.spaces.Delete(eid)
	tx.fences.Delete(eid)
	tx.refence(eid)
}

func (tx *Tx) refence(within lisp.EID) {
	tx.spaces.Within(within, func(inner *space) bool {
		outer := inner
		for outer != nil && outer.Value == inner.Value && outer.EID.Bits() > 0 {
			outer, _ = tx.spaces.Longest(outer.EID.Truncate(outer.EID.Bits() - 1))
		}
		if outer == nil || outer.Value == inner.Value {
			tx.fences.Delete(inner.EID)
		} else if tx.fences.Get(inner.EID) != inner {
			tx.fences.Put(inner)
		}
		return true
	})
}

// longest returns the best match for eid, unless eid is another site's. The
// operator's static mappings cross fences.
func (s *Snapshot) longest(eid lisp.EID) (best *entry, mayNest bool) {
	best, mayNest = s.entries.Longest(eid)
	if best != nil && s.fences.Len() > 0 && !best.Value.answer.Static {
		if fence, _ := s.fences.Longest(eid); fence != nil && fence.EID.Bits() > best.EID.Bits() && fence.Value != best.Value.answer.Site {
			return nil, false
		}
	}
	return best, mayNest
}

// coversFence reports whether a reply with all of eid would reach into another site.
func (s *Snapshot) coversFence(eid lisp.EID) (found bool) {
	if s.fences.Len() > 0 {
		s.fences.Within(eid, func(fence *space) bool {
			found = fence.EID != eid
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
