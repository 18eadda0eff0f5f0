package api

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

type siteFilter struct {
	Paging
	Query string `query:"q" maxLength:"256" doc:"Part of a name or description, or an EID."`
	State string `query:"state" enum:"up,down,nothing_received,disabled,unconfirmed,overridden" doc:"The last two are kinds of up."`
}

func (h *Handler) routeSiteReads() {
	get(h, access.Read, "/sites", "list-sites", "List sites", h.listSites)
	huma.Register(h.huma, h.sites().getOperation(access.Read, "/sites/{name}"), h.getSite)
}

func (h *Handler) listSites(ctx context.Context, in *siteFilter) (apitypes.Page[apitypes.Site], error) {
	policy := h.Authority.Policy()
	eid, _ := lisp.ParseEID(in.Query) // not valid if the query is other text
	overlaps := func(p authz.Prefix) bool { return finds(eid, p.EID) }
	show := func(name string, o *catalog.Object[object.Site]) (none apitypes.Site, _ bool) {
		active := policy.Site(name)
		if active == nil || in.State != "" && !h.SiteIs(active, in.State) {
			return none, false
		}
		if !mentions(in.Query, name, o.Doc.Description) && !slices.ContainsFunc(active.Prefixes, overlaps) {
			return none, false
		}
		return apitypes.Site{Site: o.Doc.WithoutSecrets(), Meta: metaOf(o), Status: h.SiteStatus(active)}, true
	}
	page, err := list(ctx, h.sites(), &in.Paging, show)
	page.Warnings = object.HostBits(in.Query)
	return page, err
}

func (h *Handler) getSite(ctx context.Context, in *Named) (*withETag[apitypes.Site], error) {
	o, err := h.sites().find(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	return h.answerSite(o, http.StatusOK), nil
}

// answerSite also finds the keys in use, which would cost too much in a list.
func (h *Handler) answerSite(o *catalog.Object[object.Site], status int) *withETag[apitypes.Site] {
	site := apitypes.Site{Site: o.Doc.WithoutSecrets(), Meta: metaOf(o)}
	t := h.Table()
	active := t.Policy.Site(site.Name)
	if active != nil {
		site.Status = h.SiteStatus(active)
		site.Status.KeysInUse = t.KeysInUse(active)
	}
	return &withETag[apitypes.Site]{status, site.ETag, site}
}
