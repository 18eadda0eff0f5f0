package api

import (
	"context"
	"net/http"
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// OneEID is the parameters of a question about an EID.
type OneEID struct {
	EID string `query:"eid" required:"true" maxLength:"128"`
	InInstance
}

type historyFilter struct {
	OneEID
	Paging
	MoreSpecifics bool `query:"more_specifics" doc:"Include them even if the prefix has a history of its own."`
}

type registrationFilter struct {
	Paging
	InInstance
	Within string `query:"within" maxLength:"128" doc:"A prefix, for itself and its more-specifics."`
	Site   string `query:"site" maxLength:"64"`
	ETR    string `query:"etr" maxLength:"64" doc:"The address of an ETR, or a locator."`
}

func (h *Handler) routeTable() {
	get(h, access.Read, "/registrations", "list-registrations", "List the mapping table", h.listRegistrations)
	get(h, access.Read, "/history", "get-history", "The last changes of a prefix, newest first", h.getHistory)
	get(h, access.Read, "/lookup", "lookup", "The answer that a Map-Request would get", h.getLookup)
}

func (h *Handler) getLookup(_ context.Context, in *OneEID) (apitypes.Lookup, error) {
	eid, err := in.eid("query.eid", in.EID)
	if err != nil {
		return apitypes.Lookup{}, err
	}
	if h.Cluster != nil && h.Cluster.Loading() {
		return apitypes.Lookup{}, fail(http.StatusServiceUnavailable, "%s", authz.Loading.Description())
	}
	lookup := h.Lookup(eid)
	lookup.Warnings = object.HostBits(in.EID)
	return lookup, nil
}

func (h *Handler) getHistory(_ context.Context, in *historyFilter) (page apitypes.Page[apitypes.Revision], err error) {
	eid, err := in.eid("query.eid", in.EID)
	if err != nil {
		return page, err
	}
	revisions, err := h.History(eid)
	if err == nil && (in.MoreSpecifics || len(revisions) == 0) {
		revisions, err = h.HistoryWithin(eid)
	}
	if err != nil {
		return page, err
	}
	page, err = pageOfSlice(&in.Paging, revisions)
	page.Warnings = object.HostBits(in.EID)
	return page, err
}

func (h *Handler) listRegistrations(_ context.Context, in *registrationFilter) (page apitypes.Page[apitypes.Registration], err error) {
	t := h.Table()
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	scopes, err := in.scopes()
	if err != nil {
		return page, err
	}
	scopes, err = narrowToSite(scopes, t.Policy, in.Site)
	if err != nil {
		return page, err
	}
	etr, err := netip.ParseAddr(in.ETR)
	if in.ETR != "" && err != nil {
		return page, invalid("query.etr", "expected an IP address")
	}
	mappings := diagnose.InScopes(t.Snapshot.From, scopes, from)
	page = pageOf(&in.Paging, mappings, func(_ lisp.EID, m mapdb.Mapping) (apitypes.Registration, bool) {
		if in.Site != "" && t.SiteOf(m) != in.Site || etr.IsValid() && !t.Involves(m, etr.Unmap()) {
			return apitypes.Registration{}, false
		}
		return t.Registration(m), true
	})
	page.Warnings = object.HostBits(in.Within)
	return page, nil
}

// widestPrefixes has one for each family.
var widestPrefixes = []lisp.EID{
	lisp.MustParseEID("0.0.0.0/0"), lisp.MustParseEID("::/0"), lisp.MustParseEID("00:00:00:00:00:00/0"),
	lisp.MustParseEID("nsh:0.0/0"), lisp.MustParseEID("name:"),
}

// scopes returns the prefixes that within and instance confine the list to. Nil is the whole table.
func (in *registrationFilter) scopes() (scopes []lisp.EID, err error) {
	if in.Within != "" {
		eid, err := in.eid("query.within", in.Within)
		return []lisp.EID{eid}, err
	}
	if in.Instance == "" {
		return nil, nil
	}
	instance, err := in.instance()
	for _, eid := range widestPrefixes {
		scopes = append(scopes, eid.WithInstance(instance))
	}
	return scopes, err
}

// narrowToSite returns the overlap of scopes with a site's prefixes. An empty name leaves them as they are.
func narrowToSite(scopes []lisp.EID, policy *authz.Policy, name string) ([]lisp.EID, error) {
	if name == "" {
		return scopes, nil
	}
	site := policy.Site(name)
	if site == nil {
		return nil, notFound("site", name)
	}
	if scopes == nil {
		return diagnose.SpaceOf(site), nil
	}
	overlap := []lisp.EID{}
	for _, own := range diagnose.SpaceOf(site) {
		for _, scope := range scopes {
			if own.Contains(scope) {
				overlap = append(overlap, scope)
			} else if scope.Contains(own) {
				overlap = append(overlap, own)
			}
		}
	}
	return overlap, nil
}
