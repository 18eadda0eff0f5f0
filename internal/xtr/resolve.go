package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	// replyWindow is how long after a packet its Unsolicited Map-Reply counts.
	replyWindow = 2 * time.Second
	// queryIdle is how long a query is kept up after the last packet that needed it.
	queryIdle = 5 * time.Second
	// gleanedLife is from RFC 9300 §9.
	gleanedLife = 3 * time.Second
)

// detour is where a packet goes while its mapping is not known.
type detour struct {
	gleaned netip.Addr
	relay   netip.AddrPort
	// nonce is zero when no reply is wanted.
	nonce uint32
}

// miss starts or continues the search for a packet's mapping (draft step 4.2).
func (w *Worker) miss(p *lisp.Payload) (way detour) {
	way.relay = w.relayFor(p.Destination)
	w.pending.with(p.Destination, w.seed, w.now, func(q *query) {
		q.source = p.Source
		switch {
		case w.now < q.gleanedUntil:
			way.gleaned = q.gleaned
		case q.answered:
			return
		case way.relay.IsValid():
			way.nonce = w.implicitNonce(q, way.relay.Addr(), p.Protocol)
			if !w.relays.silent.Load() {
				return
			}
		}
		if q.Tries == 0 {
			w.ask(q)
		}
	})
	return way
}

// implicitNonce stays the same for a destination, so that the relay answers it sparingly.
// It is zero once the relay has answered.
func (w *Worker) implicitNonce(q *query, relay netip.Addr, protocol lisp.NextProtocol) uint32 {
	if q.relayAnswered {
		return 0
	}
	w.relays.await(w.now)
	if q.relay != relay || w.now-q.lastRelayed > replyWindow {
		q.dataNonce = w.newDataNonce(protocol)
		q.relay = relay
	}
	q.lastRelayed = w.now
	return q.dataNonce
}

// newDataNonce returns a nonce of the width that the payload's header has room for.
func (w *Worker) newDataNonce(protocol lisp.NextProtocol) uint32 {
	if !protocol.IsIP() {
		return uint32(w.nonces.Short(16))
	}
	for {
		// A relay may pass the nonce on beside the G bit, where GPE has its Next Protocol in the last byte.
		nonce := uint32(w.nonces.Short(24))
		if !lisp.NextProtocol(nonce).IsKnown() {
			return nonce
		}
	}
}

// glean takes the outer source as the way back, until the mapping system answers.
func (w *Worker) glean(p *lisp.Payload, rloc netip.Addr) {
	w.pending.with(p.Source, w.seed, w.now, func(q *query) {
		if q.answered {
			return
		}
		if w.now >= q.gleanedUntil {
			q.source = p.Destination
			q.gleaned = rloc
			q.gleanedUntil = w.now + gleanedLife
			w.counters.learned[fromGleaning].Add(1)
		}
		if q.Tries == 0 {
			w.ask(q)
		}
	})
}

// ask sends a query's Map-Request. Each retry goes to the next resolver.
func (w *Worker) ask(q *query) {
	if q.Tries == 0 {
		q.Exchange = mapclient.Exchange{Nonce: w.nonces.Next(), Turn: w.resolver.Turn()}
	} else {
		w.resolver.Skip(q.Turn)
	}
	to := q.Try(w.site.MapResolvers, w.now)
	if !to.IsValid() {
		return
	}
	from := w.site.source(to.Addr())
	if !from.IsValid() || len(w.site.itrRLOCs) == 0 {
		w.count(noUplink)
		return
	}
	source := q.source.Prefix()
	if source.IsValid() {
		from = source.Addr()
	}
	request := mapclient.Request{
		Nonce:     q.Nonce,
		EID:       q.eid,
		SourceEID: q.source,
		ITRRLOCs:  w.site.itrRLOCs,
		Solicited: q.stale,
	}
	buffer := w.out.Buffer(mapclient.MaxRequestSize)
	w.sendControl(mapRequest, request.AppendECM(buffer, netip.AddrPortFrom(from, w.opts.ControlPort)), to)
}

// askRouter sends a probe or an SMR, which goes straight to another router.
func (w *Worker) askRouter(kind message, request mapclient.Request, rloc netip.Addr) {
	if !w.site.source(rloc).IsValid() {
		w.count(noUplink)
		return
	}
	if len(w.site.itrRLOCs) == 0 {
		return // no answer could come
	}
	request.ITRRLOCs = w.site.itrRLOCs
	w.sendControl(kind, request.AppendTo(w.out.Buffer(mapclient.MaxRequestSize)), w.controlPortOf(rloc))
}

// retry repeats the questions that have had no answer, and forgets those that no packet needs.
func (w *Worker) retry() {
	w.longUnanswered = false
	w.pending.each(func(q *query) {
		waited := w.now - max(q.started, q.Sent)
		switch {
		case waited < retryInterval:
		case q.again && q.answered:
			*q = query{eid: q.eid, source: q.source, started: w.now, wanted: w.now, stale: true}
			w.ask(q)
		case q.isHeldDown():
			w.longUnanswered = w.longUnanswered || w.now-q.wanted <= queryIdle
			if waited >= holdDown {
				*q = query{}
			}
		case w.now-q.wanted > queryIdle && (q.answered || q.Tries > len(w.site.MapResolvers)):
			*q = query{}
		case !q.answered:
			w.longUnanswered = w.longUnanswered || q.Tries >= maxTries/2
			w.uplinks.suspect()
			w.ask(q)
		}
	})
}

// endHoldDowns gives every destination its tries back. The wait of RFC 9301 §5.3
// spares a mapping system that does not answer, and this one has just come back.
func (r *Router) endHoldDowns() {
	r.pending.each(func(q *query) {
		if q.isHeldDown() {
			*q = query{}
		}
		q.Tries = min(q.Tries, 1)
	})
}
