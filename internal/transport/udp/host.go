package udp

import (
	"net"
	"net/netip"

	"github.com/lispms/lispms/internal/ippacket"
)

// hostAddrs is an immutable view of the host's addresses.
type hostAddrs struct {
	// own leaves out loopback.
	own       ippacket.AddrSet
	broadcast map[netip.Addr]bool
	// routable says, for each family, whether an address reaches beyond the link.
	routable [2]bool
}

// refreshHost keeps the last view if the addresses cannot be read.
func (s *Sockets) refreshHost() {
	if addrs, err := net.InterfaceAddrs(); err == nil {
		s.host.Store(newHostAddrs(addrs))
	}
}

func newHostAddrs(addrs []net.Addr) *hostAddrs {
	host := &hostAddrs{broadcast: map[netip.Addr]bool{}}
	for _, a := range addrs {
		prefix, err := netip.ParsePrefix(a.String())
		if err != nil {
			continue
		}
		addr := prefix.Addr()
		if !addr.IsLoopback() {
			host.own = host.own.With(addr)
		}
		if addr.IsGlobalUnicast() {
			host.routable[familyOf(addr)] = true
		}
		if addr.Is4() && prefix.Bits() < 31 {
			last := addr.As4()
			for i, mask := range net.CIDRMask(prefix.Bits(), 32) {
				last[i] |= ^mask
			}
			host.broadcast[netip.AddrFrom4(last)] = true
		}
	}
	return host
}
