package device

import (
	"cmp"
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
