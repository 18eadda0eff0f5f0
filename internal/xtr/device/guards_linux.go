package device

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A guard is an unreachable route below one of a device's routes. It belongs to no
// interface, so the kernel never removes it, and it outlives the process.
const (
	// guardProtocol is a routing protocol number that iproute2 has given no name.
	guardProtocol    = 76
	leastGuardMetric = 1 << 30
)

// guard is where such a route is.
type guard struct {
	to    netip.Prefix
	table int
}

// guardMetric differs from device to device, so that a router knows the guards
// that it left behind from those of another router on the host.
func (d *device) guardMetric() int {
	return leastGuardMetric + int(crc32.ChecksumIEEE([]byte(d.spec.Name))%leastGuardMetric)
}

func (d *device) guardRoute(g guard) *netlink.Route {
	return &netlink.Route{
		Dst:      ipNet(g.to),
		Table:    g.table,
		Type:     unix.RTN_UNREACHABLE,
		Protocol: guardProtocol,
		Priority: d.guardMetric(),
	}
}

// reconcileGuards adds the guards that are missing, and removes those that are not wanted.
func (d *device) reconcileGuards(h *host) (err error) {
	metric := d.guardMetric()
	present := map[guard]bool{}
	for _, r := range h.routes {
		if r.protocol == guardProtocol && r.kind == unix.RTN_UNREACHABLE && r.metric == metric {
			present[guard{r.to, r.table}] = true
		}
	}
	var wanted []netip.Prefix
	if d.spec.Guarded {
		wanted = d.spec.Routes
	}
	for _, to := range wanted {
		g := guard{to, d.table}
		if !present[g] {
			added := netlink.RouteReplace(d.guardRoute(g))
			err = cmp.Or(err, failure(fmt.Sprintf("adding an unreachable route below %s", to), added))
		}
		delete(present, g)
	}
	for g := range present {
		removed := netlink.RouteDel(d.guardRoute(g))
		if !errors.Is(removed, unix.ESRCH) {
			err = cmp.Or(err, failure(fmt.Sprintf("removing the unreachable route to %s", g.to), removed))
		}
	}
	return err
}
