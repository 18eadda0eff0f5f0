package device

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// The bytes that encapsulation adds: outer IP, UDP and LISP headers.
const (
	overhead4      = 20 + 8 + 8
	overhead6      = 40 + 8 + 8
	ethernetHeader = 14
	maxIPPacket    = 65535
)

// underlay has the interface by which each RLOC's packets leave.
type underlay []uplink

type uplink struct {
	rloc netip.Addr
	link *netlink.LinkAttrs
}

func findUnderlay(rlocs, peers []netip.Addr) (underlay, error) {
	addrs, err := hostAddrs()
	if err != nil {
		return nil, fmt.Errorf("listing this host's addresses: %w", err)
	}
	var u underlay
	for _, rloc := range rlocs {
		i := slices.IndexFunc(addrs, func(a netlink.Addr) bool {
			return toAddr(a.IP) == rloc || rloc.IsLoopback() && a.Contains(rloc.AsSlice())
		})
		if i < 0 {
			return nil, fmt.Errorf("rloc %s: this host has no such address", rloc)
		}
		link, err := netlink.LinkByIndex(addrs[i].LinkIndex)
		if err != nil {
			return nil, fmt.Errorf("rloc %s: %w", rloc, err)
		}
		if link.Attrs().Flags&net.FlagLoopback != 0 || link.Type() == "dummy" {
			link = wayOut(rloc, peers, link)
		}
		u = append(u, uplink{rloc, link.Attrs()})
	}
	return u, nil
}

// wayOut returns the interface toward the first peer that rloc has a route to.
func wayOut(rloc netip.Addr, peers []netip.Addr, fallback netlink.Link) netlink.Link {
	for _, peer := range peers {
		if peer.Is4() != rloc.Is4() {
			continue
		}
		routes, err := netlink.RouteGetWithOptions(peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: rloc.AsSlice()})
		if err != nil || len(routes) == 0 {
			continue
		}
		link, err := netlink.LinkByIndex(routes[0].LinkIndex)
		if err == nil {
			return link
		}
	}
	return fallback
}

// mtuFor returns the device's MTU: by default, what fits every RLOC's link.
func (u underlay) mtuFor(spec Spec) int {
	if spec.MTU != 0 {
		return spec.MTU
	}
	mtu := maxIPPacket
	for _, up := range u {
		overhead := overhead4
		if up.rloc.Is6() {
			overhead = overhead6
		}
		mtu = min(mtu, min(up.link.MTU, maxIPPacket)-overhead)
	}
	if spec.Ethernet {
		return mtu - ethernetHeader
	}
	isIPv6 := func(p netip.Prefix) bool { return p.Addr().Is6() }
	if slices.ContainsFunc(spec.Routes, isIPv6) || slices.ContainsFunc(spec.Local, isIPv6) {
		return max(mtu, MinIPv6MTU)
	}
	return mtu
}

// interfaceFor returns that of the family's first RLOC, or else of the first RLOC.
func (u underlay) interfaceFor(v4 bool) string {
	i := slices.IndexFunc(u, func(up uplink) bool { return up.rloc.Is4() == v4 })
	return u[max(i, 0)].link.Name
}
