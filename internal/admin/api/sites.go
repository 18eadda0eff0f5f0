package api

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type putSiteInput struct {
	Named
	Conditions
	NAT  bool `query:"nat" doc:"Its router may be behind a NAT: unless a subscriber lists the site, create one of its name in the same step."`
	Body apitypes.Site
}

func (h *Handler) sites() resource[object.Site] {
	return resource[object.Site]{
		Handler:    h,
		noun:       "site",
		collection: func(c *catalog.Contents) catalog.Collection[object.Site] { return c.Sites },
		batch:      func(c []catalog.Change[object.Site]) catalog.Batch { return catalog.Batch{Sites: c} },
	}
}

func (h *Handler) routeSites() {
	const path = "/sites/{name}"
	h.routeSiteReads()
	huma.Register(h.huma, h.sites().putOperation(access.WriteOwn, path), h.putSite)
	remove := h.sites().deleteOperation(access.Write, path)
	remove.Description = "The site also leaves its subscriber, which is deleted if it has no other site and no RLOC."
	huma.Register(h.huma, remove, h.deleteSite)
}

func (h *Handler) putSite(ctx context.Context, in *putSiteInput) (*withETag[apitypes.Site], error) {
	if err := refusePlaceholders(in.Body.Keys, "keys"); err != nil {
		return nil, err
	}
	sites := h.sites()
	if in.NAT {
		sites.extend = h.prepareForNAT
	}
	o, status, err := sites.write(ctx, in.Name, in.Conditions, func(old *object.Site) (*object.Site, error) {
		var stored []object.Key
		if old != nil {
			stored = old.Keys
		}
		site := in.Body.Site
		site.Name = in.Name
		site.Keys = catalog.MergeKeys(site.Keys, stored)
		if err := requireSecrets(site.Keys, "body.keys", "site"); err != nil {
			return nil, err
		}
		return &site, checkBodyName(in.Body.Name, in.Name)
	})
	if err != nil {
		return nil, err
	}
	if in.NAT && !h.Authority.Policy().NAT().Enabled {
		addWarnings(ctx, natIsOff)
	}
	return h.answerSite(o, status), nil
}

func (h *Handler) deleteSite(ctx context.Context, in *deleteInput) (*deleted, error) {
	sites := h.sites()
	sites.extend = func(batch *catalog.Batch) error {
		addWarnings(ctx, h.leaveSubscriber(batch))
		return nil
	}
	return &deleted{}, sites.remove(ctx, in.Name, in.Conditions)
}
