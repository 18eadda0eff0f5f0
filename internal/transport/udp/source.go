package udp

import (
	"net"
	"net/netip"
)

// SourceToward returns the address that this host's routes would send from to reach
// a destination. It sends nothing: connecting a UDP socket only looks up the route.
func SourceToward(destination netip.AddrPort) (netip.Addr, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(destination))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}
