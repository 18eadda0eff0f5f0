package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// The router heals by one rule: when it doubts a cached mapping, it asks the mapping
// system again, and if the mapping may lead nowhere, it uses the relay meanwhile.
// It asks for the packet's destination and never for the cached prefix, which may
// have been split. Only an answer, by replacing the entry, ends a doubt about it.

// doubt is a reason to think that a cached mapping is out of date.
type doubt uint8

const (
	trusted doubt = iota
	// expiring means that its TTL is nearly over.
	expiring
	// siteDown means that it is the negative mapping of a site that is not registered at present.
	siteDown
	// contradicted means that its ETR has shown another version, or no longer answers for the prefix.
	contradicted
	// solicited means that an SMR has named one of its EIDs.
	solicited
	// incomplete means that its action is Send-Map-Request.
	incomplete
	// locatorsIdle means that its locators have not been probed lately, because no packet used them.
	locatorsIdle
	// locatorsMute means that its locators have never answered a probe, as those of some routers never do.
	locatorsMute
	// locatorsStopped means that its locators answered probes once, and no longer do.
	locatorsStopped
	// locatorsUnreachable means that the router has no working RLOC of their address family.
	locatorsUnreachable
)

// remedy is what the router does about a doubt.
type remedy struct {
	name string
	// interval is the time between Map-Requests for the entry. If it is zero,
	// each destination is asked for by itself, as on a miss.
	interval time.Duration
	// relay sends the packets through the relay until the doubt has ended.
	relay bool
}

var remedies = [...]remedy{
	expiring:            {name: "expiring", interval: time.Second},
	siteDown:            {name: "site_down", interval: time.Second},
	contradicted:        {name: "contradicted", interval: time.Second},
	solicited:           {name: "solicited", relay: true},
	incomplete:          {name: "send_map_request", relay: true},
	locatorsIdle:        {name: "locators_idle", interval: time.Second, relay: true},
	locatorsMute:        {name: "locators_never_answered", interval: 2 * time.Second},
	locatorsStopped:     {name: "locators_stopped", interval: time.Second, relay: true},
	locatorsUnreachable: {name: "locators_unreachable", interval: 2 * time.Second, relay: true},
}

// isStale reports whether a resolver's cached answer would be as doubtful as ours.
// The request then has the s bit, which makes a resolver renew what it has from other providers.
func (d doubt) isStale() bool { return d != expiring && d != incomplete }

// doubt returns the strongest reason not to trust the entry, given the one that its locators give.
func (e *entry) doubt(ofLocators doubt, now instant) doubt {
	negative := e.Locators.Len() == 0
	switch {
	case e.solicited.Load():
		return solicited
	case negative && e.Action == lisp.SendMapRequest:
		return incomplete
	case ofLocators != trusted:
		return ofLocators
	case e.contradicted.Load():
		return contradicted
	case e.isSiteDown():
		return siteDown
	case now >= e.refreshAt:
		return expiring
	}
	return trusted
}

// isSiteDown tells a site that is not registered from addresses that are no site's,
// by the TTL: one minute against fifteen (RFC 9301 §8.3 and §8.4).
func (e *entry) isSiteDown() bool {
	refused := e.Action == lisp.DropPolicyDenied || e.Action == lisp.DropAuthFailure
	return e.Locators.Len() == 0 && e.TTL == 1 && !refused
}

// mayAsk lets one packet in each interval cause a Map-Request for the entry.
func (e *entry) mayAsk(interval time.Duration, now instant) bool {
	if interval == 0 {
		return true
	}
	last := e.asked.Load()
	return now-instant(last) >= interval && e.asked.CompareAndSwap(last, int64(now))
}

// applyRemedy asks again for a packet's destination, and reports whether it has sent
// the packet to the relay. hasLocator means that the entry has one to fall back on.
func (w *Worker) applyRemedy(o *outbound, e *entry, reason doubt, hasLocator bool) (sent bool) {
	remedy := &remedies[reason]
	asks := e.mayAsk(remedy.interval, w.now)
	// Without a Map-Resolver, the only way to ask is to send the relay a packet.
	asksByRelay := asks && len(w.site.MapResolvers) == 0

	var relay netip.AddrPort
	if remedy.relay || asksByRelay {
		relay = w.relayFor(o.Destination)
	}
	if relay.IsValid() && hasLocator && w.relays.down.Load() {
		relay = netip.AddrPort{}
		w.relays.wantProbes()
	}
	var nonce uint32
	if asks {
		w.askAgain(o.Destination, o.Source, reason, func(q *query) {
			if relay.IsValid() {
				nonce = w.implicitNonce(q, relay.Addr(), o.Protocol)
			}
		})
	}
	if relay.IsValid() {
		w.sendToRelay(o, relay, nonce)
	}
	return relay.IsValid()
}

// askAgain starts a query for an EID that has a cached mapping, unless one is under way or
// has just been answered. While the query is open, it also calls whileOpen, which may be nil.
func (w *Worker) askAgain(eid, source lisp.EID, reason doubt, whileOpen func(*query)) {
	w.pending.with(eid, w.seed, w.now, func(q *query) {
		if q.answered {
			return
		}
		q.source = source
		q.stale = q.stale || reason.isStale()
		if q.Tries == 0 {
			w.counters.doubts[reason].Add(1)
			w.ask(q)
		}
		if whileOpen != nil {
			whileOpen(q)
		}
	})
}

// takeSolicitation doubts the mappings that an SMR names, and asks the mapping system about
// them: the sender is not believed. Routers name their changed EID as the source or as the query.
func (w *Worker) takeSolicitation() drop {
	reason := unexpectedMessage
	for _, eid := range [...]lisp.EID{w.request.SourceEID, w.request.Queries[0].EID} {
		e := w.cache.Lookup(eid, w.now)
		if e == nil || w.isHere(eid) {
			continue
		}
		reason = passed
		e.solicited.Store(true)
		// The answer to a request that has already left may be older than the SMR.
		w.pending.with(eid, w.seed, w.now, func(q *query) { q.again = q.answered || q.Tries > 0 })
		w.askAgain(eid, lisp.EID{}, solicited, nil)
	}
	return reason
}
