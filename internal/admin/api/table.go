package api

import (
	"context"
	"net/http"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/object"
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

func (h *Handler) routeTable() {
	get(h, access.ReadOwn, "/registrations", "list-registrations", "List the mapping table", h.listRegistrations)
	get(h, access.ReadOwn, "/sites/{name}/hosts", "list-site-hosts",
		"What a site has registered, and since when each ETR has had it", h.listHosts)
	get(h, access.ReadOwn, "/history", "get-history", "The last changes of a prefix, newest first", h.getHistory)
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

func (h *Handler) getHistory(ctx context.Context, in *historyFilter) (page apitypes.Page[apitypes.Revision], err error) {
	eid, err := in.eid("query.eid", in.EID)
	if err != nil {
		return page, err
	}
	customer := callerOf(ctx).Customer
	revisions, err := h.HistoryFor(eid, customer)
	if err == nil && (in.MoreSpecifics || len(revisions) == 0) {
		revisions, err = h.HistoryWithin(eid, customer)
	}
	if err != nil {
		return page, err
	}
	page, err = pageOfSlice(&in.Paging, revisions)
	page.Warnings = object.HostBits(in.EID)
	return page, err
}
