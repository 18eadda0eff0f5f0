package diagnose

import (
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const maxOtherInstances = 8

// otherInstances returns the sites' prefixes that would overlap an EID if it were in their instance.
func (t Table) otherInstances(eid lisp.EID) (found []apitypes.SitePrefix) {
	for site := range t.Policy.Sites("") {
		for _, prefix := range site.Prefixes {
			there := eid.WithInstance(prefix.EID.Instance())
			owns := prefix.EID.Contains(there) && t.Policy.Owner(there) == site
			liesWithin := there.Contains(prefix.EID)
			if there == eid || !owns && !liesWithin {
				continue
			}
			other := apitypes.SitePrefix{Site: site.Name}
			other.EID, other.Instance = apitypes.SplitEID(prefix.EID)
			found = append(found, other)
			if len(found) == maxOtherInstances {
				return found
			}
		}
	}
	return found
}

// Overrides returns the site whose registration would answer if a static mapping were not there, or "".
func (t Table) Overrides(m mapdb.Mapping) string {
	if m.Site() != "" {
		return ""
	}
	eid := m.EID()
	registered := t.SiteOf(m)
	owner := t.Policy.Owner(eid)
	if registered != "" || owner == nil {
		return registered
	}
	for bits := eid.Bits() - 1; bits >= 0; bits-- {
		outer := t.Snapshot.Get(eid.Truncate(bits))
		if outer.IsValid() && t.SiteOf(outer) == owner.Name {
			return owner.Name
		}
	}
	return ""
}
