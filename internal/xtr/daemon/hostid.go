package daemon

import (
	"net"
	"net/netip"
	"os"
	"slices"
)

// hostID tells this host from others that have the same private addresses: it is the host's name
// and the hardware addresses of the RLOCs' interfaces. A part that cannot be read is left out.
func hostID(rlocs []netip.Addr) string {
	id, _ := os.Hostname()
	interfaces, _ := net.Interfaces()
	isRLOC := func(address net.Addr) bool {
		prefix, err := netip.ParsePrefix(address.String())
		return err == nil && slices.Contains(rlocs, prefix.Addr())
	}
	for _, link := range interfaces {
		if len(link.HardwareAddr) == 0 {
			continue
		}
		addresses, _ := link.Addrs()
		if slices.ContainsFunc(addresses, isRLOC) {
			id += " " + link.HardwareAddr.String()
		}
	}
	return id
}
