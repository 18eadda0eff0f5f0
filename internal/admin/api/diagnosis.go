package api

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// A prefix flaps when it has changed hands so often in so long.
const (
	flapMoves  = 3
	flapWindow = 10 * time.Minute
)

func (h *Handler) routeDiagnosis() {
	get(h, "/status", "get-status", "The server at this moment", func(*struct{}) (Status, error) { return h.Status(), nil })
	get(h, "/explain", "explain", "What the relay would do with a packet", h.explain)
	type refusalFilter struct {
		Paging
		Unmatched bool `query:"unmatched" doc:"Only those of no site or subscriber."`
	}
	get(h, "/refusals", "list-refusals", "Up to 256 recent refusals, newest first", func(in *refusalFilter) (Page[Refusal], error) {
		var refusals []Refusal
		for _, r := range h.Authority.Refusals() {
			if !in.Unmatched || r.Name == "" {
				refusals = append(refusals, refusalOf(r))
			}
		}
		return part(&in.Paging, refusals)
	})
	type conflictFilter struct {
		Paging
		Site string `query:"site" maxLength:"64"`
	}
	get(h, "/conflicts", "list-conflicts", "Prefixes whose ETRs disagree", func(in *conflictFilter) (page Page[Conflict], err error) {
		t := h.table()
		from, err := in.eidPosition()
		if err != nil {
			return page, err
		}
		scopes, err := (&registrationFilter{Site: in.Site}).scopes(t.policy)
		if err != nil {
			return page, err
		}
		return fill(&in.Paging, inScopes(t.snapshot.Disputed, scopes, from), func(_ lisp.EID, m mapdb.Mapping) (Conflict, bool) {
			if in.Site != "" && t.siteOf(m) != in.Site {
				return Conflict{}, false
			}
			return h.conflict(t, m), true
		}), nil
	})
}

func (h *Handler) conflict(t table, m mapdb.Mapping) Conflict {
	c := Conflict{Site: t.siteOf(m), ETRs: t.etrs(m)}
	c.EID, c.Instance = split(m.EID())
	each := func(says func(ETR) string) string {
		var parts []string
		for _, etr := range c.ETRs {
			parts = append(parts, etr.Address+" "+says(etr))
		}
		return strings.Join(parts, "; ")
	}
	switch moves, between := h.recentMoves(m.EID()); {
	case moves >= flapMoves:
		c.Kind = "flapping"
		c.Description = fmt.Sprintf("the prefix has moved %d times in %.0f minutes, between %s: ETRs that serve it together must merge, or list each other's locators",
			moves, flapWindow.Minutes(), strings.Join(between, " and "))
	case slices.ContainsFunc(c.ETRs, func(etr ETR) bool { return etr.Version != c.ETRs[0].Version }):
		c.Kind = "version"
		c.Description = "the ETRs disagree on the map-version: " + each(func(etr ETR) string { return fmt.Sprint("has ", etr.Version) })
	default:
		c.Kind = "locators"
		c.Description = "the ETRs disagree on the locators, or the prefix has just moved: " + each(func(etr ETR) string {
			var rlocs []string
			for _, l := range etr.Locators {
				rlocs = append(rlocs, fmt.Sprintf("%s (%s)", l.RLOC, l.terms()))
			}
			return "lists " + strings.Join(rlocs, " and ")
		})
	}
	return c
}

// recentMoves counts how often another ETR has taken the lead.
func (h *Handler) recentMoves(eid lisp.EID) (moves int, between []string) {
	changes, _ := h.DB.History(eid) // without a history, the conflict is of another kind
	var later netip.Addr
	for _, change := range changes {
		if !change.Mapping.IsValid() || !change.Mapping.Source().IsValid() {
			continue
		}
		leader := change.Mapping.Source()
		if later.IsValid() && leader != later {
			moves++
		}
		if later, between = leader, append(between, leader.String()); h.Now().Sub(change.Time) > flapWindow {
			break
		}
	}
	slices.Sort(between)
	return moves, slices.Compact(between)
}
