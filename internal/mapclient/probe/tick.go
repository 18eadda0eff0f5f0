package probe

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	// TickInterval is how often Tick should be called.
	TickInterval = 50 * time.Millisecond
	// A tick sends a tenth of the budget at most, or minBurst, so that the answers fit the socket's buffer.
	burstsPerBudget = 10
	minBurst        = 64

	logCost         = time.Second / 5
	warningInterval = 10 * time.Minute
)

// Run calls Tick until the context ends.
func (p *Prober) Run(ctx context.Context, send func(*lisp.Batch)) {
	ticker := time.NewTicker(TickInterval)
	defer ticker.Stop()
	var out lisp.Batch
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			p.Tick(time.Now(), &out)
			send(&out)
			out.Reset()
		}
	}
}

// Tick takes in the uses and answers since the last call, and appends the probes that are due.
// One goroutine calls it.
func (p *Prober) Tick(now time.Time, out *lisp.Batch) {
	budget := int(p.budget.Load())
	p.takeUses(now)
	size := len(p.locators)
	burst := max(budget/burstsPerBudget, minBurst)
	anyStopped := false
	var forgotten []*locator
	p.locators = slices.DeleteFunc(p.locators, func(l *locator) bool {
		p.judge(l, now)
		keep := size <= budget && !p.hasLapsed(l, size, now)
		if keep && burst > 0 && l.isDue(now.Sub(p.epoch)) {
			burst--
			keep = p.probe(l, now, out)
		}
		if !keep {
			size--
			forgotten = append(forgotten, l)
		}
		anyStopped = anyStopped || keep && l.reach() == lisp.ReachStopped
		return !keep
	})
	p.anyStopped.Store(anyStopped)
	p.unindex(forgotten)
}

// takeUses renews the locators that are in use, and adds new ones while there is room.
func (p *Prober) takeUses(now time.Time) {
	at := now.Sub(p.epoch)
	old := p.index.Load()
	next := old
	p.inbox.drain(func(u use) {
		l := next.byAddr[u.addr]
		if l == nil {
			if !p.hasRoom(len(p.locators), u.urgent) {
				return
			}
			if next == old {
				next = old.clone()
			}
			l = p.add(next, u, at)
		}
		l.eids[1] = u.eid
		l.used.Store(int64(at))
	})
	if next == old {
		return
	}
	p.index.Store(next)
	if !p.hasRoom(len(p.locators), true) && at >= p.nextWarning {
		p.nextWarning = at + warningInterval
		p.cfg.Log.Warn("no more locators can be probed: raise probing.probes_per_second", "locators", len(p.locators))
	}
}

func (p *Prober) add(to *index, u use, at time.Duration) *locator {
	l := &locator{addr: u.addr, sent: at - idleInterval}
	l.eids[0] = u.eid
	for l.id == 0 || to.byID[l.id] != nil {
		l.id = p.nonces.Next() & idMask
	}
	to.byAddr[l.addr] = l
	to.byID[l.id] = l
	p.locators = append(p.locators, l)
	return l
}

func (p *Prober) unindex(locators []*locator) {
	if len(locators) == 0 {
		return
	}
	next := p.index.Load().clone()
	for _, l := range locators {
		delete(next.byAddr, l.addr)
		delete(next.byID, l.id)
	}
	p.index.Store(next)
}

func (x *index) clone() *index {
	if len(x.byAddr) == 0 {
		return &index{byAddr: map[netip.Addr]*locator{}, byID: map[uint64]*locator{}}
	}
	return &index{byAddr: maps.Clone(x.byAddr), byID: maps.Clone(x.byID)}
}

// judge changes a locator's state for an answer, or for the lack of one.
func (p *Prober) judge(l *locator, now time.Time) {
	state := l.afterSilence(now.Sub(p.epoch))
	if l.heard.Load() {
		l.heard.Store(false)
		if l.tries > 0 {
			p.answered.Add(1)
		}
		state = lisp.ReachAnswering
		l.tries = 0
		l.eids[0] = l.asked
	}
	if state == lisp.ReachStopped {
		l.noteStoppedFor()
	}
	old := l.reach()
	if state == old {
		return
	}
	l.state.Store(uint32(state))
	switch {
	case !l.foreign: // package events reports these
	case state == lisp.ReachStopped && p.logs.Allow(logCost, now):
		p.cfg.Log.Warn("a peer's locator has stopped answering probes", "rloc", l.addr, "eid", l.asked)
	case old == lisp.ReachStopped && p.logs.Allow(logCost, now):
		p.cfg.Log.Info("a peer's locator answers probes again", "rloc", l.addr, "eid", l.asked)
	}
}

// hasLapsed reports whether an idle locator is to leave a table of a size.
func (p *Prober) hasLapsed(l *locator, size int, now time.Time) bool {
	at := now.Sub(p.epoch)
	unused := at - l.lastUse()
	switch {
	case unused < idleAfter:
		return false
	case at-l.sent < busyInterval:
		return false // or its successor's probe would exceed the budget
	case l.reach() == lisp.ReachStopped && !l.foreign:
		// Replies must go on clearing its R bit, so it leaves only a full table. That does not go for a
		// peer's locator, since probing it keeps the mapping in the cache.
		return !p.hasRoom(size, true)
	}
	return unused >= forgetAfter || !p.hasRoom(size, false)
}

// probe sends a probe if the address can be sent to. It reports false if the locator is no longer mapped.
func (p *Prober) probe(l *locator, now time.Time, out *lisp.Batch) bool {
	subject, found := p.subjectOf(l, now)
	if !found {
		return false
	}
	l.sent = now.Sub(p.epoch)
	l.foreign = subject.foreign
	// A loopback locator is in a mapping only if it came over loopback, or from the operator.
	if !ippacket.SafeTarget(l.addr, true) {
		return true
	}
	to := netip.AddrPortFrom(l.addr, p.cfg.ETRPort)
	from, found := p.cfg.Source(to, subject.via)
	if !found {
		return true
	}
	if l.tries == 0 {
		l.nonce.Store(p.nonces.Next()&^idMask | l.id)
	}
	l.tries++
	l.asked = subject.eid
	request := mapclient.Request{Nonce: l.nonce.Load(), EID: l.asked, ITRRLOCs: []netip.Addr{from.Addr()}, Probe: true}
	out.Add(lisp.Datagram{Payload: request.AppendTo(out.Buffer(mapclient.MaxRequestSize)), Local: from, Remote: to})
	p.sent.Add(1)
	return true
}
