package diagnose

import (
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// isSpaceOf reports whether a prefix now belongs to a site of a customer. For "", which is the provider, all do.
func (t Table) isSpaceOf(customer string, eid lisp.EID) bool {
	if customer == "" {
		return true
	}
	owner := t.Policy.Owner(eid)
	return owner != nil && owner.Customer == customer
}

// IsMappingOf reports whether a customer may see a mapping: it is in its space, and nobody else registers it.
func (t Table) IsMappingOf(customer string, m mapdb.Mapping) bool {
	if customer == "" {
		return true
	}
	for _, l := range t.etrLeases(m) {
		if !t.siteIsOf(customer, l.Site) {
			return false
		}
	}
	return t.isSpaceOf(customer, m.EID())
}

// isOwnChange reports whether a change in a customer's space is its own. The prefix, and even the site's name,
// may have been another's then, so only a key that one of its sites still has is taken as proof.
func (t Table) isOwnChange(customer string, c mapdb.Change, followsOwn bool) bool {
	if !followsOwn && c.Cause != mapdb.Registered {
		return false // it may name another's ETR that went
	}
	if !c.Mapping.IsValid() {
		return followsOwn
	}
	leases := t.etrLeases(c.Mapping)
	for _, l := range leases {
		site := t.Policy.Site(l.Site)
		if site == nil || site.Customer != customer {
			return false
		}
		_, known := site.Credential(l.ETR.KeyPrint)
		if !known {
			return false
		}
	}
	return followsOwn || len(leases) > 0
}
