package device

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// leadsNowhere reports whether an interface only holds addresses.
func leadsNowhere(link netlink.Link) bool {
	return link.Attrs().Flags&net.FlagLoopback != 0 || link.Type() == "dummy"
}

// route decides how the packets of an address leave, and whether they can.
func (h *host) route(up *Uplink, all underlay, cfg Config) {
	peers := slices.DeleteFunc(slices.Clone(cfg.Peers), func(p netip.Addr) bool { return p.Is4() != up.Addr.Is4() })
	own := h.links[up.link]
	routes := h.underlayRoutes(up.Addr, cfg.Devices)
	defaults := linksWithDefault(routes)
	// To name the interface is to ask for it, also where another has the better default route.
	competes := up.RLOC.Interface != "" && defaults[up.link] && len(defaults) > 1
	if !leadsNowhere(own) && (competes || h.hasOtherUplink(*up, all)) {
		up.LeaveBy = up.link
		up.LeadsTo = destinationsOf(up.link, routes, all.alternativesTo(up.link, defaults))
	}
	up.mtu = own.Attrs().MTU

	leadsOut := func(r hostRoute) bool {
		return r.link == up.link && (r.to.Bits() == 0 || r.hasGateway || slices.ContainsFunc(peers, r.to.Contains))
	}
	if !leadsNowhere(own) && slices.ContainsFunc(routes, leadsOut) {
		return
	}
	exit := h.wayOut(up.Addr, peers)
	switch {
	case up.LeaveBy != 0:
		// It may be on a private network, whose other routers reach it all the same.
	case exit != nil:
		up.Fault = cmp.Or(up.Fault, linkFault(exit))
		up.mtu = exit.Attrs().MTU
	case len(peers) > 0:
		up.Fault = cmp.Or(up.Fault, "no route leads to a server")
	}
	if exit != nil {
		up.link = exit.Attrs().Index
	}
}

// hasOtherUplink reports whether another interface has an RLOC of the same IP version. One that
// is absent counts, so that the sockets of the others stay as they are while it comes and goes.
func (h *host) hasOtherUplink(up Uplink, all underlay) bool {
	return slices.ContainsFunc(all, func(other Uplink) bool {
		link := h.links[other.link]
		sameVersion := !other.Addr.IsValid() || other.Addr.Is4() == up.Addr.Is4()
		return sameVersion && other.link != up.link && (link == nil || !leadsNowhere(link))
	})
}

// underlayRoutes returns the routes, of all tables, that the packets of an address could take.
func (h *host) underlayRoutes(from netip.Addr, devices []Spec) (routes []hostRoute) {
	usable := map[int]bool{}
	for index, link := range h.links {
		isTunnel := slices.ContainsFunc(devices, func(d Spec) bool { return d.Name == link.Attrs().Name })
		usable[index] = !isTunnel && h.vrfOf(index) == 0
	}
	for _, r := range h.routes {
		delivers := r.kind == unix.RTN_UNICAST || r.kind == unix.RTN_LOCAL && r.table == unix.RT_TABLE_LOCAL
		if delivers && usable[r.link] && r.to.Addr().Is4() == from.Is4() {
			routes = append(routes, r)
		}
	}
	return routes
}

func linksWithDefault(routes []hostRoute) map[int]bool {
	links := map[int]bool{}
	for _, r := range routes {
		if r.to.Bits() == 0 {
			links[r.link] = true
		}
	}
	return links
}

// alternativesTo returns the other uplinks that a link can stand in for, since both have a default route.
func (u underlay) alternativesTo(link int, defaults map[int]bool) map[int]bool {
	alternatives := map[int]bool{}
	for _, other := range u {
		alternatives[other.link] = other.link != link && defaults[link] && defaults[other.link]
	}
	return alternatives
}

// destinationsOf returns a function that reports whether a link has one of the most specific routes to an
// address. The routes of its alternatives do not count, or it would depend on the uplink that it is to replace.
func destinationsOf(link int, routes []hostRoute, alternatives map[int]bool) func(netip.Addr) bool {
	var isOwn eidtree.Tree[bool]
	txn := isOwn.Txn()
	for _, r := range routes {
		prefix := lisp.PrefixEID(0, r.to)
		switch {
		case r.kind == unix.RTN_LOCAL:
			txn.Put(&eidtree.Item[bool]{EID: prefix})
		case r.link == link, !alternatives[r.link] && txn.Get(prefix) == nil:
			txn.Put(&eidtree.Item[bool]{EID: prefix, Value: r.link == link})
		}
	}
	isOwn = txn.Commit()
	return func(to netip.Addr) bool {
		best, _ := isOwn.Longest(lisp.AddrEID(0, to))
		return best != nil && best.Value
	}
}

// wayOut returns the interface toward the first peer that rloc has a route to, or nil.
func (h *host) wayOut(rloc netip.Addr, peers []netip.Addr) netlink.Link {
	for _, peer := range peers {
		routes, err := netlink.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: rloc.AsSlice()})
		if err == nil && len(routes) > 0 {
			return h.links[routes[0].LinkIndex]
		}
	}
	return nil
}
