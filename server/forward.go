package server

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxForwards is to how many ETRs one request may go. Its other records are answered by proxy.
const maxForwards = 4

// leaveToETR forwards the request if a mapping's ETR answers for itself. It
// reports false if we are to answer by proxy.
func (w *Worker) leaveToETR(d *lisp.Datagram, r *resolution, answer mapdb.Answer) bool {
	etr := w.chooseETR(answer)
	switch {
	case !etr.IsValid():
		return false
	case slices.Contains(r.etrs[:r.etrCount], etr):
		return true // it has the whole request already
	case r.etrCount == maxForwards:
		return false
	case w.server.loops.cameBack(&w.request, d.TTL):
		return false
	case !w.server.cfg.Authority.AllowTarget(etr, authz.ForwardedRequest, w.now):
		return false // a proxy reply keeps the site reachable during a flood of requests
	}
	r.etrs[r.etrCount] = etr
	r.etrCount++
	r.note(w.forward(d, etr))
	return true
}

// chooseETR returns the locator to forward to, or none if we answer by proxy.
func (w *Worker) chooseETR(answer mapdb.Answer) netip.Addr {
	if !answer.AskETR || w.policy.Traits(answer.Mapping.Site()).ProxyReply {
		return netip.Addr{}
	}
	usable := func(a netip.Addr, _ bool) bool { return w.canSend(netip.AddrPortFrom(a, w.server.cfg.ETRPort), true) }
	// The ETR that sent the Map-Register is known to be alive, so it is preferred.
	locators := answer.Mapping.Locators()
	source := answer.Mapping.Source()
	for l := range locators.All() {
		if (l.Addr == source || l.AltAddr == source) && usable(source, false) {
			return source
		}
	}
	// Choosing by nonce lets a retry, which has a new one, reach another ETR.
	chosen, _ := locators.Choose(uint32(w.request.Nonce), usable)
	return chosen.Addr
}

// forward passes the request on untouched, in a new ECM (RFC 9301 §8.3).
func (w *Worker) forward(d *lisp.Datagram, etr netip.Addr) authz.Reason {
	// The falling TTL ends a loop that the loopDetector has missed.
	if d.TTL == 1 {
		return authz.TTLExpired
	}
	const room = 64 // for the ECM, IP and UDP headers
	message := w.out.Buffer(len(d.Payload) + room)
	if lisp.TypeOf(d.Payload) == lisp.TypeECM {
		message = append(message, uint8(lisp.TypeECM)<<4, 0, 0, 0) // with every flag clear
		message = append(message, d.Payload[4:]...)
	} else {
		ecm := lisp.Encapsulate(d.Payload, w.request.Queries[0].EID, d.Remote)
		message = ecm.AppendTo(message)
	}
	to := netip.AddrPortFrom(etr, w.server.cfg.ETRPort)
	w.out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: to, TTL: max(d.TTL, 1) - 1})
	w.forwarded.Add(1)
	return authz.Allowed
}
