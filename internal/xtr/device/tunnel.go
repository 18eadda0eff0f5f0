// Package device gives a tunnel router its TUN and TAP devices, their routes, the state
// of its uplinks, and a way to forward packets without encapsulation. It works only on Linux.
//
//	Changes --> Reconcile: read the host's links, addresses and routes
//	                       --> the uplinks --> MTUs --> restore devices and routes --> Report
//
// A device is never persistent: the kernel removes it, and its routes, when its
// descriptor closes, even if the process is killed. Only guard routes and source rules stay: see Spec.
package device

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
)

// MinIPv6MTU is the least MTU on which Linux runs IPv6.
const MinIPv6MTU = 1280

// MaxInterfaceAddrs is how many of an interface's addresses of each IP version become RLOCs.
const MaxInterfaceAddrs = 4

// Config says what the host should have.
type Config struct {
	RLOCs []RLOC
	// Peers are the servers and routers that the RLOCs need routes to.
	Peers   []netip.Addr
	Devices []Spec
	Log     *slog.Logger
}

// RLOC is either one address, or an interface that stands for its addresses. The host need not have it.
type RLOC struct {
	Addr      netip.Addr
	Interface string
}

func (r RLOC) String() string {
	if r.Interface != "" {
		return r.Interface
	}
	return r.Addr.String()
}

// MarshalText makes the JSON log show an RLOC as the file has it.
func (r RLOC) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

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
	// Guarded puts an unreachable route below each of Routes, which takes over whenever that is missing.
	Guarded bool
	// Local is the site's EID space. A host address in it is the routes' source hint.
	Local []netip.Prefix
	// SourceRules adds the rules that look up packets from Local in Table. They outlive a killed process.
	SourceRules bool
}

// Uplink is the state of one address of an RLOC.
type Uplink struct {
	RLOC RLOC
	// Addr is not set for an interface that has no address to offer.
	Addr netip.Addr
	// Bindable means that the host has the address, and sockets can be bound to it.
	Bindable bool
	// LeaveBy is the index of the interface that it must send by to the addresses for which LeadsTo
	// is true. For other addresses, or if LeaveBy is zero, the host's routes decide.
	LeaveBy int
	LeadsTo func(netip.Addr) bool
	// Fault says why the host cannot use it. It is empty if the host can.
	Fault string

	// link and mtu are the index and the MTU of the interface that its packets take, if there is one.
	link, mtu int
}

// Report is what Reconcile found and did.
type Report struct {
	Uplinks []Uplink
	// Repairs names what had gone and was put back.
	Repairs []Repair
	// Faults has the error of each device, by name, that is not as it should be.
	Faults map[string]error
}

// Err joins the faults of the devices.
func (r Report) Err() (err error) {
	for _, name := range slices.Sorted(maps.Keys(r.Faults)) {
		err = errors.Join(err, fmt.Errorf("device %s: %w", name, r.Faults[name]))
	}
	return err
}

// Repair is a part of a device's state that was restored.
type Repair struct{ Device, What string }
