package mapdb

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Route is the way to a router that is behind a NAT.
type Route uint8

// The routes. They are stored, so their numbers stay.
const (
	// NoNAT is a router that takes packets at its locators.
	NoNAT Route = iota
	// ControlBinding is through the NAT binding that the router's Map-Register opened at our control port.
	ControlBinding
	// DataBinding is through the one that a lispers.net router's Info-Request opened at our data port.
	DataBinding
	// OutsideRTR is through the RTR at the ETR's Addr, which holds the binding.
	OutsideRTR
)

// IsBinding reports whether the node that heard the router is its RTR.
func (r Route) IsBinding() bool { return r == ControlBinding || r == DataBinding }

// Traversal says how to get through the NAT of an ETR. It is zero for one that has none.
//
// A NAT binding is thus a part of its registrations: it is stored, shared, bounded and ended with them.
type Traversal struct {
	// Private is the router's own address, if it gave that.
	Private netip.Addr
	// Name is a hash of a lispers.net router's name.
	Name uint64
	// Port is the NAT's port at the ETR's Addr, and ViaPort ours at its Via. A DataBinding may not have them yet.
	Port, ViaPort uint16
	Route         Route
}

// sameRouter reports whether two traversals from one public address belong to one router.
func (t Traversal) sameRouter(o Traversal) bool { return t.Private == o.Private && t.Name == o.Name }

// bindingSlack is how much longer than another a binding may have been silent, and still get a prefix's traffic.
const bindingSlack = 20 * time.Second

// BehindNAT reports whether the answer leads through a NAT binding, at this node or another.
func (m Mapping) BehindNAT() bool { return m.entry.Value.answer.ETR.NAT.Route.IsBinding() }

// Binding returns the registration whose NAT binding at this node gets the prefix's traffic, or nil.
// Of several routers, that is the latest to register among those that keep their bindings alive. It must not be changed.
func (m Mapping) Binding() *Registration {
	s := &m.entry.Value
	var chosen *Registration
	var freshest time.Duration
	for i := range s.len() {
		reg, l, _ := s.at(i)
		if !reg.ETR.NAT.Route.IsBinding() || reg.Node != "" {
			continue
		}
		if reg != s.answer && !lists(s.answer.reply, lisp.Locator{Addr: reg.ETR.Via}) {
			continue // the prefix has moved away
		}
		heard := l.load().heard()
		freshest = max(freshest, heard)
		if heard >= freshest-bindingSlack {
			chosen = &reg.Registration
		}
	}
	return chosen
}
