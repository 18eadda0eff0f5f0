package authz

import (
	"iter"
	"net/netip"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// SitesOverlapping yields the site of the nearest prefix around eid, and then that of each prefix at or within it.
func (p *Policy) SitesOverlapping(eid lisp.EID) iter.Seq[*ActiveSite] {
	return func(yield func(*ActiveSite) bool) {
		overlapping(&p.grants, eid, func(item *eidtree.Item[grant]) bool { return yield(item.Value.site) })
	}
}

// SubscribersOverlapping is SitesOverlapping for the RLOCs of subscribers.
func (p *Policy) SubscribersOverlapping(rlocs netip.Prefix) iter.Seq[*ActiveSubscriber] {
	return func(yield func(*ActiveSubscriber) bool) {
		visit := func(item *eidtree.Item[*ActiveSubscriber]) bool { return yield(item.Value) }
		overlapping(&p.rlocs, lisp.PrefixEID(0, rlocs), visit)
	}
}

func overlapping[V any](tree *eidtree.Tree[V], eid lisp.EID, visit func(*eidtree.Item[V]) bool) {
	if eid.Bits() > 0 {
		outer, _ := tree.Longest(eid.Truncate(eid.Bits() - 1))
		if outer != nil && !visit(outer) {
			return
		}
	}
	tree.Within(eid, visit)
}
