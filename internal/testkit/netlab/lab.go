// Package netlab builds small networks of Linux network namespaces for tests.
// Nothing in a lab has a route out, and all of it ends with the test.
//
//	lab := netlab.New(t)
//	core := lab.Network("192.0.2.254/24", "2001:db8::fe/64")
//	a := core.Host("a", "192.0.2.1/24", "2001:db8::1/64")
//	b := core.Host("b", "192.0.2.2/24")
//	result := a.Ping("192.0.2.2", 5)
//
// A step that goes wrong fails the test.
package netlab

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// patience bounds every wait for something that must happen.
const patience = 20 * time.Second

// Lab is a set of hosts and networks around one router.
type Lab struct {
	t       testing.TB
	ip      string
	id      string
	router  *Host
	devices int
}

// New returns an empty lab. It needs root and iproute2.
func New(t testing.TB) *Lab {
	t.Helper()
	testenv.Root(t)
	return &Lab{t: t, ip: testenv.Tool(t, "ip"), id: "lispms-" + strings.ToLower(rand.Text()[:8])}
}

// Host adds a host that has only its loopback interface.
func (l *Lab) Host(name string) *Host {
	l.t.Helper()
	h := &Host{lab: l, name: name, namespace: l.id + "-" + name}
	if out, err := exec.Command(l.ip, "netns", "add", h.namespace).CombinedOutput(); err != nil {
		// Root in a container often lacks the capability.
		text := string(out)
		if strings.Contains(text, "not permitted") || strings.Contains(text, "Permission denied") {
			testenv.Missing(l.t, "needs the right to make network namespaces: "+text)
		}
		l.t.Fatalf("adding host %s: %v\n%s", name, err, out)
	}
	l.t.Cleanup(func() {
		if out, err := exec.Command(l.ip, "netns", "delete", h.namespace).CombinedOutput(); err != nil {
			l.t.Errorf("deleting host %s: %v\n%s", name, err, out)
		}
	})
	// A namespace inherits these from the machine. Tunnels need asymmetric
	// paths, and addresses must work at once.
	for _, scope := range []string{"all", "default", "lo"} {
		h.Sysctl("net.ipv4.conf."+scope+".rp_filter", "0")
		h.Sysctl("net.ipv4.conf."+scope+".send_redirects", "0")
		h.Sysctl("net.ipv6.conf."+scope+".accept_dad", "0")
	}
	h.IP("link set lo up")
	return h
}

// Router returns the host that forwards between the lab's networks.
func (l *Lab) Router() *Host {
	l.t.Helper()
	if l.router == nil {
		l.router = l.Host("router")
		l.router.Forward()
	}
	return l.router
}

// Network is a bridge on the lab's router.
type Network struct {
	lab      *Lab
	bridge   string
	gateways []netip.Addr
	mtu      int
}

// Network adds a network with an MTU of 1500. The gateways, such as
// "192.0.2.254/24", are the router's addresses on it.
func (l *Lab) Network(gateways ...string) *Network {
	l.t.Helper()
	return l.NetworkWithMTU(1500, gateways...)
}

// NetworkWithMTU is Network with another MTU.
func (l *Lab) NetworkWithMTU(mtu int, gateways ...string) *Network {
	l.t.Helper()
	n := &Network{lab: l, bridge: l.deviceName("br"), mtu: mtu}
	router := l.Router()
	// Unless it is given an address, a bridge takes the lowest of its ports'. A host that
	// joins could then change it, and the others would go on sending to the old one.
	mac := fmt.Sprintf("02:ff:00:00:%02x:%02x", l.devices>>8, l.devices&0xff)
	router.IP("link add %s address %s mtu %d up type bridge mcast_snooping 0", n.bridge, mac, mtu)
	for _, gateway := range gateways {
		router.AddAddress(n.bridge, gateway)
		n.gateways = append(n.gateways, netip.MustParsePrefix(gateway).Addr())
	}
	return n
}

func (l *Lab) deviceName(kind string) string {
	l.devices++
	return kind + strconv.Itoa(l.devices)
}

// Host adds a host whose eth0 is on the network with the addresses, such as
// "192.0.2.1/24". It has a default route wherever one of them is near a gateway.
func (n *Network) Host(name string, addresses ...string) *Host {
	n.lab.t.Helper()
	h := n.lab.Host(name)
	n.Attach(h, addresses...)
	for _, gateway := range n.gateways {
		for _, address := range addresses {
			if netip.MustParsePrefix(address).Contains(gateway) {
				h.IP("route replace default via %s", gateway)
			}
		}
	}
	return h
}

// Attach gives h one more interface, on the network, and returns its name. It
// adds no default route.
func (n *Network) Attach(h *Host, addresses ...string) string {
	n.lab.t.Helper()
	router := n.lab.Router()
	port := n.lab.deviceName("port")
	device := fmt.Sprintf("eth%d", h.interfaces)
	h.interfaces++
	router.IP("link add %s mtu %d type veth peer name %s mtu %d netns %s", port, n.mtu, device, n.mtu, h.namespace)
	router.IP("link set %s master %s up", port, n.bridge)
	h.IP("link set %s up", device)
	h.waitUp(device)
	router.waitUp(port)
	router.waitUp(n.bridge)
	for _, address := range addresses {
		h.AddAddress(device, address)
	}
	return device
}

// Behind adds a host whose eth0 is wired straight to a new device of h. The
// device has the gateways as its addresses, and the host routes all through them.
func (h *Host) Behind(name string, gateways, addresses []string) (host *Host, device string) {
	h.lab.t.Helper()
	host = h.lab.Host(name)
	device = h.lab.deviceName("lan")
	host.interfaces++
	h.IP("link add %s up type veth peer name eth0 netns %s", device, host.namespace)
	host.IP("link set eth0 up")
	host.waitUp("eth0")
	h.waitUp(device)
	for _, address := range addresses {
		host.AddAddress("eth0", address)
	}
	for _, gateway := range gateways {
		h.AddAddress(device, gateway)
		host.IP("route add default via %s", netip.MustParsePrefix(gateway).Addr())
	}
	return host, device
}

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
