package simulation_test

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

// The bounds on healing count from the last change, or from a flow's start if that is later.
const (
	// calmBound holds if the network lost and delayed nothing. Probes find a dead locator in 2.5 s,
	// the ITR's first and then the relay's, and the ITR asks again once a second.
	calmBound = 6 * time.Second
	// disturbedBound holds otherwise, and counts from the end of the disturbance.
	// It adds the 6 s that may lie between two repeats of a Map-Notify that was lost several times.
	disturbedBound = 12 * time.Second
	// holdDown is added for a destination at a provider whose server was down. After 10 unanswered
	// Map-Requests a router must pause (RFC 9301 §5.3), and its own server, which is up, gives it no sign to go on.
	holdDown = 30 * time.Second
	// registrationLife is added for a host whose old registration nobody is left to withdraw.
	registrationLife = 3 * time.Minute
	// directWithin is how much longer than the bound packets may take a detour.
	directWithin = 3 * time.Second
	// lateDetours is how many packets of a flow may take one even later, if mayBeSolicitedLate.
	// An SMR causes up to a second of them.
	lateDetours = int(2 * time.Second / packetInterval)
)

// class is a kind of flow for which one bound holds.
type class string

const (
	calm      class = "calm network"
	disturbed class = "disturbed network"
	heldDown  class = "the other provider was down"
	orphaned  class = "orphaned registration"
)

var bounds = map[class]time.Duration{
	calm:      calmBound,
	disturbed: disturbedBound,
	heldDown:  holdDown + disturbedBound,
	orphaned:  registrationLife + disturbedBound,
}

func (w *world) classOf(f *flow, network class) class {
	from := w.locate(f.from)
	to := w.locate(f.to)
	switch {
	// The source's old registration has a newer map-version than its packets, which ETRs therefore drop.
	case to.provider.hasOrphan(f.to), from.versioned && from.provider.hasOrphan(f.from):
		return orphaned
	case to.provider != from.provider && w.lastChange < to.provider.lastReturn+holdDown:
		return heldDown
	}
	return network
}

// mayBeSolicitedLate reports whether a flow's ITR may have a good reason to get an SMR long after the last change.
func (w *world) mayBeSolicitedLate(f *flow) bool {
	to := w.locate(f.to)
	// A provider may have cached another's prefix before a part of it left. An ITR that
	// renews the prefix from that copy forgets the part, and the prefix's ETR corrects it.
	isForeign := to.provider != w.locate(f.from).provider
	return isForeign && to.provider.hasNestedPrefixes() || slices.ContainsFunc(to.routers, (*router).hasUnseenFault)
}

func (p *provider) hasNestedPrefixes() bool {
	var all []lisp.Record
	for _, l := range p.locations {
		all = append(all, l.prefixes...)
	}
	return slices.ContainsFunc(all, func(outer lisp.Record) bool {
		isInside := func(inner lisp.Record) bool { return inner.EID != outer.EID && outer.EID.Contains(inner.EID) }
		return slices.ContainsFunc(all, isInside)
	})
}

// hasUnseenFault reports whether an uplink has failed that the router may check only once a minute.
func (r *router) hasUnseenFault() bool {
	return slices.ContainsFunc(r.uplinks, func(u *uplink) bool { return u.failed && !u.seen })
}

// checkFlow returns how long the flow took to heal.
func (w *world) checkFlow(f *flow, bound time.Duration) (healing time.Duration) {
	start := max(w.lastChange, f.since)
	var lastLost, lastDetour *packet
	detours := 0
	for _, p := range f.packets {
		switch {
		case p.sent < start:
		case !p.arrived:
			lastLost = p
			healing = p.sent + packetInterval - start
		case len(p.hops) > 1 && p.sent-start > bound+directWithin:
			detours++
			lastDetour = p
		}
	}
	if healing > bound {
		w.fail("%s loses a packet %.1f s after the last change, at %.1f s, and the bound is %v: %s",
			f, healing.Seconds(), lastLost.sent.Seconds(), bound, w.describePath(lastLost))
	} else if detours > lateDetours || detours > 0 && !w.mayBeSolicitedLate(f) {
		w.fail("%s is not direct %.1f s after the last change: %s",
			f, (lastDetour.sent - start).Seconds(), w.describePath(lastDetour))
	}
	return healing
}

// controlKey groups the control messages of the steady state.
type controlKey struct {
	from node
	to   netip.Addr
	kind messageKind
}

func (w *world) noteControl(from node, d *lisp.Datagram) {
	if w.controlCounts != nil {
		w.controlCounts[controlKey{from, d.Local.Addr(), kindOf(d.Payload)}]++
	}
}

// checkControlTraffic holds what one node sent to one address in the steady state to a budget.
// Map-Replies and acknowledgements need none, since each answers a message that has one.
func (w *world) checkControlTraffic(span time.Duration) {
	seconds := int(span/time.Second) + 2
	minutes := int(span/time.Minute) + 1
	budgets := map[messageKind]int{
		rlocProbe: seconds,
		// From each of two uplinks, while one is down or a locator is silent.
		uplinkCheck: 2 * seconds,
		// Each destination may be renewed once a minute, by the shortest TTL.
		mapRequest: len(w.flows) / 2 * minutes,
		// These three allow for a router that finds out only now that a spare uplink has failed.
		mapRegister:  minutes + 2,
		mapNotify:    4*minutes + 4,
		solicitation: 4,
	}
	var excess []string
	for key, count := range w.controlCounts {
		budget, limited := budgets[key.kind]
		if limited && count > budget {
			excess = append(excess, fmt.Sprintf("in %v of steady state, %s sends %s %d of %q, and the budget is %d",
				span, key.from, key.to, count, key.kind, budget))
		}
	}
	slices.Sort(excess)
	for _, text := range excess {
		w.fail("%s", text)
	}
}
