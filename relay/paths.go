package relay

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// followPaths replaces each explicit locator path among p.locators by its next hop, and leaves out those without one.
func (v *view) followPaths(d *lisp.Datagram, p *packet) {
	if p.locators.ArePlain() {
		return
	}
	next := lisp.NoLocators(v.scratch.locators[:])
	for l := range p.locators.All() {
		var room [lisp.MaxHops]lisp.Hop
		hops := l.AppendHops(room[:0])
		if len(hops) == 0 {
			next = next.With(l)
			continue
		}
		hop, found := v.nextHop(d, hops)
		if found {
			next = next.With(lisp.Locator{Addr: hop.Addr, Priority: l.Priority, Weight: l.Weight, Reachable: l.Reachable})
			p.forbidsProbes = p.forbidsProbes || !hop.Probe
		}
	}
	p.locators = next
}

// nextHop returns the hop after the relay's own, or else the first.
func (v *view) nextHop(d *lisp.Datagram, hops []lisp.Hop) (hop lisp.Hop, found bool) {
	next := 0
	for i := range hops {
		if v.isOwn(d, hops[i].Addr) {
			next = i + 1
		}
	}
	// Another provider's path has not been checked for loops.
	if next == len(hops) || lisp.RepeatsHop(hops) {
		return hop, false
	}
	hop = hops[next]
	return hop, !hop.Lookup && authz.SafeTarget(hop.Addr, d.Remote.Addr().IsLoopback())
}

func (v *view) isOwn(d *lisp.Datagram, addr netip.Addr) bool {
	return addr == d.Local.Addr() || v.cfg.Listens != nil && v.cfg.Listens(addr)
}
