package xtr

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	// relayPatience is how long the relay has to answer before Map-Requests take over.
	relayPatience = time.Second
	// maxStrikes is how often in a row a relay may run out of patience before it is left whatever its probes say.
	maxStrikes = 2
)

// relayWatch chooses the relay, and knows whether it works.
//
// A packet with a nonce that gets no answer may simply be lost. So when the relay has answered
// nothing for half of its patience, all relays are probed, and at the end of it the router moves
// only from one that has missed the probe to one that has answered.
type relayWatch struct {
	mapclient.Failover
	// awaitedSince is when the first packet with a nonce left since the last answer, or zero.
	awaitedSince atomic.Int64
	// silent means that the latest patience ran out. Misses then send Map-Requests as well.
	silent atomic.Bool
	// down means that no relay seems to work. Doubted mappings are then better than the relay.
	down atomic.Bool
	// strikes counts how often in a row the patience has run out.
	strikes      atomic.Int32
	probesWanted atomic.Bool

	// The latest round of probes. It needs the router's mutex.
	nonce    uint64
	probed   instant
	answered []netip.Addr
}

// await notes that a packet with a nonce has left.
func (g *relayWatch) await(now instant) {
	if g.awaitedSince.Load() == 0 {
		g.awaitedSince.CompareAndSwap(0, int64(now))
	}
}

func (g *relayWatch) wantProbes() {
	if !g.probesWanted.Load() {
		g.probesWanted.Store(true)
	}
}

func (g *relayWatch) takeProbeReply(nonce uint64, from netip.Addr) (taken bool) {
	if nonce == 0 || nonce != g.nonce {
		return false
	}
	if len(g.answered) < cap(g.answered) {
		g.answered = append(g.answered, from)
	}
	return true
}

// relayFor returns the relay to send a packet to, if there is one.
func (w *Worker) relayFor(destination lisp.EID) netip.AddrPort {
	// The relay would send a packet for our own prefix straight back.
	if len(w.site.Relays) == 0 || w.isHere(destination) {
		return netip.AddrPort{}
	}
	return w.currentRelay()
}

// currentRelay passes over the relays of an address family in which the router has no working RLOC.
func (w *Worker) currentRelay() netip.AddrPort {
	turn := w.relays.Turn()
	for i := range w.site.Relays {
		relay := (turn + mapclient.Turn(i)).Server(w.site.Relays)
		if w.site.source(relay.Addr()).IsValid() {
			return relay
		}
	}
	return netip.AddrPort{}
}

// sendToRelay sends a packet as an implicit Map-Request. A nonce of zero asks for no reply.
func (w *Worker) sendToRelay(o *outbound, relay netip.AddrPort, nonce uint32) {
	header := lisp.DataHeader{HasNonce: nonce != 0, EchoNonce: true, Nonce: nonce, GPE: !o.Protocol.IsIP()}
	w.send(o, header, relay, relayed)
}

// relayHasAnswered notes an Unsolicited Map-Reply.
func (w *Worker) relayHasAnswered(relay netip.Addr) {
	if relay != w.currentRelay().Addr() {
		return
	}
	g := &w.relays
	g.awaitedSince.Store(0)
	g.strikes.Store(0)
	g.down.Store(false)
	if g.silent.Swap(false) && w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info("the relay answers again", "ms_rloc", relay)
	}
}

func (w *Worker) watchRelays() {
	g := &w.relays
	since := instant(g.awaitedSince.Load())
	if since != 0 && w.now-since >= relayPatience && g.awaitedSince.CompareAndSwap(int64(since), 0) {
		w.strikeRelay()
		return
	}
	if g.down.Load() && g.strikes.Load() < maxStrikes {
		w.useAnsweringRelay(g.Turn(), len(w.site.Relays))
	}
	late := since != 0 && w.now-since >= relayPatience/2
	if (late || g.probesWanted.Load()) && w.now-g.probed >= retryInterval {
		g.probesWanted.Store(false)
		w.uplinks.suspect()
		w.probeRelays()
	}
}

func (w *Worker) probeRelays() {
	g := &w.relays
	g.probed = w.now
	g.nonce = w.nonces.Next()
	g.answered = make([]netip.Addr, 0, len(w.site.Relays))
	if w.site.ProbeInterval == 0 {
		return
	}
	for _, relay := range w.site.Relays {
		request := mapclient.Request{Nonce: g.nonce, EID: nobody, Probe: true}
		w.askRouter(rlocProbe, request, relay.Addr())
	}
}

// strikeRelay decides what to do about a relay whose patience has run out.
func (w *Worker) strikeRelay() {
	g := &w.relays
	if !g.silent.Swap(true) && w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Warn("the relay is silent: sending Map-Requests as well", "ms_rloc", w.currentRelay().Addr())
	}
	g.down.Store(true)
	struckOut := g.strikes.Add(1) >= maxStrikes
	turn := g.Turn()
	switch {
	case !struckOut:
		w.useAnsweringRelay(turn, len(w.site.Relays))
	case len(g.answered) == 0:
		// Probes may be off, or unknown to these relays.
		g.Skip(turn)
		g.strikes.Store(0)
	case w.useAnsweringRelay(turn+1, len(w.site.Relays)-1):
		// The one in use answered probes, but no packets.
		g.strikes.Store(0)
	}
	g.answered = g.answered[:0]
}

// useAnsweringRelay looks at count relays from a turn on, and uses the first that has answered the probe.
func (w *Worker) useAnsweringRelay(from mapclient.Turn, count int) (found bool) {
	g := &w.relays
	for i := range mapclient.Turn(max(count, 0)) {
		if slices.Contains(g.answered, (from + i).Server(w.site.Relays).Addr()) {
			g.Use(from + i)
			g.down.Store(false)
			return true
		}
	}
	return false
}
