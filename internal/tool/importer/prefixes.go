package importer

import (
	"iter"
	"slices"

	"github.com/lispms/lispms/lisp"
)

type draftPrefix struct {
	eid           lisp.EID
	line          int
	moreSpecifics bool
	// wholeInstance is set if the prefix stands for an instance that was given without one.
	wholeInstance bool
}

// prefixList holds a site's prefixes in the order in which they were given.
type prefixList struct {
	// items has a zero value in place of each removed prefix.
	items []draftPrefix
	// index is made only for a long list, since a map takes more memory than the rest of a site.
	index map[lisp.EID]int
}

const shortPrefixList = 16

// find returns nil if the list lacks the prefix.
func (l *prefixList) find(eid lisp.EID) *draftPrefix {
	i, found := l.index[eid]
	if l.index == nil {
		i = slices.IndexFunc(l.items, func(p draftPrefix) bool { return p.eid == eid })
		found = i >= 0
	}
	if !found {
		return nil
	}
	return &l.items[i]
}

func (l *prefixList) set(p draftPrefix) {
	old := l.find(p.eid)
	if old != nil {
		*old = p
		return
	}
	l.items = append(l.items, p)
	if l.index != nil {
		l.index[p.eid] = len(l.items) - 1
	} else if len(l.items) > shortPrefixList {
		l.index = map[lisp.EID]int{}
		for i, item := range l.items {
			l.index[item.eid] = i
		}
	}
}

// remove reports whether the list had the prefix.
func (l *prefixList) remove(eid lisp.EID) bool {
	old := l.find(eid)
	if old == nil {
		return false
	}
	*old = draftPrefix{}
	delete(l.index, eid)
	return true
}

func (l *prefixList) all() iter.Seq[draftPrefix] {
	return func(yield func(draftPrefix) bool) {
		for _, p := range l.items {
			if p.eid.IsValid() && !yield(p) {
				return
			}
		}
	}
}
