package importer

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

// claim is a prefix of a site or, if site is nil, of a static mapping.
type claim struct {
	eid  lisp.EID
	site *siteDraft
	place
}

// noteOverlaps reports each prefix that lies in another's, since Map-Servers differ in which of them wins.
func (c *collector) noteOverlaps(claims []claim) {
	for eid, at := range c.mapped {
		claims = append(claims, claim{eid: eid, place: at})
	}
	slices.SortFunc(claims, func(a, b claim) int {
		switch {
		case a.eid != b.eid:
			return a.eid.Compare(b.eid)
		case a.site == nil:
			return 1 // a mapping is inside the site that has the same prefix
		}
		return -1
	})
	var sites, mappings []claim // stacks of enclosing prefixes, with the most specific on top
	for _, inner := range claims {
		sites = enclosing(sites, inner.eid)
		mappings = enclosing(mappings, inner.eid)
		if len(sites) > 0 {
			c.noteOverlap(inner, sites[len(sites)-1])
		}
		if inner.site == nil {
			mappings = append(mappings, inner)
			continue
		}
		sites = append(sites, inner)
		if len(mappings) > 0 {
			c.noteOverlap(inner, mappings[len(mappings)-1])
		}
	}
}

func enclosing(stack []claim, eid lisp.EID) []claim {
	for len(stack) > 0 && !stack[len(stack)-1].eid.Contains(eid) {
		stack = stack[:len(stack)-1]
	}
	return stack
}

func (c *collector) noteOverlap(inner, outer claim) {
	switch {
	case inner.site == outer.site:
	case inner.origin == outer.origin && inner.syntax == "lispms": // written for the rules that hold here
	case inner.site == nil:
		difference := ""
		if inner.syntax == "oor" {
			difference = ", while Open Overlay Router lets a registration replace it"
		}
		c.noteAt(inner.place, "the static mapping of %s will override what site %s registers for that prefix%s",
			inner.eid, outer.site.Name, difference)
	case outer.site == nil:
		c.noteAt(inner.place, "site %s: %s lies inside the static mapping of %s; "+
			"see what lispms explain answers for it while the site is down", inner.site.Name, inner.eid, outer.eid)
	default:
		c.noteAt(inner.place, "site %s: %s overlaps %s of site %s; only %[1]s may register inside it",
			inner.site.Name, inner.eid, outer.eid, outer.site.Name)
	}
}
