package netlab

import (
	"fmt"
	"net/netip"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

const natRules = `add table ip nat
add chain ip nat out { type nat hook postrouting priority srcnat; }
add rule ip nat out oifname "eth0" masquerade fully-random
add chain ip nat through { type filter hook forward priority filter; }
add rule ip nat through iifname "eth0" ct state != established drop
add chain ip nat own { type filter hook input priority filter; }
add rule ip nat own iifname "eth0" meta l4proto udp drop`

// NAT is an IPv4 NAT that draws a random port for each flow and admits only answers, so that nothing passes by luck.
type NAT struct {
	*Host
	network *Network
	address string
}

// NAT adds a NAT with a public address such as "192.0.2.2/24".
func (n *Network) NAT(name, address string) *NAT {
	n.lab.t.Helper()
	nft := testenv.Tool(n.lab.t, "nft")
	host := n.Host(name, address)
	host.Forward()
	host.Run(nft, natRules)
	return &NAT{Host: host, network: n, address: address}
}

// Inside adds a host behind the NAT: see Attach.
func (n *NAT) Inside(name, address string) *Host {
	n.lab.t.Helper()
	host := n.lab.Host(name)
	n.Attach(host, address)
	return host
}

// Attach gives h one more interface with an address such as "10.0.0.2", and a default route
// that ranks below those it has. The NAT has the first address of the /24.
func (n *NAT) Attach(h *Host, address string) {
	n.lab.t.Helper()
	gateway := netip.MustParsePrefix(address + "/24").Masked().Addr().Next()
	port := n.lab.deviceName("lan")
	device := fmt.Sprintf("eth%d", h.interfaces)
	n.IP("link add %s up type veth peer name %s netns %s", port, device, h.namespace)
	h.IP("link set %s up", device)
	h.waitUp(device)
	n.waitUp(port)
	n.AddAddress(port, gateway.String()+"/24")
	h.AddAddress(device, address+"/24")
	h.IP("route add default via %s metric %d", gateway, h.interfaces)
	h.interfaces++
}

// Flush makes the NAT forget its flows.
func (n *NAT) Flush() {
	n.lab.t.Helper()
	n.must(n.Enter(flushFlows))
}

// Renumber gives the NAT another public address on the same network.
func (n *NAT) Renumber(address string) {
	n.lab.t.Helper()
	n.IP("address del %s dev eth0", n.address)
	n.AddAddress("eth0", address)
	n.IP("route replace default via %s", n.network.gateways[0])
	n.address = address
	n.Flush()
}
