package diagnose

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// A site may have a million prefixes, so its status rests on a bounded part of the table.
const (
	maxMappingsScanned  = 10_000
	maxLeasesPerPrefix  = 32
	maxConflictsScanned = 1000
	maxConflictsShown   = 20
	maxOverridesShown   = 8
)

// SiteState returns the State of SiteStatus, at less cost.
func (s *Server) SiteState(site *authz.ActiveSite) string {
	switch {
	case site.Disabled:
		return "disabled"
	case s.DB.Registered(site.Name) > 0:
		return "up"
	}
	_, refused := site.Activity.LastRefusal()
	if !refused && s.LastContact(site.Activity).Time.IsZero() {
		return "nothing_received"
	}
	return "down"
}

// SiteIs reports whether a site is in a state, or is "unconfirmed" or "overridden", which are kinds of "up".
// "not_up" holds for the sites that Status leaves out of SitesUp.
func (s *Server) SiteIs(site *authz.ActiveSite, state string) bool {
	if state == "not_up" {
		return s.DB.Registered(site.Name) == 0
	}
	actual := s.SiteState(site)
	switch {
	case actual == "up" && state == "unconfirmed":
		return s.Table().confirmationsOf(site).unconfirmed()
	case actual == "up" && state == "overridden":
		return s.SiteStatus(site).Overridden
	}
	return actual == state
}

// SiteStatus says whether a site is up, and if not, why. It leaves KeysInUse empty.
func (s *Server) SiteStatus(site *authz.ActiveSite) *apitypes.SiteStatus {
	t := s.Table()
	status := &apitypes.SiteStatus{
		State:      s.SiteState(site),
		Health:     s.health(site.Activity),
		Registered: s.DB.Registered(site.Name),
		Prefixes:   []apitypes.PrefixStatus{},
		KeysInUse:  []string{},
		Conflicts:  s.siteConflicts(t, site),
	}
	for _, prefix := range site.Prefixes {
		status.Prefixes = append(status.Prefixes, t.prefixStatus(site.Name, prefix.EID))
	}
	status.Limits = siteLimits(site, status.Registered)
	heardAtLeastAtRegister(status)
	status.Unconfirmed = status.State == "up" && t.confirmationsOf(site).unconfirmed()
	switch status.State {
	case "disabled":
		status.Summary = disabledSummary(site.Suspended)
	case "nothing_received":
		status.Summary = "nothing received" + status.Where()
	case "down":
		status.Summary = "down: nothing is registered"
	default:
		status.Summary = "up, " + plural(status.Registered, "prefix", "prefixes") + " registered" + registeredWhere(status)
	}
	if status.Unconfirmed {
		status.Summary += "; unconfirmed: restored at a start, and not heard since"
	}
	status.Summary += t.siteNAT(site, status)
	status.Summary += overriddenNote(status)
	status.Summary += t.siteReach(site, status)
	if len(status.Conflicts) > 0 {
		status.Summary += "; its ETRs disagree"
	}
	status.Summary += refusalNote(&status.Health, s.Now())
	return status
}

func (s *Server) siteConflicts(t Table, site *authz.ActiveSite) []apitypes.Conflict {
	conflicts := []apitypes.Conflict{}
	scanned := 0
	for _, m := range InScopes(t.Snapshot.Disputed, SpaceOf(site), lisp.EID{}) {
		if scanned == maxConflictsScanned || len(conflicts) == maxConflictsShown {
			break
		}
		scanned++
		if t.SiteOf(m) == site.Name {
			conflicts = append(conflicts, s.Conflict(t, m))
		}
	}
	return conflicts
}

// registeredWhere says where a site's registrations came from, or "" if this server has heard them itself.
func registeredWhere(status *apitypes.SiteStatus) string {
	var nodes []string
	for _, prefix := range status.Prefixes {
		if prefix.Up {
			nodes = append(nodes, cmp.Or(prefix.Node, status.Node))
		}
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)
	switch {
	case len(nodes) > 1:
		return " through nodes " + strings.Join(nodes, ", ")
	case len(nodes) == 1 && nodes[0] != status.Node:
		return " through node " + nodes[0]
	case status.Unconfirmed:
		return " before the server started"
	}
	return ""
}

