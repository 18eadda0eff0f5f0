package xtr

import (
	"slices"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	// probePatience is how long a probe may be unanswered before it counts as missed.
	// A later answer still counts.
	probePatience = 500 * time.Millisecond
	// missesUntilStopped is for a locator that has answered before. One that has not is mute at the first.
	missesUntilStopped = 2
	probesPerTick      = 200
	// probeIdle is how long a locator is probed after the last packet that could have used it.
	probeIdle = time.Minute
)

// prober tests the locators of the entries that are in use (RFC 9301 §7.1). It needs the router's mutex.
type prober struct {
	// active lists the locators that are being probed. cursor is where the next tick begins,
	// so that all get their turn when there are more than one tick may probe.
	active  []*peer
	cursor  int
	awaited map[uint64]*peer
}

func (w *Worker) probe() {
	g := &w.prober
	for range len(w.cache.woken) {
		g.active = append(g.active, <-w.cache.woken)
	}
	g.active = slices.DeleteFunc(g.active, w.retireIfIdle)

	budget := probesPerTick
	start := g.cursor
	for i := range g.active {
		index := (start + i) % len(g.active)
		p := g.active[index]
		w.checkMissed(p)
		if budget > 0 && w.isProbeDue(p) {
			budget--
			g.cursor = index + 1
			w.sendProbe(p)
		}
	}
}

// retireIfIdle stops probing a locator that no packet needs, and reports whether it did.
func (w *Worker) retireIfIdle(p *peer) bool {
	interval := w.site.ProbeInterval
	inUse := p.entries > 0 && w.now-instant(p.used.Load()) <= max(probeIdle, 2*interval)
	if inUse && interval > 0 {
		return false
	}
	w.endProbe(p)
	if interval == 0 {
		p.setReach(answering)
	} else if p.hasAnswered && p.reach() == answering {
		p.setReach(idle)
	}
	p.active.Store(false)
	return true
}

func (w *Worker) endProbe(p *peer) {
	delete(w.prober.awaited, p.nonce)
	p.nonce = 0
	p.tries = 0
	p.firstProbed = nil
}

// checkMissed changes a locator's state once its latest probe has had its time.
func (w *Worker) checkMissed(p *peer) {
	if p.tries == 0 || w.now-p.sent < probePatience {
		return
	}
	if p.tries == 1 {
		// The fault may be at our end.
		w.uplinks.suspect()
	}
	state := mute
	if p.hasAnswered {
		state = stopped
	}
	conclusive := !p.hasAnswered || p.tries >= missesUntilStopped
	if conclusive && p.reach() != state {
		p.setReach(state)
		w.logLocator("a locator does not answer probes", p)
	}
}

// isProbeDue repeats a missed probe as soon as RFC 9301 §5.3 allows, whatever the interval.
func (w *Worker) isProbeDue(p *peer) bool {
	interval := w.site.ProbeInterval
	if p.tries > 0 && p.tries < missesUntilStopped {
		interval = retryInterval
	}
	return w.now-p.sent >= interval && w.canReach(p.addr)
}

func (w *Worker) sendProbe(p *peer) {
	e := p.nextToProbe.Load()
	if p.tries == 0 {
		p.nonce = w.nonces.Next()
		p.firstProbed = e
		w.prober.awaited[p.nonce] = p
	} else if p.tries == 1 && p.lastAnswered != nil && p.lastAnswered.EID != p.firstProbed.EID {
		// A router is silent about a prefix that it has lost, which must not make it seem dead for its others.
		e = p.lastAnswered
	}
	p.lastProbed = e
	p.tries++
	p.sent = w.now
	e.probed.Store(int64(w.now))
	w.askRouter(rlocProbe, mapclient.Request{Nonce: p.nonce, EID: e.EID, Probe: true}, p.addr)
}

// takeProbeReply treats the mapping in the reply as a hint. The mapping system has the last word.
func (w *Worker) takeProbeReply(d *lisp.Datagram) drop {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.relays.takeProbeReply(w.reply.Nonce, d.Remote.Addr()) {
		return passed
	}
	p := w.prober.awaited[w.reply.Nonce]
	if p == nil {
		return unknownNonce
	}
	// A router that answers only the repeat, which was for another prefix, may have lost the first prefix.
	first := p.firstProbed
	coversFirst := func(r lisp.Record) bool { return r.EID.Contains(first.EID) }
	if p.tries > 1 && !slices.ContainsFunc(w.reply.Records, coversFirst) {
		first.contradicted.Store(true)
	}
	// An ETR drops in silence what carries a version that it has never had (6834bis §5.1).
	answer := longestMatch(w.reply.Records, p.lastProbed.EID)
	if answer != nil && p.lastProbed.Version != 0 && answer.Version != p.lastProbed.Version {
		p.lastProbed.contradicted.Store(true)
	}
	for _, record := range w.reply.Records {
		e := w.cache.Lookup(record.EID, w.now)
		if e != nil && e.EID == record.EID && record.Version.NewerThan(e.Version) {
			e.contradicted.Store(true)
		}
	}
	if p.reach() >= mute {
		w.logLocator("a locator answers probes again", p)
	}
	w.endProbe(p)
	p.lastAnswered = p.lastProbed
	p.hasAnswered = true
	p.setReach(answering)
	return passed
}

func (w *Worker) logLocator(what string, p *peer) {
	if w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info(what, "rloc", p.addr)
	}
}
