package api

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

type siteObject = catalog.Object[object.Site]

func (h *Handler) routeSites() {
	sites := resource[object.Site]{
		Handler: h, noun: "site",
		shelf: func(c *catalog.Contents) catalog.Shelf[object.Site] { return c.Sites },
		batch: func(c []catalog.Change[object.Site]) catalog.Batch { return catalog.Batch{Sites: c} },
	}
	type filter struct {
		Paging
		Query string `query:"q" maxLength:"256" doc:"Part of a name or description, or an EID."`
		State string `query:"state" enum:"up,down,nothing_received,disabled"`
	}
	get(h, "/sites", "list-sites", "List sites", func(in *filter) (Page[Site], error) {
		policy := h.Authority.Policy()
		eid, _ := lisp.ParseEID(in.Query) // the zero EID overlaps nothing
		overlaps := func(p authz.Prefix) bool { return eid.IsValid() && (p.EID.Contains(eid) || eid.Contains(p.EID)) }
		return list(sites, &in.Paging, func(name string, o *siteObject) (Site, bool) {
			active := policy.Site(name)
			if active == nil || in.State != "" && h.siteState(active) != in.State ||
				!mentions(in.Query, name, o.Doc.Description) && !slices.ContainsFunc(active.Prefixes, overlaps) {
				return Site{}, false
			}
			return h.showSite(o, false), true
		})
	})
	whole := func(o *siteObject) Site { return h.showSite(o, true) }
	routeGet(sites, "/sites/{name}", nameOf, whole)
	type put struct {
		Named
		Conditions
		Body Site
	}
	huma.Register(h.huma, sites.putOperation("/sites/{name}"), func(ctx context.Context, in *put) (*tagged[Site], error) {
		o, status, err := sites.put(ctx, in.Name, in.Conditions, func(old *object.Site) (object.Site, error) {
			site, stored := in.Body.Site, []object.Key(nil)
			if old != nil {
				stored = old.Keys
			}
			site.Keys = catalog.MergeKeys(site.Keys, stored)
			if err := requireSecrets(site.Keys, "body.keys", "site"); err != nil {
				return site, err
			}
			err := adopt(&site.Name, in.Name)
			return site, err
		})
		return answerWith(o, status, err, whole)
	})
	sites.routeDelete("/sites/{name}")

	type routers struct {
		Named
		Server string `query:"server" pattern:"^[A-Za-z0-9.:_-]{1,253}$" patternDescription:"an address or a host name" doc:"The server as the router reaches it."`
	}
	huma.Register(h.huma, operation(http.MethodGet, "/sites/{name}/router-configs", "list-router-configs", "Configurations for a site's routers"),
		func(ctx context.Context, in *routers) (*body[Page[RouterConfig]], error) {
			o, err := sites.find(in.Name)
			if err != nil {
				return nil, err
			}
			if in.Server == "" {
				in.Server = h.ownAddress(ctx).String()
			}
			var page Page[RouterConfig]
			for _, c := range routerconfig.For(catalog.WithoutSecrets(o.Doc), in.Server) {
				page.Items = append(page.Items, RouterConfig(c))
			}
			return &body[Page[RouterConfig]]{page}, nil
		})
}

// requireSecrets refuses a key that MergeKeys could not complete.
func requireSecrets(keys []object.Key, location, noun string) error {
	if i := slices.IndexFunc(keys, func(k object.Key) bool { return k.Secret == "" && k.SecretFile == "" }); i >= 0 {
		return invalid(fmt.Sprintf("%s[%d].secret", location, i), "expected a secret, or the label of a key that the "+noun+" has")
	}
	return nil
}

// ownAddress guesses the address at which routers reach the server.
func (h *Handler) ownAddress(ctx context.Context) netip.Addr {
	control, _ := netip.ParseAddrPort(h.Status().Control[0])
	if local, ok := ctx.Value(http.LocalAddrContextKey).(*net.TCPAddr); ok && control.Addr().IsUnspecified() {
		return local.AddrPort().Addr().Unmap()
	}
	return control.Addr()
}

func (h *Handler) showSite(o *siteObject, whole bool) Site {
	site := Site{Site: catalog.WithoutSecrets(o.Doc), Meta: metaOf(o)}
	if active := h.Authority.Policy().Site(site.Name); active != nil {
		site.Status = h.siteStatus(active, whole)
	}
	return site
}
