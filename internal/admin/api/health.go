package api

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// How much of the table a site's status rests on.
const (
	mappingsPerPrefix = 32
	mappingsForKeys   = 10_000
	conflictsPerSite  = 20
	disputesPerSite   = 1000
)

// recentRefusal is how long a refusal stays in the summary of one that otherwise works.
const recentRefusal = 3 * time.Minute

// CauseOf puts a reason into words.
func CauseOf(r authz.Reason) Cause { return Cause{Reason: r.String(), Description: r.Description()} }

func refusalOf(r authz.Refusal) Refusal {
	refusal := Refusal{Time: r.Time.UTC(), Source: r.Source.String(), Plane: "control", Cause: CauseOf(r.Reason), Site: r.Name, Count: r.Count}
	if refusal.EID, refusal.Instance = split(r.EID); r.Plane == lisp.DataPlane {
		refusal.Plane, refusal.Site, refusal.Subscriber = "relay", "", r.Name
	}
	return refusal
}

func healthOf(a *authz.Activity) (health Health) {
	if heard, source := a.LastHeard(); !heard.IsZero() {
		health.LastHeard, health.LastSource = new(heard.UTC()), source.String()
	}
	if r, refused := a.LastRefusal(); refused {
		health.LastRefusal = new(refusalOf(r))
	}
	return health
}

// shownHealth is healthOf with the node that it holds for: nodes do not share what they hear and refuse.
func (h *Handler) shownHealth(a *authz.Activity) Health {
	health := healthOf(a)
	health.Node = h.Node
	return health
}

// Where is " at node NAME" in a cluster, and else empty.
func (health *Health) Where() string {
	if health.Node == "" {
		return ""
	}
	return " at node " + health.Node
}

// summarise adds the last refusal to a state, if it is news.
func (health *Health) summarise(state string, now time.Time) {
	health.Summary = state
	if r := health.LastRefusal; r != nil && (health.LastHeard == nil || !r.Time.Before(*health.LastHeard) || now.Sub(r.Time) < recentRefusal) {
		health.Summary += "; last refused" + health.Where() + ": " + r.Description
	}
}

func (h *Handler) siteState(site *authz.ActiveSite) string {
	switch health := healthOf(site.Activity); {
	case site.Disabled:
		return "disabled"
	case h.DB.Registered(site.Name) > 0:
		return "up"
	case health.LastHeard == nil && health.LastRefusal == nil:
		return "nothing_received"
	}
	return "down"
}

func (h *Handler) siteStatus(site *authz.ActiveSite, whole bool) *SiteStatus {
	t := h.table()
	status := &SiteStatus{State: h.siteState(site), Health: h.shownHealth(site.Activity), Registered: h.DB.Registered(site.Name), KeysInUse: []string{}}
	status.Prefixes, status.Conflicts = []PrefixStatus{}, []Conflict{}
	for _, prefix := range site.Prefixes {
		status.Prefixes = append(status.Prefixes, t.prefixStatus(site.Name, prefix.EID))
	}
	budget := disputesPerSite
	for _, m := range inScopes(t.snapshot.Disputed, spaceOf(site), lisp.EID{}) {
		if budget--; budget < 0 || len(status.Conflicts) == conflictsPerSite {
			break
		}
		if t.siteOf(m) == site.Name {
			status.Conflicts = append(status.Conflicts, h.conflict(t, m))
		}
	}
	if whole {
		status.KeysInUse = t.keysInUse(site)
	}
	state := map[string]string{"disabled": "disabled", "nothing_received": "nothing received" + status.Where(), "down": "down: nothing is registered"}[status.State]
	if state == "" {
		state = fmt.Sprintf("up, %s registered", plural(status.Registered, "prefix", "prefixes"))
	}
	if status.State == "up" {
		state += status.provenance()
	}
	if len(status.Conflicts) > 0 {
		state += "; its ETRs disagree"
	}
	status.summarise(state, h.Now())
	return status
}

// provenance says how a site is up, unless it is simply by what this server has heard.
func (status *SiteStatus) provenance() string {
	var nodes []string
	for _, prefix := range status.Prefixes {
		if prefix.Up {
			nodes = append(nodes, cmp.Or(prefix.Node, status.Node))
		}
	}
	slices.Sort(nodes)
	switch nodes = slices.Compact(nodes); {
	case len(nodes) > 1:
		return " through nodes " + strings.Join(nodes, ", ")
	case len(nodes) == 1 && nodes[0] != status.Node:
		return " through node " + nodes[0]
	case status.LastHeard == nil:
		return " before the server started"
	}
	return ""
}

func plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", many)
}

func (t table) prefixStatus(site string, prefix lisp.EID) (status PrefixStatus) {
	status.EID, status.Instance = split(prefix)
	looked, found := 0, 0
	for _, m := range inScopes(t.snapshot.From, []lisp.EID{prefix}, lisp.EID{}) {
		if looked++; found >= mappingsPerPrefix || looked > mappingsForKeys {
			break
		}
		if m.Site() != site && m.Site() != "" {
			continue
		}
		for _, lease := range t.registered(m) {
			if found++; lease.Site == site && (!status.Up || lease.Heard.After(*status.LastRegister)) {
				status.Up, status.LastRegister, status.ETR, status.Node = true, new(lease.Heard.UTC()), lease.ETR.Addr.String(), lease.Node
			}
		}
	}
	return status
}

func (t table) keysInUse(site *authz.ActiveSite) []string {
	labels, budget := []string{}, mappingsForKeys
	for _, m := range inScopes(t.snapshot.From, spaceOf(site), lisp.EID{}) {
		if budget--; budget < 0 {
			break
		}
		for _, lease := range t.registered(m) {
			if key, known := site.Credential(lease.ETR.KeyPrint); known && lease.Site == site.Name && !slices.Contains(labels, key.Label) {
				labels = append(labels, key.Label)
			}
		}
	}
	slices.Sort(labels)
	return labels
}

// subscriberState is "refused" if something was dropped in the last second that it was heard.
func subscriberState(s *authz.ActiveSubscriber, now time.Time) string {
	switch health := healthOf(s.Activity); {
	case s.Standing(now) == authz.SubscriberDisabled:
		return "disabled"
	case s.Standing(now) == authz.SubscriberExpired:
		return "expired"
	case health.LastHeard == nil:
		return "nothing_received"
	case health.LastRefusal != nil && !health.LastRefusal.Time.Before(*health.LastHeard):
		return "refused"
	}
	return "active"
}

func (h *Handler) subscriberStatus(s *authz.ActiveSubscriber) *SubscriberStatus {
	now := h.Now()
	today, _ := h.Usage.Today(s, now) // a damaged row shows in the usage itself
	status := &SubscriberStatus{State: subscriberState(s, now), Health: h.shownHealth(s.Activity), Today: Counts(today)}
	here := status.Where()
	status.summarise(map[string]string{
		"disabled": "disabled", "expired": "expired", "nothing_received": "nothing received" + here, "refused": "packets are being dropped" + here, "active": "active" + here,
	}[status.State], now)
	return status
}
