package api

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

type routerConfigsInput struct {
	Named
	RLOCs   []string `query:"rloc,explode" doc:"The address of each of the site's routers. Repeat it, or put commas between."`
	Servers []string `query:"server,explode" doc:"The servers as the routers reach them. Repeat it, or put commas between."`
	NAT     string   `query:"nat" enum:"true,false" doc:"Whether to ask for NAT traversal. By default yes, if that is on and the site has a subscriber or is behind a NAT."`
}

type routerConfigs = body[apitypes.Page[apitypes.RouterConfig]]

func (h *Handler) routeRouterConfigs() {
	const path = "/sites/{name}/router-configs"
	op := operation(access.ReadOwn, http.MethodGet, path, "list-router-configs", "Configurations for a site's routers")
	huma.Register(h.huma, op, h.listRouterConfigs)
}

func (h *Handler) listRouterConfigs(ctx context.Context, in *routerConfigsInput) (*routerConfigs, error) {
	o, err := h.sites().find(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	rlocs, err := readRLOCs("query.rloc", in.RLOCs)
	if err != nil {
		return nil, err
	}
	servers, err := readServers("query.server", in.Servers)
	if err != nil {
		return nil, err
	}
	t := h.Table()
	active := t.Policy.Site(in.Name)
	nat := in.NAT == "true" || in.NAT == "" && active != nil && t.ExpectsNAT(active)
	options := routerconfig.Options{RLOCs: rlocs, Servers: servers, NAT: nat}
	return &routerConfigs{h.routerConfigsFor(ctx, o.Doc, options, "")}, nil
}

// routerConfigsFor names this server if the options name none. An empty secret leaves its placeholder.
func (h *Handler) routerConfigsFor(
	ctx context.Context, site object.Site, options routerconfig.Options, secret object.Secret,
) (page apitypes.Page[apitypes.RouterConfig]) {
	if len(options.Servers) == 0 {
		options, page.Warnings = h.ownListeners(ctx).Complete(options)
	}
	for _, config := range routerconfig.For(site.WithoutSecrets(), options) {
		page.Items = append(page.Items, apitypes.RouterConfig(config.WithSecret(secret)))
	}
	return page
}

func (h *Handler) ownListeners(ctx context.Context) routerconfig.Listeners {
	listeners := routerconfig.Listeners{
		Control: h.Sockets.Addrs(lisp.ControlPlane),
		Relay:   h.Sockets.Addrs(lisp.DataPlane),
		Host:    routerconfig.HostAddresses(),
	}
	local, isTCP := ctx.Value(http.LocalAddrContextKey).(interface{ AddrPort() netip.AddrPort })
	if isTCP {
		listeners.Reached = local.AddrPort().Addr().Unmap().WithZone("")
	}
	return listeners
}

// splitAddresses returns the distinct items of lists with commas.
func splitAddresses(location string, lists []string) (items []string, err error) {
	for item := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		item = strings.TrimSpace(item)
		if item != "" && !slices.Contains(items, item) {
			items = append(items, item)
		}
		if len(items) > routerconfig.MaxAddresses {
			return nil, invalid(location, fmt.Sprintf("expected at most %d addresses", routerconfig.MaxAddresses))
		}
	}
	return items, nil
}

func readRLOCs(location string, lists []string) (rlocs []netip.Addr, err error) {
	items, err := splitAddresses(location, lists)
	for _, item := range items {
		addr, err := netip.ParseAddr(strings.Trim(item, "[]"))
		if err != nil || addr.Zone() != "" {
			return nil, invalid(location, fmt.Sprintf("expected an IP address, found %.64q", item))
		}
		if !slices.Contains(rlocs, addr.Unmap()) {
			rlocs = append(rlocs, addr.Unmap())
		}
	}
	return rlocs, err
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9.:_-]{1,253}$`)

// readServers gives a host name the unspecified address, and so a placeholder: stock routers take no names.
func readServers(location string, lists []string) (servers []netip.AddrPort, err error) {
	items, err := splitAddresses(location, lists)
	for _, item := range items {
		addr, addrErr := netip.ParseAddr(strings.Trim(item, "[]"))
		server, portErr := netip.ParseAddrPort(item)
		switch {
		case addrErr == nil:
			server = netip.AddrPortFrom(addr, lisp.ControlPort)
		case portErr == nil:
		case hostName.MatchString(item):
			server = netip.AddrPortFrom(netip.IPv4Unspecified(), lisp.ControlPort)
		default:
			return nil, invalid(location, fmt.Sprintf("expected an address or a host name, found %.64q", item))
		}
		server = netip.AddrPortFrom(server.Addr().WithZone("").Unmap(), server.Port())
		if !slices.Contains(servers, server) {
			servers = append(servers, server)
		}
	}
	return servers, err
}
