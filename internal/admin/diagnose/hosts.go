package diagnose

import (
	"slices"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/mapdb"
)

// Host is Registration, with the time since which each ETR has had the prefix. It reads the disk.
func (t Table) Host(m mapdb.Mapping) apitypes.Registration {
	shown := t.Registration(m)
	for i, l := range t.etrLeases(m) {
		// A host that comes back to an ETR has arrived anew, even if the old registration had not expired.
		same := func(earlier mapdb.Lease) bool {
			away := earlier.Role == mapdb.Displaced && l.Role != mapdb.Displaced
			return earlier.Site == l.Site && earlier.ETR.Addr == l.ETR.Addr && !away
		}
		etr := &shown.ETRs[i]
		etr.Since = new(t.registeredSince(m, same, etr.LastRegister))
	}
	return shown
}

// registeredSince returns the time of the change from which a prefix has always had a registration
// that same accepts, as far as its history goes back, or else fallback.
func (t Table) registeredSince(m mapdb.Mapping, same func(mapdb.Lease) bool, fallback time.Time) time.Time {
	since := fallback
	changes, _ := t.server.DB.History(m.EID()) // the history's own route reports damage
	for _, change := range changes {
		if change.Revision > m.Revision() {
			continue
		}
		if !change.Mapping.IsValid() || !slices.ContainsFunc(t.Snapshot.Leases(change.Mapping), same) {
			break
		}
		since = change.Time.UTC()
	}
	return since
}
