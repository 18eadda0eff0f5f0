package device

import (
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// host is a reading of the kernel's links, addresses and routes.
type host struct {
	// links are known by their index.
	links  map[int]netlink.Link
	addrs  []netlink.Addr
	routes []hostRoute
}

// hostRoute is one next hop of a route. It is small, since a host may have a million.
type hostRoute struct {
	to     netip.Prefix
	source netip.Addr
	link   int
	table  int
	metric int
	// kind and protocol are RTN_ and RTPROT_ constants.
	kind, protocol uint8
	hasGateway     bool
}

func readHost() (*host, error) {
	links, errLinks := dump(netlink.LinkList)
	addrs, errAddrs := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	routes, errRoutes := dump(listRoutes)
	h := &host{links: map[int]netlink.Link{}, addrs: addrs, routes: routes}
	for _, link := range links {
		h.links[link.Attrs().Index] = link
	}
	return h, errors.Join(errLinks, errAddrs, errRoutes)
}

// dump asks again for a list that changed while the kernel was sending it.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 5 {
		items, err = list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

// listRoutes reads the IPv4 and IPv6 routes of every table.
func listRoutes() (routes []hostRoute, err error) {
	add := func(r netlink.Route) bool {
		if r.Dst == nil {
			return true
		}
		bits, _ := r.Dst.Mask.Size()
		route := hostRoute{
			to:         netip.PrefixFrom(toAddr(r.Dst.IP), bits),
			source:     toAddr(r.Src),
			link:       r.LinkIndex,
			table:      r.Table,
			metric:     r.Priority,
			kind:       uint8(r.Type),
			protocol:   uint8(r.Protocol),
			hasGateway: r.Gw != nil || r.Via != nil,
		}
		if len(r.MultiPath) == 0 {
			routes = append(routes, route)
		}
		for _, hop := range r.MultiPath {
			route.link = hop.LinkIndex
			route.hasGateway = hop.Gw != nil || hop.Via != nil
			routes = append(routes, route)
		}
		return true
	}
	everyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		err = errors.Join(err, netlink.RouteListFilteredIter(family, everyTable, netlink.RT_FILTER_TABLE, add))
	}
	return routes, err
}

// linkNamed returns nil if there is no such interface.
func (h *host) linkNamed(name string) netlink.Link {
	for _, link := range h.links {
		if link.Attrs().Name == name {
			return link
		}
	}
	return nil
}

// vrfOf returns the index of the VRF that an interface is or belongs to, or zero.
func (h *host) vrfOf(index int) int {
	link := h.links[index]
	if link == nil {
		return 0
	}
	for _, candidate := range []netlink.Link{link, h.links[link.Attrs().MasterIndex]} {
		vrf, ok := candidate.(*netlink.Vrf)
		if ok {
			return vrf.Index
		}
	}
	return 0
}

// isSettled reports whether an address has passed duplicate address detection.
func isSettled(a netlink.Addr) bool { return a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 }

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
