package api

import (
	"context"
	"net"
	"net/http"
	"net/netip"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

type putSiteInput struct {
	Named
	Conditions
	NAT  bool `query:"nat" doc:"Its router may be behind a NAT: unless a subscriber lists the site, create one of its name in the same step."`
	Body apitypes.Site
}

type routerConfigsInput struct {
	Named
	Server string `query:"server" pattern:"^[A-Za-z0-9.:_-]{1,253}$" patternDescription:"an address or a host name" doc:"The server as the router reaches it."`
	NAT    string `query:"nat" enum:"true,false" doc:"Whether to ask for NAT traversal. By default yes, if that is on and the site has a subscriber or is behind a NAT."`
}

type routerConfigs = body[apitypes.Page[apitypes.RouterConfig]]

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
	op := operation(access.Read, http.MethodGet, path+"/router-configs", "list-router-configs", "Configurations for a site's routers")
	huma.Register(h.huma, op, h.listRouterConfigs)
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

func (h *Handler) listRouterConfigs(ctx context.Context, in *routerConfigsInput) (*routerConfigs, error) {
	o, err := h.sites().find(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	if in.Server == "" {
		in.Server = h.ownAddress(ctx).String()
	}
	t := h.Table()
	active := t.Policy.Site(in.Name)
	nat := in.NAT == "true" || in.NAT == "" && active != nil && t.ExpectsNAT(active)
	var answer routerConfigs
	for _, c := range routerconfig.For(o.Doc.WithoutSecrets(), in.Server, nat) {
		answer.Body.Items = append(answer.Body.Items, apitypes.RouterConfig(c))
	}
	return &answer, nil
}

// ownAddress is where routers probably reach the server: the first control
// listener or, if that is a wildcard, the address that this request came to.
func (h *Handler) ownAddress(ctx context.Context) netip.Addr {
	control := h.Sockets.Addrs(lisp.ControlPlane)[0].Addr()
	local, isTCP := ctx.Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if isTCP && control.IsUnspecified() {
		return local.AddrPort().Addr().Unmap()
	}
	return control
}
