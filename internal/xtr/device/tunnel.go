// Package device gives a tunnel router its TUN and TAP devices, their routes,
// and a way to forward packets without encapsulation. It works only on Linux.
//
// A device is never persistent: the kernel removes it, and its routes, when its
// descriptor closes, even if the process is killed.
package device

import (
	"log/slog"
	"net/netip"
)

// MinIPv6MTU is the least MTU on which Linux runs IPv6.
const MinIPv6MTU = 1280

// Config says what to set up.
type Config struct {
	// RLOCs must be addresses of this host.
	RLOCs []netip.Addr
	// Peers show the way out for an RLOC that is on a loopback or dummy interface.
	Peers   []netip.Addr
	Devices []Spec
	Log     *slog.Logger
}

// Spec describes one device.
type Spec struct {
	Name     string
	Ethernet bool
	// MTU is worked out from the links of the RLOCs if it is zero.
	MTU int
	// Master names a bridge or a VRF.
	Master string
	// Table takes the routes. Zero is the master VRF's table, or else the main one.
	Table  int
	Routes []netip.Prefix
	// Local is the site's EID space. A host address in it is the routes' source hint.
	Local []netip.Prefix
}
