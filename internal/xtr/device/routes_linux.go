package device

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// hint returns the first of the host's addresses that is an EID of the device's site.
func (d *device) hint(h *host, v4 bool) netip.Addr {
	for _, a := range h.addrs {
		addr := toAddr(a.IP)
		usable := a.Scope < unix.RT_SCOPE_LINK && isSettled(a) && h.vrfOf(a.LinkIndex) == d.vrf
		if usable && addr.Is4() == v4 && d.spec.isLocal(addr) {
			return addr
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

// installRoutes goes on after an error, and returns the first.
func (d *device) installRoutes(h *host) (err error) {
	present := map[netip.Prefix]netip.Addr{}
	for _, r := range h.routes {
		if r.link == d.link.Attrs().Index && r.table == d.table && r.protocol == unix.RTPROT_STATIC {
			present[r.to] = r.source
		}
	}
	hints := map[bool]netip.Addr{true: d.hint(h, true), false: d.hint(h, false)}
	for _, to := range d.spec.Routes {
		hint := hints[to.Addr().Is4()]
		source, isPresent := present[to]
		_, wasInstalled := d.routes[to]
		var failed error
		switch {
		case !isPresent:
			failed = netlink.RouteAdd(d.route(to, hint))
		case source != hint:
			failed = netlink.RouteReplace(d.route(to, hint))
		}
		if failed != nil {
			err = cmp.Or(err, d.routeFailure(to, failed))
			continue
		}
		if wasInstalled && !isPresent {
			d.repaired("routes")
		}
		d.routes[to] = hint
	}
	return err
}

func (d *device) routeFailure(to netip.Prefix, err error) error {
	switch {
	case errors.Is(err, unix.EEXIST):
		return fmt.Errorf("routing table %d already has a route to %s; remove it, or take it out of routes",
			d.table, to)
	case errors.Is(err, unix.EACCES) && to.Addr().Is6():
		return fmt.Errorf("routing %s into %s: IPv6 is disabled on it, or on new interfaces "+
			"(net.ipv6.conf.default.disable_ipv6)", to, d.spec.Name)
	}
	return failure(fmt.Sprintf("routing %s into %s", to, d.spec.Name), err)
}
