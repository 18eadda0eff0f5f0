package xtr

import (
	"net/netip"

	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// takeReply checks a Map-Reply and installs it (draft step 6).
func (w *Worker) takeReply(d *lisp.Datagram, unsolicited bool) drop {
	m := &w.reply
	if err := m.Decode(d.Payload); err != nil {
		return dropOf(err)
	}
	if m.Probe && !unsolicited {
		return w.takeProbeReply(d)
	}
	from := fromReply
	mask := uint64(tagExplicit)
	bits := m.Nonce & tagExplicit
	if unsolicited {
		from = fromRelay
		mask = tagImplicit
		bits = m.Nonce << 32
	}
	reason := unknownNonce
	var asked lisp.EID
	var started instant
	w.pending.matching(tagInUse|mask, tagInUse|bits, func(q *query) {
		if reason == passed {
			return
		}
		reason = w.checkReply(q, d.Remote.Addr(), unsolicited)
		if reason != passed {
			return
		}
		q.relayAnswered = q.relayAnswered || unsolicited
		// Only a Map-Request has the s bit, so the relay's answer may be the stale one.
		awaitsResolver := unsolicited && q.stale && len(w.site.MapResolvers) > 0
		if !q.answered && !awaitsResolver {
			q.answered = true
			q.gleanedUntil = 0
			asked = q.eid
			started = q.started
		}
	})
	if reason == unknownNonce && !unsolicited && w.uplinks.mayAwait(m.Nonce) && w.takeCheckReply() {
		return passed
	}
	if reason == unknownNonce && !unsolicited && subscribe.MayBeRequest(m.Nonce) {
		return w.takeRefusal()
	}
	if reason != passed {
		return reason
	}
	if unsolicited {
		w.relayHasAnswered(d.Remote.Addr())
	}
	if asked.IsValid() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.checkPlacements(asked, w.records, started)
		w.learn(asked, w.records, from)
	}
	return passed
}

// checkReply decides whether w.reply answers a query, and leaves the records that do in w.records.
func (w *Worker) checkReply(q *query, source netip.Addr, unsolicited bool) drop {
	nonce := q.Nonce
	if unsolicited {
		nonce = uint64(q.dataNonce)
	}
	switch {
	case nonce == 0 || nonce != w.reply.Nonce:
		return unknownNonce
	case unsolicited && source != q.relay:
		return wrongSource
	case unsolicited && w.now-q.lastRelayed > replyWindow:
		return lateReply
	}
	w.records = cache.Relevant(append(w.records[:0], w.reply.Records...), q.eid)
	if len(w.records) == 0 {
		return notCovering
	}
	return passed
}
