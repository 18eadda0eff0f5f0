package xdp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// hostView is what was last read of the host's interfaces and addresses. It never changes.
type hostView struct {
	links map[int]netlink.Link
	// addrs leaves out what no packet from the network may be sent to.
	addrs     ippacket.AddrSet
	listeners []listener
}

// listener is an address and port of the sockets. The address may be unspecified.
type listener struct {
	at    netip.AddrPort
	plane lisp.Plane
}

func (l *listener) covers(addr netip.Addr) bool {
	own := l.at.Addr()
	return own == addr || own.IsUnspecified() && own.Is4() == addr.Is4()
}

func listenersOf(sockets transport.Transport) (all []listener) {
	for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
		for _, at := range sockets.Addrs(plane) {
			all = append(all, listener{at: at, plane: plane})
		}
	}
	return all
}

func readHost(listeners []listener) (*hostView, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return nil, fmt.Errorf("listing the interfaces: %w", err)
	}
	addrs, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return nil, fmt.Errorf("listing the addresses: %w", err)
	}
	host := &hostView{links: map[int]netlink.Link{}, listeners: listeners}
	for _, link := range links {
		host.links[link.Attrs().Index] = link
	}
	for _, a := range addrs {
		addr := addrOf(a.IP)
		if addr.IsGlobalUnicast() && a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 {
			host.addrs = host.addrs.With(addr)
		}
	}
	return host, nil
}

func addrOf(ip []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func (h *hostView) planeAt(at netip.AddrPort) (plane lisp.Plane, listening bool) {
	for i := range h.listeners {
		l := &h.listeners[i]
		if l.at.Port() == at.Port() && l.covers(at.Addr()) {
			return l.plane, true
		}
	}
	return 0, false
}

func (h *hostView) linkNamed(name string) netlink.Link {
	for _, link := range h.links {
		if link.Attrs().Name == name {
			return link
		}
	}
	return nil
}

// carrierOf returns the interface that carries a link's frames, and their VLAN ID or 0.
func carrierOf(link netlink.Link) (index int, vlan uint16) {
	tagged, isVLAN := link.(*netlink.Vlan)
	// A parent in another network namespace has an index that means nothing here.
	if isVLAN && tagged.VlanProtocol == netlink.VLAN_PROTOCOL_8021Q && tagged.NetNsID < 0 {
		return tagged.ParentIndex, uint16(tagged.VlanId)
	}
	return link.Attrs().Index, 0
}

// targets lists what is steered on an interface. A tag counts only if the kernel has that VLAN.
func (h *hostView) targets(index int) map[target]bool {
	var vlans []uint16
	for _, link := range h.links {
		carrier, vlan := carrierOf(link)
		// A port of a bridge, bond or VRF does not deliver to our sockets by itself.
		if carrier == index && link.Attrs().MasterIndex == 0 {
			vlans = append(vlans, vlan)
		}
	}
	slices.Sort(vlans)
	all := map[target]bool{}
	for _, vlan := range vlans {
		for _, addr := range h.addrs {
			for _, l := range h.listeners {
				if l.covers(addr) && len(all) < maxTargets {
					all[newTarget(netip.AddrPortFrom(addr, l.at.Port()), vlan)] = true
				}
			}
		}
	}
	return all
}
