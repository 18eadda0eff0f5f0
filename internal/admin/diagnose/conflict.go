package diagnose

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// A prefix flaps when it has moved between ETRs flapMoves times within flapWindow.
const (
	flapMoves  = 3
	flapWindow = 10 * time.Minute
)

// Conflict says what the ETRs of a prefix disagree on.
func (s *Server) Conflict(t Table, m mapdb.Mapping) apitypes.Conflict {
	c := apitypes.Conflict{Site: t.SiteOf(m), ETRs: t.etrs(m)}
	c.EID, c.Instance = apitypes.SplitEID(m.EID())
	moves, between := s.recentMoves(m.EID(), c.Site)
	versionsDiffer := slices.ContainsFunc(c.ETRs, func(etr apitypes.ETR) bool { return etr.Version != c.ETRs[0].Version })
	switch {
	case moves >= flapMoves:
		c.Kind = "flapping"
		c.Description = fmt.Sprintf("the prefix has moved %d times in %.0f minutes, between %s: "+
			"ETRs that serve it together must merge, or list each other's locators",
			moves, flapWindow.Minutes(), strings.Join(between, " and "))
	case versionsDiffer:
		c.Kind = "version"
		c.Description = "the ETRs disagree on the map-version: " + listVersions(c.ETRs)
	default:
		c.Kind = "locators"
		c.Description = "the ETRs disagree on the locators, or the prefix has just moved: " + listLocators(c.ETRs)
	}
	return c
}

func listVersions(etrs []apitypes.ETR) string {
	var parts []string
	for _, etr := range etrs {
		parts = append(parts, fmt.Sprintf("%s has %d", etr.Address, etr.Version))
	}
	return strings.Join(parts, "; ")
}

func listLocators(etrs []apitypes.ETR) string {
	var parts []string
	for _, etr := range etrs {
		var rlocs []string
		for _, l := range etr.Locators {
			rlocs = append(rlocs, fmt.Sprintf("%s (%s)", l.Place(), attributes(l)))
		}
		parts = append(parts, etr.Address+" lists "+strings.Join(rlocs, " and "))
	}
	return strings.Join(parts, "; ")
}

// recentMoves counts how often the answer for a prefix has passed from one ETR to another, and names those ETRs.
// It goes no further back than the prefix has been the site's.
func (s *Server) recentMoves(eid lisp.EID, site string) (moves int, between []string) {
	changes, _ := s.DB.History(eid) // without a history, the conflict is of another kind
	var later netip.Addr            // the history is newest first
	for _, change := range changes {
		if !change.Mapping.IsValid() || !change.Mapping.Source().IsValid() {
			continue
		}
		if change.Mapping.Site() != site {
			break
		}
		etr := change.Mapping.Source()
		if later.IsValid() && etr != later {
			moves++
		}
		later = etr
		between = append(between, etr.String())
		if s.Now().Sub(change.Time) > flapWindow {
			break
		}
	}
	slices.Sort(between)
	return moves, slices.Compact(between)
}
