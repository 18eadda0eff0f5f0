package authz

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// prefixSet is sorted, and none of its prefixes covers another. Empty allows anything.
type prefixSet []lisp.EID

func newPrefixSet(eids []lisp.EID) (set prefixSet) {
	for _, e := range slices.SortedFunc(slices.Values(eids), lisp.EID.Compare) {
		if len(set) == 0 || !set[len(set)-1].Contains(e) {
			set = append(set, e)
		}
	}
	return set
}

func (s prefixSet) allows(e lisp.EID) bool {
	if len(s) == 0 {
		return true
	}
	i, found := slices.BinarySearchFunc(s, e, lisp.EID.Compare)
	return found || i > 0 && s[i-1].Contains(e)
}
