package server

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxForwards is to how many ETRs one request may go. Its other records are answered by proxy.
const maxForwards = 4

// leaveToETR forwards the request if a mapping's ETR answers for itself. It
// reports false if we are to answer by proxy.
func (w *Worker) leaveToETR(d *lisp.Datagram, r *resolution, q *lisp.Query, answer mapdb.Answer) bool {
	if !w.wantsToAnswer(q, answer) {
		return false
	}
	etr := w.chooseETR(r, q, answer.Mapping)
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

// wantsToAnswer reports whether a query is one for the mapping's ETR.
func (w *Worker) wantsToAnswer(q *lisp.Query, answer mapdb.Answer) bool {
	// An ETR is silent about a prefix that is wider than its own.
	return answer.AskETR && answer.Mapping.EID().Contains(q.EID) && !w.policy.Traits(answer.Mapping.Site()).ProxyReply
}

// chooseETR returns the locator to forward to, or none if we answer by proxy.
func (w *Worker) chooseETR(r *resolution, q *lisp.Query, mapping mapdb.Mapping) netip.Addr {
	if w.server.cfg.Prober != nil {
		w.server.cfg.Prober.Watch(q.EID, mapping.Locators(), w.now)
	}
	best := w.listCandidates(mapping)
	if best == lisp.ReachStopped {
		return netip.Addr{}
	}
	a, place, isRepeat := w.server.repeats.recall(r.itr.Addr(), &q.EID, w.request.Nonce, w.now)
	first := int(a.etr) + 1
	if !isRepeat {
		first = w.firstCandidate(mapping)
	}
	var chosen netip.Addr
	for i := range w.candidates {
		position := (first + i) % len(w.candidates)
		c := w.candidates[position]
		if !slices.Contains(probe.Alternatives(c.reach), best) {
			chosen = c.addr
			a.etr = uint8(position)
			break
		}
	}
	place.Store(a.pack())
	if a.count == proxyAtRepeat && !r.onlyETR {
		return netip.Addr{}
	}
	return chosen
}

// candidate is a locator that a request could be forwarded to.
type candidate struct {
	addr  netip.Addr
	reach lisp.Reach
}

// listCandidates sets w.candidates and returns the best of their states, which is "stopped" if there are none.
func (w *Worker) listCandidates(mapping mapdb.Mapping) (best lisp.Reach) {
	w.candidates = w.candidates[:0]
	for l := range mapping.Locators().All() {
		usable := l.Reachable && l.Priority != lisp.UnusablePriority
		for _, addr := range [...]netip.Addr{l.Addr, l.AltAddr} {
			if addr.IsValid() && (usable || addr == mapping.Source()) && w.canForward(addr) {
				w.candidates = append(w.candidates, candidate{addr: addr, reach: w.reach(addr)})
			}
		}
	}
	for _, state := range probe.BestFirst {
		if slices.ContainsFunc(w.candidates, func(c candidate) bool { return c.reach == state }) {
			return state
		}
	}
	return lisp.ReachStopped
}

// firstCandidate returns the position of the candidate that is tried first.
func (w *Worker) firstCandidate(mapping mapdb.Mapping) int {
	position := func(addr netip.Addr) int {
		return slices.IndexFunc(w.candidates, func(c candidate) bool { return c.addr == addr })
	}
	// The ETR that sent the Map-Register was alive then.
	source := position(mapping.Source())
	if source >= 0 {
		return source
	}
	chosen, _ := mapping.Locators().Choose(uint32(w.request.Nonce), func(a netip.Addr, _ bool) bool {
		return w.canForward(a)
	})
	return max(position(chosen.Addr), 0)
}

func (w *Worker) canForward(addr netip.Addr) bool {
	return w.canSend(netip.AddrPortFrom(addr, w.server.cfg.ETRPort), true)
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
