package device

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// source is a host address that a route can name.
type source struct {
	addr netip.Addr
	// vrf is the index of the VRF that it is in, or zero.
	vrf int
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

func hostAddrs() ([]netlink.Addr, error) {
	return dump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
}

func hostSources() ([]source, error) {
	links, errLinks := dump(netlink.LinkList)
	addrs, errAddrs := hostAddrs()
	vrfOf := map[int]int{}
	for _, link := range links {
		if _, ok := link.(*netlink.Vrf); ok {
			vrfOf[link.Attrs().Index] = link.Attrs().Index
		}
	}
	for _, link := range links {
		vrf := vrfOf[link.Attrs().MasterIndex]
		if vrf != 0 {
			vrfOf[link.Attrs().Index] = vrf
		}
	}
	var sources []source
	for _, a := range addrs {
		if a.Scope < unix.RT_SCOPE_LINK && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 {
			sources = append(sources, source{toAddr(a.IP), vrfOf[a.LinkIndex]})
		}
	}
	return sources, errors.Join(errLinks, errAddrs)
}

// hint returns the first of the host's addresses that is an EID of the device's site.
func (d *device) hint(sources []source, v4 bool) netip.Addr {
	for _, s := range sources {
		isEID := slices.ContainsFunc(d.spec.Local, func(p netip.Prefix) bool { return p.Contains(s.addr) })
		if isEID && s.addr.Is4() == v4 && s.vrf == d.vrf {
			return s.addr
		}
	}
	return netip.Addr{}
}

func (d *device) route(to netip.Prefix, hint netip.Addr) *netlink.Route {
	return &netlink.Route{
		LinkIndex: d.link.Attrs().Index, Dst: ipNet(to), Src: hint.AsSlice(),
		Table: d.table, Scope: netlink.SCOPE_LINK, Protocol: unix.RTPROT_STATIC,
	}
}

func (d *device) removeOldRoutes() error {
	wanted := make(map[netip.Prefix]bool, len(d.spec.Routes))
	for _, to := range d.spec.Routes {
		wanted[to] = true
	}
	for to := range d.routes {
		if wanted[to] {
			continue
		}
		err := netlink.RouteDel(d.route(to, netip.Addr{}))
		if err != nil && !errors.Is(err, unix.ESRCH) {
			return failure(fmt.Sprintf("removing the route to %s from %s", to, d.spec.Name), err)
		}
		delete(d.routes, to)
	}
	return nil
}

func (d *device) installRoutes(sources []source) error {
	hints := map[bool]netip.Addr{true: d.hint(sources, true), false: d.hint(sources, false)}
	for _, to := range d.spec.Routes {
		hint := hints[to.Addr().Is4()]
		old, installed := d.routes[to]
		if installed && old == hint {
			continue
		}
		install := netlink.RouteAdd
		if installed {
			install = netlink.RouteReplace
		}
		err := install(d.route(to, hint))
		switch {
		case errors.Is(err, unix.EEXIST):
			return fmt.Errorf("routing table %d already has a route to %s; remove it, or take it out of routes", d.table, to)
		case errors.Is(err, unix.EACCES) && to.Addr().Is6():
			return fmt.Errorf("routing %s into %s: IPv6 is disabled on new interfaces "+
				"(net.ipv6.conf.default.disable_ipv6)", to, d.spec.Name)
		case err != nil:
			return failure(fmt.Sprintf("routing %s into %s", to, d.spec.Name), err)
		}
		d.routes[to] = hint
	}
	return nil
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
