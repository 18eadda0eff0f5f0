package eidtree

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// Outermost sorts prefixes in place, and returns them without those that another contains.
func Outermost(prefixes []lisp.EID) []lisp.EID {
	slices.SortFunc(prefixes, lisp.EID.Compare)
	kept := prefixes[:0]
	for _, eid := range prefixes {
		if len(kept) == 0 || !kept[len(kept)-1].Contains(eid) {
			kept = append(kept, eid)
		}
	}
	return kept
}
