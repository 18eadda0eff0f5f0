package diagnose

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/lisp"
)

const (
	maxProbedScanned = 1000
	maxProbedShown   = 32
)

// addProbes fills in what this node's probes have shown of locators, and returns them.
func (t Table) addProbes(locators []apitypes.Locator) []apitypes.Locator {
	for i := range locators {
		addr, _ := netip.ParseAddr(locators[i].RLOC) // one without an address is never probed
		reach := t.server.Prober.Reach(addr)
		if reach != lisp.ReachUnknown {
			locators[i].Probe = reach.String()
		}
	}
	return locators
}

// siteReach sets the Locators and Unreachable of a status, and returns the end of its summary.
func (t Table) siteReach(site *authz.ActiveSite, status *apitypes.SiteStatus) (note string) {
	states := t.siteLocators(site)
	stoppedFirst := func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(states[b], states[a]), a.Compare(b)) }
	counts := map[lisp.Reach]int{}
	for _, addr := range slices.SortedFunc(maps.Keys(states), stoppedFirst) {
		counts[states[addr]]++
		if len(status.Locators) < maxProbedShown {
			shown := apitypes.ProbedLocator{RLOC: addr.String(), Probe: states[addr].String()}
			status.Locators = append(status.Locators, shown)
		}
	}
	stopped := counts[lisp.ReachStopped]
	if stopped == 0 {
		return ""
	}
	status.Unreachable = stopped+counts[lisp.ReachMute] == len(states)
	if status.Unreachable {
		return "; none of its locators answers probes any more" + status.Where()
	}
	return "; " + plural(stopped, "locator has", "locators have") + " stopped answering probes" + status.Where()
}

// siteLocators returns the usable locators of a site's first prefixes.
func (t Table) siteLocators(site *authz.ActiveSite) map[netip.Addr]lisp.Reach {
	states := map[netip.Addr]lisp.Reach{}
	scanned := 0
	for _, m := range InScopes(t.Snapshot.From, SpaceOf(site), lisp.EID{}) {
		if scanned == maxProbedScanned {
			break
		}
		scanned++
		if m.Site() != site.Name {
			continue
		}
		for l := range m.Locators().All() {
			if l.Addr.IsValid() && l.Reachable && l.Priority != lisp.UnusablePriority {
				states[l.Addr] = t.server.Prober.Reach(l.Addr)
			}
		}
	}
	return states
}

// silenceNote names the locators that do not answer probes, for the end of a step's detail.
func silenceNote(locators []apitypes.Locator) string {
	var note strings.Builder
	for _, l := range locators {
		switch l.Probe {
		case lisp.ReachStopped.String():
			note.WriteString("; " + l.RLOC + " has stopped answering probes")
		case lisp.ReachMute.String():
			note.WriteString("; " + l.RLOC + " has never answered a probe")
		}
	}
	return note.String()
}

func (s *Server) collectProbes(m metric.Sink) {
	stats := s.Prober.Stats()
	m.Counter("probes_total", "RLOC probes sent.", stats.Sent)
	m.Counter("probe_replies_total", "RLOC probes that were answered.", stats.Answered)
	m.Gauge("probe_budget", "The most locators that can be watched.", float64(stats.Budget))
	locators := m.Gauges("probed_locators", "Locators that are being watched, by state.", "state")
	for state, count := range stats.Locators {
		locators(float64(count), lisp.Reach(state).String())
	}
}
