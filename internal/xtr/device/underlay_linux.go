package device

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The bytes that encapsulation adds: outer IP, UDP and LISP headers.
const (
	overhead4      = 20 + 8 + 8
	overhead6      = 40 + 8 + 8
	ethernetHeader = 14
	maxIPPacket    = 65535
	// assumedMTU stands in for that of the uplinks while the host has none.
	assumedMTU = 1500
)

// underlay has the addresses of the RLOCs, in the order of the configuration.
type underlay []Uplink

func (h *host) findUnderlay(cfg Config) underlay {
	var u underlay
	for _, rloc := range cfg.RLOCs {
		if rloc.Interface == "" {
			u = append(u, h.findAddress(rloc))
		} else {
			u = append(u, h.findInterface(rloc, cfg.Devices)...)
		}
	}
	// The choice of interface depends on where the others are, so the result goes to a copy.
	routed := slices.Clone(u)
	for i := range routed {
		if routed[i].Bindable {
			h.route(&routed[i], u, cfg)
		}
	}
	return routed
}

func (h *host) findAddress(rloc RLOC) Uplink {
	up := Uplink{RLOC: rloc, Addr: rloc.Addr}
	up.Fault = "this host has no such address; if the address changes, name its interface in rloc"
	for _, a := range h.addrs {
		matches := toAddr(a.IP) == rloc.Addr || rloc.Addr.IsLoopback() && a.Contains(rloc.Addr.AsSlice())
		if !matches || h.links[a.LinkIndex] == nil {
			continue
		}
		up.link = a.LinkIndex
		up.Bindable = isSettled(a)
		switch {
		case a.Flags&unix.IFA_F_DADFAILED != 0:
			up.Fault = "another host on the link has the address"
		case !up.Bindable:
			up.Fault = "the address is tentative"
		default:
			up.Fault = linkFault(h.links[a.LinkIndex])
		}
		// The address may be on several interfaces.
		if up.Fault == "" {
			break
		}
	}
	return up
}

// findInterface returns one Uplink without an address if the interface offers none.
func (h *host) findInterface(rloc RLOC, devices []Spec) []Uplink {
	link := h.linkNamed(rloc.Interface)
	if link == nil {
		return []Uplink{{RLOC: rloc, Fault: "this host has no such interface"}}
	}
	up := Uplink{RLOC: rloc, Fault: linkFault(link), link: link.Attrs().Index}
	addrs := locatorsAmong(h.addrs, up.link, devices)
	if len(addrs) == 0 {
		up.Fault = cmp.Or(up.Fault, "the interface has no global address that is ready and is not an EID")
		return []Uplink{up}
	}
	up.Bindable = true
	var uplinks []Uplink
	for _, addr := range addrs {
		up.Addr = addr
		uplinks = append(uplinks, up)
	}
	return uplinks
}

// locatorsAmong returns the addresses of an interface that can be RLOCs.
func locatorsAmong(addrs []netlink.Addr, link int, devices []Spec) []netip.Addr {
	var v4, stable, passing []netip.Addr
	for _, a := range addrs {
		addr := toAddr(a.IP)
		// A device with a master has an address space of its own.
		isEID := slices.ContainsFunc(devices, func(d Spec) bool { return d.Master == "" && d.isLocal(addr) })
		switch {
		case a.LinkIndex != link, a.Scope >= unix.RT_SCOPE_LINK, !addr.IsGlobalUnicast(), !isSettled(a), isEID:
		case addr.Is4():
			v4 = append(v4, addr)
		case a.Flags&(unix.IFA_F_TEMPORARY|unix.IFA_F_DEPRECATED) == 0:
			stable = append(stable, addr)
		default:
			passing = append(passing, addr)
		}
	}
	v6 := stable
	if len(stable) == 0 {
		v6 = passing
	}
	return slices.Concat(v4[:min(len(v4), MaxInterfaceAddrs)], v6[:min(len(v6), MaxInterfaceAddrs)])
}

func (s Spec) isLocal(addr netip.Addr) bool {
	return slices.ContainsFunc(s.Local, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func linkFault(link netlink.Link) string {
	const carrier = unix.IFF_LOWER_UP | unix.IFF_RUNNING
	attrs := link.Attrs()
	switch {
	case attrs.RawFlags&unix.IFF_UP == 0:
		return attrs.Name + " is down"
	case attrs.RawFlags&carrier != carrier:
		return attrs.Name + " has no carrier"
	}
	return ""
}

// leadsNowhere reports whether an interface only holds addresses.
func leadsNowhere(link netlink.Link) bool {
	return link.Attrs().Flags&net.FlagLoopback != 0 || link.Type() == "dummy"
}

// route decides how the packets of an address leave, and whether they can.
func (h *host) route(up *Uplink, all underlay, cfg Config) {
	peers := slices.DeleteFunc(slices.Clone(cfg.Peers), func(p netip.Addr) bool { return p.Is4() != up.Addr.Is4() })
	own := h.links[up.link]
	exits := h.exitsOf(*up, peers, cfg.Devices)
	switch {
	case !leadsNowhere(own) && (h.hasOtherUplink(*up, all) || exits.ownDefault && exits.otherDefault):
		up.LeaveBy = up.link
		if !exits.own && len(peers) > 0 {
			up.Fault = cmp.Or(up.Fault, "no route leads out of "+own.Attrs().Name)
		}
	case leadsNowhere(own) || !exits.own:
		link := h.wayOut(up.Addr, peers)
		if link != nil {
			up.link = link.Attrs().Index
			up.Fault = cmp.Or(up.Fault, linkFault(link))
		} else if len(peers) > 0 {
			up.Fault = cmp.Or(up.Fault, "no route leads to a server")
		}
	}
	up.mtu = h.links[up.link].Attrs().MTU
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

// exits sums up the routes of one IP version, in all tables, as seen from one interface.
type exits struct {
	// own means that a route leads through the interface to a gateway, a peer or everywhere.
	own                      bool
	ownDefault, otherDefault bool
}

func (h *host) exitsOf(up Uplink, peers []netip.Addr, devices []Spec) (e exits) {
	for _, r := range h.routes {
		if r.kind != unix.RTN_UNICAST || r.to.Addr().Is4() != up.Addr.Is4() {
			continue
		}
		isDefault := r.to.Bits() == 0
		if r.link == up.link {
			e.ownDefault = e.ownDefault || isDefault
			e.own = e.own || isDefault || r.hasGateway || slices.ContainsFunc(peers, r.to.Contains)
		} else if isDefault && h.links[r.link] != nil {
			name := h.links[r.link].Attrs().Name
			isTunnel := slices.ContainsFunc(devices, func(d Spec) bool { return d.Name == name })
			e.otherDefault = e.otherDefault || !isTunnel
		}
	}
	return e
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

// mtuFor returns the device's MTU: by default, what fits every RLOC's link.
func (u underlay) mtuFor(spec Spec) int {
	if spec.MTU != 0 {
		return spec.MTU
	}
	var fits []int
	for _, up := range u {
		overhead := overhead4
		if up.Addr.Is6() {
			overhead = overhead6
		}
		if up.Bindable {
			fits = append(fits, min(up.mtu, maxIPPacket)-overhead)
		}
	}
	mtu := assumedMTU - overhead6
	if len(fits) > 0 {
		mtu = slices.Min(fits)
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