// overriddenNote sets the Overridden of a status, and returns the end of its summary.
func overriddenNote(status *apitypes.SiteStatus) string {
	var static []string
	for _, prefix := range status.Prefixes {
		static = append(static, prefix.OverriddenBy...)
	}
	if len(static) == 0 {
		return ""
	}
	status.Overridden = true
	slices.Sort(static)
	static = slices.Compact(static)
	return "; overridden by a static mapping for " + strings.Join(static[:min(len(static), maxOverridesShown)], ", ")
}

// heardAtLeastAtRegister corrects a stored time, which after a crash may be older than a registration, or missing.
func heardAtLeastAtRegister(status *apitypes.SiteStatus) {
	for _, prefix := range status.Prefixes {
		if !prefix.Unconfirmed || prefix.Node != "" {
			continue
		}
		registered := prefix.LastRegister.Truncate(time.Second)
		if status.LastHeard == nil || registered.After(*status.LastHeard) {
			status.LastHeard = &registered
			status.LastSource = prefix.ETR
			status.HeardBeforeStart = true
		}
	}
}

// prefixStatus shows the most recent of the first registrations in a configured prefix.
func (t Table) prefixStatus(site string, prefix lisp.EID) (status apitypes.PrefixStatus) {
	status.EID, status.Instance = apitypes.SplitEID(prefix)
	var scanned, leases int
	var answers bool // whether any registration of the site does
	mayBeOverridden := t.server.DB.MayHaveStatic(prefix)
	for _, m := range InScopes(t.Snapshot.From, []lisp.EID{prefix}, lisp.EID{}) {
		knowsAll := answers && leases >= maxLeasesPerPrefix && !mayBeOverridden
		if knowsAll || scanned == maxMappingsScanned {
			break
		}
		scanned++
		answers = answers || m.Site() == site
		if len(status.OverriddenBy) < maxOverridesShown && t.Overrides(m) == site {
			status.OverriddenBy = append(status.OverriddenBy, m.EID().String())
		}
		if leases >= maxLeasesPerPrefix || m.Site() != site && m.Site() != "" {
			continue
		}
		for _, lease := range t.etrLeases(m) {
			leases++
			if lease.Site == site {
				t.showIfLater(&status, m, lease)
			}
		}
	}
	status.Overridden = status.Up && !answers
	return status
}

// showIfLater puts a registration into a status, unless that has a later one. A confirmed one counts as later.
func (t Table) showIfLater(status *apitypes.PrefixStatus, m mapdb.Mapping, lease mapdb.Lease) {
	confirmed := t.confirmed(lease)
	if status.Up && !status.Unconfirmed && !confirmed {
		return
	}
	heard := t.lastRegister(m, lease)
	if !status.Up || status.Unconfirmed && confirmed || heard.After(*status.LastRegister) {
		status.Up = true
		status.Unconfirmed = !confirmed
		status.LastRegister = &heard
		status.ETR = lease.ETR.Addr.String()
		status.Node = lease.Node
	}
}

// KeysInUse returns the labels of the keys that signed a site's registrations.
func (t Table) KeysInUse(site *authz.ActiveSite) []string {
	labels := []string{}
	scanned := 0
	for _, m := range InScopes(t.Snapshot.From, SpaceOf(site), lisp.EID{}) {
		if scanned == maxMappingsScanned {
			break
		}
		scanned++
		for _, lease := range t.etrLeases(m) {
			key, known := site.Credential(lease.ETR.KeyPrint)
			if known && lease.Site == site.Name && !slices.Contains(labels, key.Label) {
				labels = append(labels, key.Label)
			}
		}
	}
	slices.Sort(labels)
	return labels
}
