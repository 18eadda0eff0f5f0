package server

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	maxQueries = 16
	// maxForwards is to how many ETRs one request may go. Its other records are answered by proxy.
	maxForwards = 4
	// maxRequestSize is an Ethernet frame's payload.
	maxRequestSize = 1500
)

// admitRequests spends the batch's requests from their senders' limits, and
// fetches what the allowed ones ask for together. Reading a request twice costs
// less than one cache miss.
func (w *Worker) admitRequests(in []lisp.Datagram) {
	w.withinRate, w.wanted = w.withinRate[:0], w.wanted[:0]
	for i := range in {
		d, kind := &in[i], lisp.TypeOf(in[i].Payload)
		allowed := (kind == lisp.TypeECM || kind == lisp.TypeMapRequest) && w.server.cfg.Authority.AllowRequest(d.Remote.Addr(), w.now)
		if w.withinRate = append(w.withinRate, allowed); !allowed || len(in) == 1 {
			continue
		}
		if _, reason := w.readRequest(d); reason == authz.Allowed {
			w.wanted = append(w.wanted, w.request.Queries[0].EID)
		}
	}
	w.snapshot.Prefetch(w.wanted)
}

// resolve answers or forwards a Map-Request, in an ECM or bare.
func (w *Worker) resolve(d *lisp.Datagram, withinRate bool) authz.Reason {
	authority := w.server.cfg.Authority
	if !withinRate {
		return authz.RateLimited
	}
	replyPort, reason := w.readRequest(d)
	if reason != authz.Allowed {
		return reason
	}
	w.requests.Add(1)
	if w.request.Probe {
		return w.answerProbe(d)
	}
	if w.request.HasIdentity && !w.ddt.asked {
		if w.subscribe(d, replyPort); len(w.request.Queries) == 0 {
			return authz.Allowed
		}
	}
	if w.ddt.asked {
		if reason := w.refer(d); len(w.request.Queries) == 0 {
			return reason
		} else if reason != authz.Allowed {
			w.refuse(d, reason, nil, lisp.EID{})
		}
	}
	itr, reason := w.chooseITRRLOC(d, replyPort)
	if reason != authz.Allowed {
		return reason
	}
	if itr.Addr() != d.Remote.Addr() && !authority.AllowTarget(itr.Addr(), authz.ThirdPartyReply, w.now) {
		return authz.TargetRateLimited
	}

	w.records = w.records[:0]
	room, positive := lisp.ReplyRoom(itr.Addr()), false
	asked := make([]netip.Addr, 0, maxForwards)
	for i := range w.request.Queries {
		start := len(w.records)
		var answer mapdb.Answer
		w.records, answer = w.snapshot.Lookup(w.records, &w.request.Queries[i], room)
		if answer.Foreign {
			q := Question{Query: w.request.Queries[i], Nonce: w.request.Nonce, Sender: d.Remote.Addr(), Local: d.Local, ReplyTo: itr, Size: len(d.Payload)}
			if !w.server.cfg.Peers.Cached(q.EID.First(), &w.records[start], w.now) {
				w.records, reason = w.records[:start], cmp.Or(w.server.cfg.Peers.Ask(q), reason)
				continue
			}
			positive = positive || w.records[start].Locators.Len() > 0
		}
		etr := w.chooseETR(answer)
		// An ETR that is over its limit is answered for, so a flood does not hide its site.
		if etr.IsValid() && !slices.Contains(asked, etr) && len(asked) < maxForwards &&
			!w.server.trail.cameBack(&w.request, d.TTL) && authority.AllowTarget(etr, authz.ForwardedRequest, w.now) {
			asked = append(asked, etr)
			reason = cmp.Or(w.forward(d, etr), reason)
		}
		if slices.Contains(asked, etr) {
			w.records = w.records[:start]
			continue
		}
		size := 0
		for j := start; j < len(w.records); j++ {
			size += w.records[j].Size()
		}
		// One record that is too large alone still goes, in a packet that may be fragmented.
		if size > room && start > 0 {
			w.records, reason = w.records[:start], authz.ReplyFull
			continue
		}
		room, positive = room-size, positive || answer.Mapping.IsValid()
	}
	if len(w.records) > 0 {
		reason = cmp.Or(w.reply(d, itr, positive), reason)
	}
	return reason
}

