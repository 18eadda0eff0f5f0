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
	// Confirmed has the records of a Map-Reply for the prefix.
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
	case says(e.Records, lisp.DropPolicyDenied):
		return "the server's policy does not allow it"
	case says(e.Records, lisp.DropAuthFailure):
		return "the server has no key for this address and xTR-ID"
	}
	return "an ordinary Map-Reply came instead: the server does not publish this prefix, or is at a limit"
}

func says(records []lisp.Record, action lisp.Action) bool {
	return len(records) > 0 && records[0].Locators.Len() == 0 && records[0].Action == action
}

// MayBeRequest reports whether a nonce has the form of a Client's request. It needs no lock.
func MayBeRequest(nonce uint64) bool { return nonce != 0 && nonce&(1<<countBits-1) == 0 }

// TakeReply takes a Map-Reply, which is how a request is refused. Since anyone
// could have sent it, the Map-Notify is still believed if it comes.
func (c *Client) TakeReply(m *lisp.MapReply, now time.Time) Event {
	s := c.bySeries[m.Nonce>>countBits]
	switch {
	case s == nil || m.Nonce != s.asked || s.tries == 0:
		return Event{}
	case s.leaving:
		c.remove(s)
		return Event{Kind: Handled}
	}
	c.heard, s.confirmed, s.tries, s.due = now, false, 0, now.Add(RenewInterval)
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
	case s == nil || m.Nonce < s.last || !concerns(m.Records, s.scope):
		return Event{Kind: Replayed}
	}
	ack := *m
	ack.Ack, ack.Auth.Length = true, sha256.Size
	message := ack.AppendTo(nil)
	c.signer.Sign(message, &ack.SignedBody, c.key.Secret)
	out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: d.Remote})
	return c.advance(s, m, now)
}

func concerns(records []lisp.Record, eid lisp.EID) bool {
	return len(records) == 0 || slices.ContainsFunc(records, func(r lisp.Record) bool { return r.EID.Contains(eid) || eid.Contains(r.EID) })
}

func (c *Client) advance(s *subscription, m *lisp.MapNotify, now time.Time) Event {
	event := Event{Kind: Handled, Prefix: s.eid}
	switch {
	case s.leaving:
		if m.Nonce == s.asked {
			c.remove(s)
		}
		return event
	case says(m.Records, lisp.DropAuthFailure):
		// The server has had no acknowledgement, and has dropped the subscription (§5).
		if s.confirmed {
			s.confirmed = false
			c.Renew(s.eid)
		}
		return event
	case m.Nonce == s.last:
		return event
	case m.Nonce == s.asked:
		event.Kind, s.confirmed, s.tries, s.due = Confirmed, true, 0, now.Add(RenewInterval)
		c.track(s, &s.asked, 0)
	default:
		// The missing one would now be taken for a replay.
		if event.Kind, event.Missed = Published, m.Nonce != s.last+1; event.Missed {
			c.Renew(s.eid)
		}
	}
	c.heard = now
	c.track(s, &s.last, m.Nonce)
	event.Records = cache.Relevant(m.Records, s.scope)
	slices.SortStableFunc(event.Records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	if len(event.Records) > 0 && event.Records[0].EID.Contains(s.scope) {
		s.scope = event.Records[0].EID
	}
	return event
}
