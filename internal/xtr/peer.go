package xtr

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
)

// mtuLife is from RFC 1191 §6.3.
const mtuLife = 10 * time.Minute

// reach is what probes have shown of a locator, from the best to send to down to the worst.
type reach uint32

const (
	// answering is also what a locator is taken to be until its first probe has had its time.
	answering reach = iota
	// idle means that it answered when it was last in use, which is some time ago.
	idle
	// mute means that it has never answered. It may be dead, or a router that ignores probes.
	mute
	// stopped means that it has answered, and no longer does.
	stopped
)

var reachNames = [...]string{answering: "answering", idle: "idle", mute: "never_answered", stopped: "stopped"}

// doubtOfReach is the doubt about a mapping whose best locator is in a state.
var doubtOfReach = [...]doubt{answering: trusted, idle: locatorsIdle, mute: locatorsMute, stopped: locatorsStopped}

// peer is what is known of a locator, for all the entries that list it.
type peer struct {
	addr          netip.Addr
	state         atomic.Uint32
	mtu, mtuUntil atomic.Int64
	// used is when a packet last used one of its entries, and active means that the prober knows.
	used   atomic.Int64
	active atomic.Bool
	// nextToProbe is the entry whose prefix the next probe asks for. The entries in use take turns.
	nextToProbe atomic.Pointer[entry]

	// The rest needs the router's mutex.
	entries     int
	hasAnswered bool
	sent        instant
	// The probe that is awaited. Its repeats have the same nonce.
	nonce       uint64
	tries       int
	firstProbed *entry
	// lastProbed is the entry of the latest probe, and lastAnswered that of the latest with an answer.
	lastProbed, lastAnswered *entry
}

// reach also works on nil, which is a locator that is not probed.
func (p *peer) reach() reach {
	if p == nil {
		return answering
	}
	return reach(p.state.Load())
}

func (p *peer) setReach(r reach) { p.state.Store(uint32(r)) }

// noteUse tells the prober that a packet has used one of the locator's entries.
func (p *peer) noteUse(e *entry, now instant, woken chan<- *peer) {
	p.used.Store(int64(now))
	next := p.nextToProbe.Load()
	if next == nil || next.replaced.Load() || e.probed.Load() < next.probed.Load() {
		p.nextToProbe.Store(e)
	}
	if p.active.Load() || !p.active.CompareAndSwap(false, true) {
		return
	}
	select {
	case woken <- p:
	default:
		p.active.Store(false) // a packet of the next second tries again
	}
}

func (p *peer) pathMTU(now instant) int {
	if p == nil || now >= instant(p.mtuUntil.Load()) {
		return 0
	}
	return int(p.mtu.Load())
}

// TooBig notes the MTU that an ICMP error gave for the path to a locator.
func (r *Router) TooBig(locator netip.Addr, mtu int, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.cache.peers[locator]
	if locator == r.route.RTR {
		p = r.site.Load().rtr
	}
	if p != nil && mtu > 0 {
		p.mtu.Store(int64(max(mtu, ippacket.MinIPv4MTU)))
		p.mtuUntil.Store(int64(r.at(now) + mtuLife))
	}
}
