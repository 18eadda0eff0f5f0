package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

const (
	// relayPatience is how long the relay has before Map-Requests take over.
	relayPatience = time.Second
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
	turn := w.relay.Turn()
	// The relay would send a packet for our own prefix straight back.
	relays := w.site.Relays
	if len(relays) > 0 && w.site.lookup(p.Destination) == nil {
		way.relay = turn.Server(relays)
	}
	w.pending.with(p.Destination, w.seed, w.now, func(q *query) {
		q.source = p.Source
		switch {
		case w.now < q.gleanedUntil:
			way.gleaned = q.gleaned
		case q.answered:
			return
		case way.relay.IsValid():
			way.nonce = w.implicitNonce(q, way.relay.Addr(), turn, p.Protocol)
			if !w.relaySilent.Load() {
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
func (w *Worker) implicitNonce(q *query, relay netip.Addr, turn mapclient.Turn, protocol lisp.NextProtocol) uint32 {
	if q.relay != relay || w.now-q.lastRelayed > replyWindow {
		bits := 24
		if !protocol.IsIP() {
			bits = 16
		}
		q.dataNonce = uint32(w.nonces.Short(bits))
		q.relay = relay
		q.relayTurn = turn
		q.firstRelayed = w.now
		q.relayJudged = false
	}
	q.lastRelayed = w.now
	return q.dataNonce
}

// refresh asks again for a cached mapping, which stays in use meanwhile.
func (w *Worker) refresh(e *entry, source lisp.EID, solicited bool) {
	w.pending.with(e.EID, w.seed, w.now, func(q *query) {
		q.source = source
		q.solicited = q.solicited || solicited
		q.again = q.again || solicited && (q.answered || q.Tries > 0)
		if q.Tries == 0 && !q.answered {
			w.ask(q)
		}
	})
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
	source := q.source.Prefix()
	if source.IsValid() {
		from = source.Addr()
	}
	request := mapclient.Request{
		Nonce:     q.Nonce,
		EID:       q.eid,
		SourceEID: q.source,
		ITRRLOCs:  w.site.itrRLOCs,
		Solicited: q.solicited,
	}
	buffer := w.out.Buffer(mapclient.MaxRequestSize)
	w.sendControl(mapRequest, request.AppendECM(buffer, netip.AddrPortFrom(from, w.opts.ControlPort)), to)
}

// askRouter sends a probe or an SMR, which goes straight to another router.
func (w *Worker) askRouter(kind message, request mapclient.Request, rloc netip.Addr) {
	request.ITRRLOCs = w.site.itrRLOCs
	w.sendControl(kind, request.AppendTo(w.out.Buffer(mapclient.MaxRequestSize)), w.controlPortOf(rloc))
}

// retry repeats the questions that have had no answer, and forgets those that no packet needs.
func (w *Worker) retry() {
	w.pending.each(func(q *query) {
		if q.dataNonce != 0 && !q.relayJudged && w.now-q.firstRelayed >= relayPatience {
			q.relayJudged = true
			w.relay.Skip(q.relayTurn)
			if !w.relaySilent.Swap(true) && w.logs.Allow(logCost, w.wall) {
				w.opts.Log.Warn("the relay is silent: sending Map-Requests as well", "ms_rloc", q.relay)
			}
		}
		waited := w.now - max(q.started, q.Sent)
		switch {
		case waited < retryInterval:
		case q.again && q.answered:
			*q = query{eid: q.eid, source: q.source, started: w.now, wanted: w.now, solicited: true}
			w.ask(q)
		case q.Tries == maxTries && !q.answered:
			if waited >= holdDown {
				*q = query{}
			}
		case w.now-q.wanted > queryIdle && (q.answered || q.Tries > len(w.site.MapResolvers)):
			*q = query{}
		case !q.answered:
			w.ask(q)
		}
	})
}

// takeReply checks a Map-Reply and installs it (draft step 6).
func (w *Worker) takeReply(d *lisp.Datagram, unsolicited bool) drop {
	m := &w.reply
	if err := m.Decode(d.Payload); err != nil {
		return dropOf(err)
	}
	if m.Probe && !unsolicited {
		return w.takeProbeReply()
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
	w.pending.matching(tagInUse|mask, tagInUse|bits, func(q *query) {
		if reason == passed {
			return
		}
		reason = w.checkReply(q, d.Remote.Addr(), unsolicited)
		if reason == passed && !q.answered {
			q.answered = true
			q.gleanedUntil = 0
			asked = q.eid
		}
	})
	if reason == unknownNonce && !unsolicited && subscribe.MayBeRequest(m.Nonce) {
		return w.takeRefusal()
	}
	if reason != passed {
		return reason
	}
	if unsolicited && w.relaySilent.Swap(false) && w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info("the relay answers again", "ms_rloc", d.Remote.Addr())
	}
	if asked.IsValid() {
		w.mu.Lock()
		defer w.mu.Unlock()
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
	q.relayJudged = q.relayJudged || unsolicited
	return passed
}
