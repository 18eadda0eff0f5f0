package xtr

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	missesUntilDown = 3
	probesPerRound  = 2000
	// mtuLife is from RFC 1191 §6.3.
	mtuLife = 10 * time.Minute
)

// peer is what is known of a locator, for all the entries that list it.
type peer struct {
	addr netip.Addr
	// user is the entry that was last used with it. Its prefix is what is probed.
	user          atomic.Pointer[entry]
	down          atomic.Bool
	mtu, mtuUntil atomic.Int64

	// Under the router's mutex.
	entries   int
	nonce     uint64 // of the probe that is awaited
	misses    int
	nextProbe instant
}

func (p *peer) isDown() bool { return p != nil && p.down.Load() }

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
	if p != nil && mtu > 0 {
		p.mtu.Store(int64(max(mtu, ippacket.MinIPv4MTU)))
		p.mtuUntil.Store(int64(r.at(now) + mtuLife))
	}
}

type prober struct {
	nextRound instant
	awaited   map[uint64]*peer
}

// probe tests the locators of the entries that are in use (RFC 9301 §7.1), once a second.
func (w *Worker) probe() {
	if w.now < w.prober.nextRound {
		return
	}
	w.prober.nextRound = w.now + retryInterval
	for nonce, p := range w.prober.awaited {
		if p.entries == 0 {
			delete(w.prober.awaited, nonce)
		}
	}
	interval := w.site.ProbeInterval
	budget := probesPerRound
	for _, p := range w.cache.peers {
		user := p.user.Load()
		switch {
		case interval == 0:
			p.down.Store(false)
		case user == nil || w.now-instant(user.used.Load()) > max(time.Minute, 2*interval) || !w.canReach(p.addr):
		case w.now >= p.nextProbe && budget > 0:
			budget--
			w.sendProbe(p, user.EID)
		}
	}
}

func (w *Worker) sendProbe(p *peer, eid lisp.EID) {
	if p.nonce == 0 {
		p.nonce = w.nonces.Next()
		w.prober.awaited[p.nonce] = p
	} else {
		p.misses++
	}
	if p.misses >= missesUntilDown && !p.down.Swap(true) {
		w.logLocator("a locator does not answer probes", p)
	}
	p.nextProbe = w.now + retryInterval
	if p.isDown() {
		p.nextProbe = w.now + w.site.ProbeInterval
	}
	w.askRouter(rlocProbe, mapclient.Request{Nonce: p.nonce, EID: eid, Probe: true}, p.addr)
}

func (w *Worker) takeProbeReply() drop {
	w.mu.Lock()
	defer w.mu.Unlock()
	p := w.prober.awaited[w.reply.Nonce]
	if p == nil {
		return unknownNonce
	}
	delete(w.prober.awaited, p.nonce)
	p.nonce = 0
	p.misses = 0
	p.nextProbe = w.now + w.site.ProbeInterval
	if p.down.Swap(false) {
		w.logLocator("a locator answers probes again", p)
	}
	// The mapping in the reply is a hint. The mapping system has the last word.
	for _, record := range w.reply.Records {
		e := w.cache.Lookup(record.EID, w.now)
		if e != nil && e.EID == record.EID && record.Version.NewerThan(e.Version) {
			w.refresh(e, lisp.EID{}, false)
		}
	}
	return passed
}

func (w *Worker) logLocator(what string, p *peer) {
	if w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info(what, "rloc", p.addr)
	}
}
