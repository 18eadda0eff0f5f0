package subscribe

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
)

// Kind is what a message meant.
type Kind uint8

const (
	// Unrelated is a message that has nothing to do with the Client.
	Unrelated Kind = iota
	// WrongKey has one of our nonces, and not our MAC.
	WrongKey
	// Replayed has our MAC, and a nonce that is past or not ours.
	Replayed
	// Handled needs nothing of the owner: a retransmission, or the end of a subscription.
	Handled
	// Confirmed accepts a subscription. Its records are those that a Map-Reply for the prefix would have.
	Confirmed
	// Published has changed records, which may come without their more-specifics.
	Published
	// Refused has the records of the Map-Reply that came instead. They are not signed.
	Refused
)

// Event is a message's meaning for the subscription to Prefix.
type Event struct {
	Kind   Kind
	Prefix lisp.EID
	// Records point into the message.
	Records []lisp.Record
	// Missed means that an earlier publication has not come. The Client subscribes again.
	Missed bool
}

// Refusal puts the reason for a Refused event in words (RFC 9437 §5).
func (e Event) Refusal() string {
	switch {
	case isNegative(e.Records, lisp.DropPolicyDenied):
		return "the server's policy does not allow it"
	case isNegative(e.Records, lisp.DropAuthFailure):
		return "the server has no key for this address and xTR-ID"
	}
	return "an ordinary Map-Reply came instead: the server does not publish this prefix, or is at a limit"
}

// isNegative reports whether the first record has no locators and this action.
func isNegative(records []lisp.Record, action lisp.Action) bool {
	return len(records) > 0 && records[0].Locators.Len() == 0 && records[0].Action == action
}

// MayBeRequest reports whether a nonce has the form of a Client's request. It needs no lock.
func MayBeRequest(nonce uint64) bool { return nonce != 0 && nonce&(1<<countBits-1) == 0 }

// TakeReply takes a Map-Reply, which is how a server refuses a subscription. A Map-Reply is
// not signed and may be forged, so a Map-Notify for the same request still counts if one follows.
func (c *Client) TakeReply(m *lisp.MapReply, now time.Time) Event {
	s := c.bySeries[m.Nonce>>countBits]
	switch {
	case s == nil || m.Nonce != s.requestNonce || s.tries == 0:
		return Event{}
	case s.leaving:
		c.remove(s)
		return Event{Kind: Handled}
	}
	c.lastHeard = now
	s.confirmed = false
	s.tries = 0
	s.due = now.Add(RenewInterval)
	return Event{Kind: Refused, Prefix: s.eid, Records: m.Records}
}

// TakeNotify takes the Map-Notify m that was decoded from d, and adds its acknowledgement.
func (c *Client) TakeNotify(m *lisp.MapNotify, d *lisp.Datagram, now time.Time, out *lisp.Batch) Event {
	s := c.bySeries[m.Nonce>>countBits]
	signed := !m.Ack && len(c.key.Secret) > 0 && m.Auth.KeyID == c.key.ID && m.Auth.Algorithm == lisp.HMACSHA256 &&
		c.signer.Verify(d.Payload, &m.SignedBody, c.key.Secret)
	switch {
	case !signed && s == nil:
		return Event{}
	case !signed:
		return Event{Kind: WrongKey, Prefix: s.eid}
	case s == nil || m.Nonce < s.notifyNonce || !overlaps(m.Records, s.scope):
		return Event{Kind: Replayed}
	}
	ack := *m
	ack.Ack = true
	ack.Auth.Length = sha256.Size
	message := ack.AppendTo(nil)
	c.signer.Sign(message, &ack.SignedBody, c.key.Secret)
	out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: d.Remote})
	return c.apply(s, m, now)
}

// overlaps reports whether a Map-Notify may be about a prefix. One without records may be about any.
func overlaps(records []lisp.Record, eid lisp.EID) bool {
	return len(records) == 0 || slices.ContainsFunc(records, func(r lisp.Record) bool {
		return r.EID.Contains(eid) || eid.Contains(r.EID)
	})
}

// apply updates a subscription from an authentic Map-Notify.
func (c *Client) apply(s *subscription, m *lisp.MapNotify, now time.Time) Event {
	event := Event{Kind: Handled, Prefix: s.eid}
	switch {
	case s.leaving:
		if m.Nonce == s.requestNonce {
			c.remove(s)
		}
		return event
	case isNegative(m.Records, lisp.DropAuthFailure):
		// The server has had no acknowledgement, and has dropped the subscription (§5).
		if s.confirmed {
			s.confirmed = false
			c.Renew(s.eid)
		}
		return event
	case m.Nonce == s.notifyNonce:
		return event // a retransmission
	case m.Nonce == s.requestNonce:
		event.Kind = Confirmed
		s.confirmed = true
		s.tries = 0
		s.due = now.Add(RenewInterval)
		c.setNonce(s, &s.requestNonce, 0)
	default:
		event.Kind = Published
		event.Missed = m.Nonce != s.notifyNonce+1
		if event.Missed {
			// If the missing one came now it would be dropped as a replay, so ask for the whole state.
			c.Renew(s.eid)
		}
	}
	c.lastHeard = now
	c.setNonce(s, &s.notifyNonce, m.Nonce)
	event.Records = cache.Relevant(m.Records, s.scope)
	slices.SortStableFunc(event.Records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	if len(event.Records) > 0 && event.Records[0].EID.Contains(s.scope) {
		s.scope = event.Records[0].EID
	}
	return event
}
