package server

import (
	"math"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	maxQueries = 16
	// maxRequestSize is an Ethernet frame's payload.
	maxRequestSize = 1500
)

// admitBatch is the first pass over a batch. It sets w.admissions, and fetches
// the memory that the requests' lookups will need, all at once. Reading a
// request twice costs less than one cache miss.
func (w *Worker) admitBatch(in []lisp.Datagram) {
	w.admissions = w.admissions[:0]
	w.wanted = w.wanted[:0]
	for i := range in {
		reason := authz.InternalError // unless admit returns
		w.server.guard.Run(w.now, nil, func() { reason = w.admit(&in[i], len(in) > 1) })
		w.admissions = append(w.admissions, reason)
	}
	// An EID that makes this panic does so again in its own lookup, and is counted there.
	w.server.guard.Run(w.now, nil, func() { w.snapshot.Prefetch(w.wanted) })
}

// admit charges a Map-Request or an Info-Request to its sender's limit. Other messages pass.
func (w *Worker) admit(d *lisp.Datagram, prefetch bool) authz.Reason {
	purpose := purposeOf(d.Payload)
	if purpose != lisp.TypeMapRequest && purpose != lisp.TypeInfo {
		return authz.Allowed
	}
	if !w.server.cfg.Authority.AllowRequest(d.Remote.Addr(), w.now) {
		return authz.RateLimited
	}
	if !prefetch || purpose == lisp.TypeInfo {
		return authz.Allowed
	}
	_, reason := w.readRequest(d)
	if reason == settled {
		return authz.Allowed
	}
	if reason == authz.Allowed {
		w.wanted = append(w.wanted, w.request.Queries[0].EID)
	}
	return reason
}

// envelope is what the headers around a Map-Request say.
type envelope struct {
	replyPort uint16
	// ddt is the ECM's D bit: the sender wants a Map-Referral.
	ddt bool
}

// readRequest decodes a Map-Request, in an ECM or bare, into w.request.
func (w *Worker) readRequest(d *lisp.Datagram) (envelope, authz.Reason) {
	env := envelope{replyPort: d.Remote.Port()}
	message := d.Payload
	if len(message) > maxRequestSize {
		return env, authz.MessageTooLarge
	}
	if lisp.TypeOf(message) == lisp.TypeECM {
		var ecm lisp.ECM
		if err := ecm.Decode(message); err != nil {
			return env, authz.ReasonOf(err)
		}
		env = envelope{replyPort: ecm.Source.Port(), ddt: ecm.DDT}
		message = ecm.Message
		if len(message) > 0 && lisp.TypeOf(message) != lisp.TypeMapRequest {
			return env, authz.UnsupportedMessage
		}
	}
	if err := w.request.Decode(message); err != nil {
		return env, authz.ReasonOf(err)
	}
	return env, w.checkRequest(d)
}

// checkRequest refuses what a mapping system does not answer.
func (w *Worker) checkRequest(d *lisp.Datagram) authz.Reason {
	m := &w.request
	switch {
	case m.Probe && !w.takesProbe(d):
		return authz.ProbeRequest
	case m.Solicit && w.greetsRTR():
		return settled
	case m.Solicit:
		return authz.SolicitRequest
	case m.NoReply:
		return authz.NoReplyWanted
	case len(m.Queries) == 0:
		return authz.Malformed
	case len(m.Queries)+len(m.Skipped) > maxQueries:
		return authz.MessageTooLarge
	}
	// A record of AFI 0 means something only in a router's probe of another.
	count := len(m.Queries)
	m.Queries = slices.DeleteFunc(m.Queries, func(q lisp.Query) bool { return !q.EID.IsValid() })
	for range count - len(m.Queries) {
		m.Skipped = append(m.Skipped, lisp.Skipped{Err: lisp.ErrUnsupportedEID})
	}
	if len(m.Queries) == 0 {
		return authz.UnsupportedEID
	}
	return authz.Allowed
}

// settled ends a request's way like a refusal, but is none: the request needs no answer.
const settled authz.Reason = math.MaxUint8

// greetsRTR reports whether an SMR is the one for all addresses that Open Overlay Router sends to a new RTR.
func (w *Worker) greetsRTR() bool {
	return w.policy.NAT().Enabled && w.request.Nonce == 0 && w.asksForAll()
}

// asksForAll reports whether w.request is about a default route alone.
func (w *Worker) asksForAll() bool {
	queries := w.request.Queries
	return len(queries) == 1 && queries[0].EID.Bits() == 0
}

// otherFamilyITRRLOC returns a safe ITR-RLOC of the IP version that the request did not come over, if
// there is one. An ETR may reach it although we do not.
func (w *Worker) otherFamilyITRRLOC(d *lisp.Datagram, port uint16) netip.AddrPort {
	source := d.Remote.Addr()
	for _, rloc := range w.request.ITRRLOCs {
		to := netip.AddrPortFrom(rloc, port)
		if rloc.IsValid() && rloc.Is4() != source.Is4() && isSafe(to, source.IsLoopback()) {
			return to
		}
	}
	return netip.AddrPort{}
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
