package simulation_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// The hosts of a location, by the last byte of their address in its /24.
const (
	fixedHost   = 10
	roamingHost = 77
	// upperHost is in the half that a split gives away.
	upperHost = 200
	// mobileNetwork is the third byte of a host that has a /32 and no home.
	mobileNetwork = 100
)

// world is one run: two providers, their customers' locations, and the flows among those.
type world struct {
	clock
	network
	tracer
	t      *testing.T
	folder string
	// plan makes the scenario.
	plan     dice
	sabotage sabotage
	out      lisp.Batch

	mainlyIPv6, dualStack bool
	providers             []*provider
	locations             []*location
	routers               []*router
	flows                 []*flow
	lastVersion           lisp.Version
	// lastChange is the time of the latest change that has been scheduled.
	lastChange time.Duration

	packets []*packet
	// controlCounts is nil until the steady state begins.
	controlCounts map[controlKey]int
	faults        []string
}

// sabotage switches a mechanism off, to show that the simulation notices. Any field may be nil.
type sabotage struct {
	configure func(*xtr.Config)
	// drops sees each datagram as it would arrive, and may change it.
	drops func(*world, *lisp.Datagram) bool
}

func (w *world) fail(format string, args ...any) {
	const mostFaults = 10
	if len(w.faults) < mostFaults {
		w.faults = append(w.faults, fmt.Sprintf(format, args...))
	}
}

func (w *world) build() {
	w.nodes = map[netip.Addr]node{}
	w.mainlyIPv6 = w.plan.percent(40)
	w.dualStack = w.plan.percent(30)
	w.lastVersion = pick(w.plan, 0, 100, lisp.MaxVersion-5)
	for number := byte(1); number <= 2; number++ {
		p := &provider{world: w, number: number, lastReturn: -time.Hour, registrants: map[registration]*routerProcess{}}
		p.addrs = p.newRLOCs(p, w.dualStack)
		w.providers = append(w.providers, p)
		w.tracef("%s is at %v", p, p.addrs)
	}
	for _, p := range w.providers {
		versioned := w.plan.percent(40)
		// The first two take part in moves, which a static mapping would not follow.
		w.addLocation(p, versioned, pick(w.plan, single, single, merged, listing))
		w.addLocation(p, versioned, pick(w.plan, single, single, merged, listing))
		if w.plan.percent(40) {
			w.addLocation(p, versioned, pick(w.plan, single, static, static))
		}
		p.locations[0].add(p.prefix(mobileNetwork, 1, 32))
	}
	for _, r := range w.routers {
		l := r.location
		w.tracef("%s is at %v: %s, assisted %t, proxy reply %t, versions %t, TTL %d",
			r, r.config().RLOCs, l.style, r.assisted, l.proxyReply, l.versioned, l.ttl)
	}
}

func (w *world) addLocation(p *provider, versioned bool, s style) {
	l := &location{
		provider:   p,
		name:       string(rune('A' + len(w.locations))),
		style:      s,
		proxyReply: w.plan.percent(50),
		versioned:  versioned,
		ttl:        pick[uint32](w.plan, 1440, 1440, 1440, 2),
	}
	p.locations = append(p.locations, l)
	w.locations = append(w.locations, l)
	l.add(p.prefix(byte(len(p.locations)), 0, 24))
	w.addRouter(l)
	if s != single {
		w.addRouter(l)
	}
}

func (w *world) addRouter(l *location) {
	r := &router{world: w, location: l, assisted: w.plan.percent(70)}
	r.name = fmt.Sprint(l.name, len(l.routers)+1)
	dual := w.dualStack && w.plan.percent(70)
	for range pick(w.plan, 1, 1, 2) {
		r.uplinks = append(r.uplinks, &uplink{addrs: l.provider.newRLOCs(r, dual), priority: pick[uint8](w.plan, 1, 1, 2)})
	}
	l.routers = append(l.routers, r)
	w.routers = append(w.routers, r)
}

// locate returns where a host is: at the location that has the longest prefix for it.
func (w *world) locate(host lisp.EID) (found *location) {
	longest := 0
	for _, l := range w.locations {
		for _, prefix := range l.prefixes {
			if prefix.EID.Bits() > longest && prefix.EID.Contains(host) {
				found = l
				longest = prefix.EID.Bits()
			}
		}
	}
	return found
}

// movableHost draws one of the hosts that changes are most likely to take elsewhere.
func (w *world) movableHost() lisp.EID {
	p := w.providers[0]
	return pick(w.plan, p.prefix(mobileNetwork, 1, 32), p.prefix(1, roamingHost, 32), p.prefix(1, upperHost, 32))
}

func (w *world) randomHost() lisp.EID {
	// Most changes are at the first provider, and so are most hosts.
	p := w.providers[pick(w.plan, 0, 0, 1)]
	if w.plan.percent(15) {
		return p.prefix(mobileNetwork, 1, 32)
	}
	network := byte(1 + w.plan.IntN(len(p.locations)))
	return p.prefix(network, pick[byte](w.plan, fixedHost, roamingHost, roamingHost, upperHost), 32)
}
