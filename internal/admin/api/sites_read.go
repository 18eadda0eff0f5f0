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
	OwnedFilter
	Query string `query:"q" maxLength:"256" doc:"Part of a name or description, an EID, or an address that it uses or was last heard from."`
	State string `query:"state" enum:"up,not_up,down,nothing_received,disabled,unconfirmed,overridden" doc:"not_up is down, nothing_received or disabled. The last two are kinds of up."`
	Sort  order  `query:"sort" enum:"name,-name,state,-state,last_heard,-last_heard,registered,-registered,customer,-customer,use,-use" doc:"A minus reverses the order. use is the share of max_prefixes that is registered."`
}

type listedSite = inForce[object.Site, authz.ActiveSite]

func (h *Handler) routeSiteReads() {
	get(h, access.ReadOwn, "/sites", "list-sites", "List sites", h.listSites)
	huma.Register(h.huma, h.sites().getOperation(access.ReadOwn, "/sites/{name}"), h.getSite)
}

func (h *Handler) listSites(ctx context.Context, in *siteFilter) (page apitypes.Page[apitypes.Site], err error) {
	contents := h.Catalog.Contents()
	customer, err := listedCustomer(ctx, contents, in.Customer)
	if err != nil {
		return page, err
	}
	wanted, err := h.siteTest(in)
	if err != nil {
		return page, err
	}
	sites := candidates[object.Site, authz.ActiveSite]{
		all:      contents.Sites,
		active:   h.Authority.Policy().Site,
		customer: customer,
		owned:    contents.OwnedBy(customer).Sites,
	}
	show := func(s listedSite) apitypes.Site {
		return apitypes.Site{Site: s.Doc.WithoutSecrets(), Meta: metaOf(s.Object), Status: h.SiteStatus(s.active)}
	}
	sorted := sortedList[listedSite, apitypes.Site]{sites.from, wanted, sites.size(), h.siteOrders(), show}
	page, err = sorted.page(&in.Paging, in.Sort)
	page.Warnings = object.HostBits(in.Query)
	return page, err
}

// siteTest returns nil if the filter lets every site pass.
func (h *Handler) siteTest(in *siteFilter) (func(listedSite) bool, error) {
	addr, err := optionalAddr("query.rloc", in.RLOC)
	if err != nil || in.Query == "" && in.State == "" && in.RLOC == "" {
		return nil, err
	}
	byRLOC := h.searchFor(addr)
	byQuery := h.searchFor(addrIn(in.Query))
	eid, _ := lisp.ParseEID(in.Query) // not valid if the query is other text
	overlaps := func(p authz.Prefix) bool { return finds(eid, p.EID) }
	isAt := func(search rlocSearch, site *authz.ActiveSite) bool {
		return search.registeredBy(site.Name) || search.wasHeard(site.Activity)
	}
	answersQuery := func(s listedSite) bool {
		named := mentions(in.Query, s.Doc.Name, s.Doc.Description)
		return named || slices.ContainsFunc(s.active.Prefixes, overlaps) || isAt(byQuery, s.active)
	}
	var withStatic map[string]bool
	if in.State == "overridden" {
		withStatic = h.sitesWithStaticMappings()
	}
	return func(s listedSite) bool {
		switch {
		case in.RLOC != "" && !isAt(byRLOC, s.active) && !byRLOC.isIn(s.active.AllowedRLOCs):
			return false
		case in.Query != "" && !answersQuery(s):
			return false
		case withStatic != nil && !withStatic[s.Doc.Name]:
			return false
		}
		return in.State == "" || h.SiteIs(s.active, in.State)
	}, nil
}

// sitesWithStaticMappings returns the few sites that can be overridden, which is costly to find out.
func (h *Handler) sitesWithStaticMappings() map[string]bool {
	sites := map[string]bool{}
	policy := h.Authority.Policy()
	for key := range h.Catalog.Contents().Mappings.From("") {
		eid, _ := lisp.ParseEID(key) // the catalog has written it
		owner := policy.Owner(eid)
		if owner != nil {
			sites[owner.Name] = true
		}
	}
	return sites
}

func (h *Handler) siteOrders() map[string]func(listedSite) rank {
	const wholeQuota = 1_000_000
	return map[string]func(listedSite) rank{
		"state": func(s listedSite) rank {
			return stateRank(h.SiteState(s.active), "down", "nothing_received", "disabled", "up")
		},
		"last_heard": func(s listedSite) rank { return h.heardRank(s.active.Activity) },
		"registered": func(s listedSite) rank { return rank{number: int64(h.DB.Registered(s.Doc.Name))} },
		"customer":   func(s listedSite) rank { return rank{text: s.Doc.Customer} },
		"use": func(s listedSite) rank {
			if s.active.MaxPrefixes == 0 {
				return rank{number: -1}
			}
			return rank{number: wholeQuota * int64(h.DB.Registered(s.Doc.Name)) / int64(s.active.MaxPrefixes)}
		},
	}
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
