package eidtree

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// AllowList is a short list of prefixes that never changes. An empty one allows anything.
type AllowList struct {
	// widest is sorted, and none of its prefixes covers another.
	widest []lisp.EID
}

// NewAllowList returns the list of some prefixes, which may overlap.
func NewAllowList(prefixes []lisp.EID) AllowList {
	return AllowList{Outermost(slices.Clone(prefixes))}
}

// Allows reports whether the list is empty or covers e.
func (l AllowList) Allows(e lisp.EID) bool {
	if len(l.widest) == 0 {
		return true
	}
	i, found := slices.BinarySearchFunc(l.widest, e, lisp.EID.Compare)
	return found || i > 0 && l.widest[i-1].Contains(e)
}
