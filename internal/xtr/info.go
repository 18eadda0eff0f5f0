package xtr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	// infoPatience is how long a Map-Server has to answer, which allows for one lost Info-Request.
	infoPatience = 1500 * time.Millisecond
	// quickInfoTries are a second apart. Later ones wait silentInterval, or the keep-alive if the router does without.
	quickInfoTries = 3
)

// natView is what one Map-Server has said in an Info-Reply.
type natView struct {
	// Local is where the Info-Request left, and Public where the server saw it come from.
	Local, Public netip.AddrPort
	RTRs          []netip.Addr
}

func (v *natView) isTranslated() bool { return v.Public != v.Local }

// inquiry asks one Map-Server how it sees the router (draft-ermagan-lisp-nat-traversal §5.1).
// It is repeated with each keep-alive, far within the reply's TTL, so that a change is noticed.
type inquiry struct {
	// view is the latest answer, or zero.
	view natView
	// from is the source of the requests that are unanswered. Their nonces lie from firstNonce to lastNonce.
	from                  netip.AddrPort
	firstNonce, lastNonce uint64
	tries                 int
	began, next           instant
	// prefix chooses the record to ask about. It advances with each miss, since the server may refuse some.
	prefix int
}

// isPending reports whether an answer may still be expected.
func (q *inquiry) isPending(now instant) bool { return q.tries > 0 && now-q.began < infoPatience }

// isCurrent reports whether the view is of the present source, and from a server that still answers.
func (q *inquiry) isCurrent(now instant) bool {
	return q.view.Local.IsValid() && q.view.Local == q.from && (q.tries == 0 || q.isPending(now))
}

// hurry asks now, unless a request is already unanswered.
func (q *inquiry) hurry() {
	if q.tries == 0 {
		q.next = 0
	}
}

// inquire sends an Info-Request if one is due, or if the router has a new source.
func (w *Worker) inquire(s *session) {
	q := &s.inquiry
	from := netip.AddrPortFrom(w.site.source(s.Addr.Addr()), w.opts.ControlPort)
	if from != q.from {
		q.from = from
		q.tries = 0
		q.next = 0
	}
	if w.now < q.next || !from.Addr().IsValid() {
		return
	}
	q.lastNonce = w.nextNonce()
	if q.tries == 0 {
		q.firstNonce = q.lastNonce
		q.began = w.now
	} else {
		q.prefix++
		w.uplinks.suspect()
	}
	q.tries++
	switch {
	case q.tries < quickInfoTries:
		q.next = w.now + retryInterval
	case w.site.route.Blocked:
		q.next = w.now + silentInterval
	default:
		q.next = w.now + w.site.keepAlive()
	}
	w.sendInfoRequest(s, from.Addr(), infoRequest, q.lastNonce)
}

func (w *Worker) sendInfoRequest(s *session, rloc netip.Addr, kind message, nonce uint64) {
	database := w.site.Database
	if len(database) == 0 {
		return
	}
	var m lisp.Info
	m.Nonce = nonce
	m.Auth = s.auth()
	m.Records = []lisp.Record{{EID: database[s.inquiry.prefix%len(database)].EID}}
	message := m.AppendTo(nil)
	w.signer.Sign(message, &m.SignedBody, s.Secret)
	w.sendControlFrom(rloc, kind, message, s.Addr)
}

// takeInfo takes an Info-Reply. The next Tick acts on it.
func (w *Worker) takeInfo(d *lisp.Datagram) drop {
	m := &w.info
	if err := m.Decode(d.Payload); err != nil {
		return dropOf(err)
	}
	if !m.Reply || w.site.NATTraversal == NATOff {
		return unexpectedMessage
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.IndexFunc(w.registrar.sessions, func(s *session) bool { return s.Addr == d.Remote })
	if i < 0 {
		return wrongSource
	}
	s := w.registrar.sessions[i]
	q := &s.inquiry
	switch {
	case !w.isSignedFor(s, d.Payload, &m.SignedBody):
		return wrongKey
	case w.noteCheckAnswer(m.Nonce):
		return passed
	case q.tries == 0 || m.Nonce < q.firstNonce || m.Nonce > q.lastNonce:
		return unknownNonce
	case !m.Public.IsValid():
		return malformed
	}
	// The Map-Register inside the ECM has one IP version for the router, the RTR and the server.
	rtrs := slices.DeleteFunc(slices.Clone(m.RTRs), func(rtr netip.Addr) bool {
		return rtr.Is4() != s.Addr.Addr().Is4() || !w.canReach(rtr)
	})
	w.notePublicAddress(s, m.Public.Addr())
	q.view = natView{Local: q.from, Public: m.Public, RTRs: rtrs}
	q.tries = 0
	q.next = w.now + w.site.keepAlive()
	return passed
}

// notePublicAddress registers at once from a new public address.
func (w *Worker) notePublicAddress(s *session, public netip.Addr) {
	before := s.inquiry.view.Public.Addr()
	if !before.IsValid() || public == before || !s.rtr.IsValid() {
		return
	}
	s.nextRenew = w.now
	if w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info("the public address has changed", "was", before, "public_address", public)
	}
}