// readRequest decodes into w.request, and returns the port that the reply is for.
func (w *Worker) readRequest(d *lisp.Datagram) (replyPort uint16, reason authz.Reason) {
	if len(d.Payload) > maxRequestSize {
		return 0, authz.MessageTooLarge
	}
	message, replyPort := d.Payload, d.Remote.Port()
	w.ddt.asked = false
	if lisp.TypeOf(message) == lisp.TypeECM {
		var ecm lisp.ECM
		if err := ecm.Decode(message); err != nil {
			return 0, authz.ReasonOf(err)
		}
		message, replyPort = ecm.Message, ecm.Source.Port()
		if w.ddt.asked = ecm.DDT; len(message) > 0 && lisp.TypeOf(message) != lisp.TypeMapRequest {
			return 0, authz.UnsupportedMessage
		}
	}
	m := &w.request
	switch err := m.Decode(message); {
	case err != nil:
		reason = authz.ReasonOf(err)
	case m.Probe && !w.probesRelay(d):
		reason = authz.ProbeRequest
	case m.Solicit:
		reason = authz.SolicitRequest
	case m.NoReply:
		reason = authz.NoReplyWanted
	case len(m.Queries) == 0:
		reason = authz.Malformed
	case len(m.Queries) > maxQueries:
		reason = authz.MessageTooLarge
	case slices.ContainsFunc(m.Queries, func(q lisp.Query) bool { return !q.EID.IsValid() }):
		reason = authz.UnsupportedEID
	}
	return replyPort, reason
}

// chooseITRRLOC prefers the address that the request came from, and then its family.
func (w *Worker) chooseITRRLOC(d *lisp.Datagram, port uint16) (to netip.AddrPort, reason authz.Reason) {
	source := d.Remote.Addr()
	reason = authz.NoITRRLOC
	for _, rloc := range w.request.ITRRLOCs {
		candidate := netip.AddrPortFrom(rloc, port)
		switch {
		case !rloc.IsValid():
		case !w.canSend(candidate, source.IsLoopback()):
			reason = authz.UnsafeTarget
		case rloc == source:
			return candidate, authz.Allowed
		case !to.IsValid() || rloc.Is4() == source.Is4() && to.Addr().Is4() != source.Is4():
			to = candidate
		}
	}
	if to.IsValid() {
		reason = authz.Allowed
	}
	return to, reason
}

// chooseETR returns the locator to forward to, or none if we answer by proxy.
func (w *Worker) chooseETR(answer mapdb.Answer) netip.Addr {
	if !answer.AskETR || w.policy.Traits(answer.Mapping.Site()).ProxyReply {
		return netip.Addr{}
	}
	usable := func(a netip.Addr, _ bool) bool { return w.canSend(netip.AddrPortFrom(a, w.server.cfg.ETRPort), true) }
	// The one that registers is known to be alive. Otherwise a retry, with its new nonce, tries another.
	locators, source := answer.Mapping.Locators(), answer.Mapping.Source()
	for l := range locators.All() {
		if (l.Addr == source || l.AltAddr == source) && usable(source, false) {
			return source
		}
	}
	chosen, _ := locators.Choose(uint32(w.request.Nonce), usable)
	return chosen.Addr
}

// forward passes the request on untouched, in a new ECM (RFC 9301 §8.3).
func (w *Worker) forward(d *lisp.Datagram, etr netip.Addr) authz.Reason {
	// The falling TTL ends a loop that the trail has missed.
	if d.TTL == 1 {
		return authz.TTLExpired
	}
	const room = 64 // for the ECM, IP and UDP headers
	message := w.out.Buffer(len(d.Payload) + room)
	if lisp.TypeOf(d.Payload) == lisp.TypeECM {
		message = append(append(message, uint8(lisp.TypeECM)<<4, 0, 0, 0), d.Payload[4:]...)
	} else {
		ecm := lisp.Encapsulate(d.Payload, w.request.Queries[0].EID, d.Remote)
		message = ecm.AppendTo(message)
	}
	w.out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: netip.AddrPortFrom(etr, w.server.cfg.ETRPort), TTL: max(d.TTL, 1) - 1})
	w.forwarded.Add(1)
	return authz.Allowed
}

func (w *Worker) reply(d *lisp.Datagram, to netip.AddrPort, positive bool) authz.Reason {
	q := Question{Nonce: w.request.Nonce, Sender: d.Remote.Addr(), Local: d.Local, ReplyTo: to, Size: len(d.Payload)}
	return w.send(&q, w.request.Probe, positive)
}

// send answers with w.records.
func (w *Worker) send(q *Question, probe, positive bool) authz.Reason {
	reply, to := lisp.MapReply{Nonce: q.Nonce, Records: w.records, Probe: probe}, q.ReplyTo
	size, purpose := reply.Size(), authz.DirectReply
	if to.Addr() != q.Sender {
		purpose = authz.ThirdPartyReply
	}
	if !w.server.cfg.Authority.AllowSize(to.Addr(), purpose, q.Size, size, w.now) {
		return authz.TargetRateLimited
	}
	w.out.Add(lisp.Datagram{Payload: reply.AppendTo(w.out.Buffer(size)), Local: q.Local, Remote: to})
	if positive {
		w.positive.Add(1)
	} else {
		w.negative.Add(1)
	}
	return authz.Allowed
}
