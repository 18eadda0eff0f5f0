package device

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
)

const (
	// queueLength is how many packets may wait in a device. The usual 500 would not last through an
	// upgrade, and it cannot be raised just for that time: Linux drops packets while it changes.
	queueLength = 8192
	// ipv6Metric is what the kernel gives an IPv6 route that names none.
	ipv6Metric = 1024
)

func keptName(spec Spec) string { return "device " + spec.Name }

// openDevice takes over an old program's device, or else creates it. One that was created without
// offloads stays so, since a change would lose the packets that wait in it.
func openDevice(spec Spec) (d *device, err error) {
	d = &device{spec: spec, routes: map[netip.Prefix]netip.Addr{}}
	fd, found := upgrade.Inherit(keptName(spec))
	if found {
		d.fd = fd
		d.file = os.NewFile(uintptr(fd), spec.Name)
		d.hasOffloads, err = hasHeader(fd)
	} else {
		err = d.create()
	}
	if err != nil {
		return nil, err
	}
	d.kept = upgrade.Keep(keptName(spec), d.fd)
	return d, nil
}

// lengthenQueue leaves an inherited device alone.
func (d *device) lengthenQueue() error {
	if upgrade.TakingOver() {
		return nil
	}
	return failure("setting its queue length", netlink.LinkSetTxQLen(d.link, queueLength))
}

// State returns what Adopt needs.
func (t *Tunnel) State() State {
	state := State{}
	for _, d := range t.devices {
		state[d.spec.Name] = savedDevice{Routes: slices.Collect(maps.Keys(d.routes))}
	}
	return state
}

// Adopt makes an old program's routes the tunnel's own, so that Reconcile removes those no longer wanted.
func (t *Tunnel) Adopt(state State) {
	for _, d := range t.devices {
		for _, to := range state[d.spec.Name].Routes {
			_, known := d.routes[to]
			if !known {
				d.routes[to] = netip.Addr{}
			}
		}
	}
}

// CheckRoutes returns an error if another interface has one of the routes of these running devices.
func CheckRoutes(specs []Spec) error {
	for _, spec := range specs {
		filter := &netlink.Route{Table: tableOf(spec)}
		routes, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, filter, netlink.RT_FILTER_TABLE)
		if err != nil && len(routes) == 0 {
			return fmt.Errorf("reading routing table %d: %w", filter.Table, err)
		}
		for _, r := range routes {
			if r.Dst == nil || r.Priority != 0 && r.Priority != ipv6Metric {
				continue
			}
			bits, _ := r.Dst.Mask.Size()
			to := netip.PrefixFrom(toAddr(r.Dst.IP), bits)
			hasOurMetric := to.Addr().Is4() == (r.Priority == 0)
			if hasOurMetric && slices.Contains(spec.Routes, to) && !isOneOf(specs, r.LinkIndex) {
				return fmt.Errorf("routing table %d already has a route to %s; remove it, or take it out of routes",
					filter.Table, to)
			}
		}
	}
	return nil
}

func tableOf(spec Spec) int {
	var master netlink.Link
	if spec.Master != "" {
		master, _ = netlink.LinkByName(spec.Master) // without it, the device is in no VRF
	}
	if vrf, ok := master.(*netlink.Vrf); ok {
		return cmp.Or(spec.Table, int(vrf.Table))
	}
	return cmp.Or(spec.Table, unix.RT_TABLE_MAIN)
}

func isOneOf(specs []Spec, index int) bool {
	link, err := netlink.LinkByIndex(index)
	return err == nil && slices.ContainsFunc(specs, func(s Spec) bool { return s.Name == link.Attrs().Name })
}
