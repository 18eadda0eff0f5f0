package xtr

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// takeNotify takes a publication, an acknowledgement, or news of the router's own prefixes.
func (w *Worker) takeNotify(d *lisp.Datagram) drop {
	m := &w.notify
	if err := m.Decode(d.Payload); err != nil {
		return dropOf(err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	reason, taken := w.takePublication(d)
	if taken {
		return reason
	}
	reason = wrongSource
	for _, s := range w.registrar.sessions {
		if s.Addr.Addr() != d.Remote.Addr() {
			continue
		}
		reason = wrongKey
		switch {
		case !w.isSignedFor(s, d.Payload, &m.SignedBody):
		case w.answersRegister(s):
			// Only an answer through the RTR shows that the NAT binding works.
			if d.Remote.Port() == s.Addr.Port() && !s.rtr.IsValid() {
				w.takeAcknowledgement(s)
				return passed
			}
		default:
			return w.takeUnsolicited(s, d.Remote)
		}
	}
	return reason
}

func (w *Worker) isSignedFor(s *session, message []byte, body *lisp.SignedBody) bool {
	return body.Auth.Algorithm == s.Algorithm && w.signer.Verify(message, body, s.Secret)
}

// answersRegister reports whether w.notify has the nonce of a Map-Register with the session's present records.
func (w *Worker) answersRegister(s *session) bool {
	return w.notify.Nonce >= s.firstNonce && w.notify.Nonce <= w.registrar.nonce
}

func (w *Worker) takeAcknowledgement(s *session) {
	first := len(s.acknowledged) == 0 || s.rounds > warnAfter
	for _, record := range w.notify.Records {
		sent, waiting := s.unacknowledged[record.EID]
		if waiting && sent.TTL != 0 {
			s.acknowledged[record.EID] = w.now
		}
		delete(s.unacknowledged, record.EID)
	}
	w.learnPlacements(s, w.notify.Records)
	s.lastAck = w.wall
	if s.silentRounds > roundsInFull {
		// The server is back: it has yet to get the rest, and our questions.
		s.nextRetry = 0
		w.endHoldDowns()
	}
	s.answered = true
	s.silentRounds = 0
	if len(s.unacknowledged) == 0 {
		s.rounds = 0
	}
	if first && len(s.acknowledged) > 0 && w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info("registered", "map_server", s.Addr)
	}
	unfinished := func(s *session) bool { return !s.standby && (len(s.unacknowledged) > 0 || s.nextRenew <= w.now) }
	if !slices.ContainsFunc(w.registrar.sessions, unfinished) {
		w.announceFrom.Store(0)
	} else if !s.leaving {
		// The other servers get a second to follow, since one may be down or refuse a prefix.
		w.announceFrom.Store(min(w.announceFrom.Load(), int64(w.now+retryInterval)))
	}
}

// takeUnsolicited takes and acknowledges a Map-Notify that answers no Map-Register (RFC 9301 §5.7).
// A late acknowledgement looks the same, and says nothing new.
func (w *Worker) takeUnsolicited(s *session, from netip.AddrPort) drop {
	m := &w.notify
	if m.Nonce >= w.registrar.firstNonce && m.Nonce <= w.registrar.nonce {
		return unknownNonce
	}
	if !w.replies.Allow(from.Addr(), replyCost, w.wall) {
		return rateLimited
	}
	w.learnPlacements(s, m.Records)
	m.Ack = true
	message := m.AppendTo(nil)
	w.signer.Sign(message, &m.SignedBody, s.Secret)
	w.sendControl(mapNotifyAck, message, from)
	return passed
}
