package server

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// maxNotifyTargets is how many of a subscriber's ITR-RLOCs are tried.
const maxNotifyTargets = 4

// Publisher keeps subscriptions (RFC 9437). Workers call it, so it must not
// block. Its methods report false if there is no room.
type Publisher interface {
	// Take takes a request that the policy allows.
	Take(*SubscriptionRequest) bool
	// Acknowledge takes a Map-Notify-Ack that a subscriber has signed.
	Acknowledge(Ack) bool
}

// SubscriptionRequest is the records of a Map-Request that have the N bit.
type SubscriptionRequest struct {
	// Datagram is a copy of the request.
	Datagram   lisp.Datagram
	Subscriber string
	XTRID      lisp.XTRID
	Nonce      uint64
	Queries    []lisp.Query
	// ITRRLOCs are where Map-Notifies go, the best first. To unsubscribe, it is the request's source.
	ITRRLOCs    []netip.Addr
	Port        uint16
	Unsubscribe bool
}

// Ack is a subscriber's Map-Notify-Ack.
type Ack struct {
	Subscriber string
	Source     netip.Addr
	Nonce      uint64
	// EID is that of the first record, if there is one.
	EID lisp.EID
}

// subscribe takes the records that subscribe out of w.request, and leaves those
// that get the ordinary answer.
func (w *Worker) subscribe(d *lisp.Datagram, port uint16) {
	m := &w.request
	subscribes := func(q lisp.Query) bool { return q.Subscribe }
	if w.server.cfg.Publisher == nil || !slices.ContainsFunc(m.Queries, subscribes) {
		return
	}
	// A single ITR-RLOC of AFI 0 ends a subscription (RFC 9437 §5).
	unsubscribe := len(m.ITRRLOCs) == 1 && !m.ITRRLOCs[0].IsValid()
	if unsubscribe {
		m.ITRRLOCs[0] = d.Remote.Addr()
	}
	to, reason := w.chooseITRRLOC(d, port)
	if reason != authz.Allowed {
		return // answerQueries finds the same fault, and counts it
	}
	subscriber := w.subscriberAt(d.Remote.Addr())
	taken, reason := w.sortSubscriptions(subscriber, unsubscribe)
	if reason != authz.Allowed {
		w.refuseSubscriber(d, reason, w.records[0].EID)
		if w.allowReply(d, to) {
			w.reply(d, to, false)
		}
	}
	if len(taken) == 0 {
		return
	}
	r := &SubscriptionRequest{
		Datagram: *d, Subscriber: subscriber.Name, XTRID: m.Identity.XTRID, Nonce: m.Nonce, Queries: taken,
		ITRRLOCs: w.notifyTargets(d, to), Port: port, Unsubscribe: unsubscribe,
	}
	r.Datagram.Payload = bytes.Clone(d.Payload)
	if !w.server.cfg.Publisher.Take(r) {
		w.refuseSubscriber(d, authz.SubscriptionLimit, taken[0].EID)
		m.Queries = append(m.Queries, taken...)
	}
}

// sortSubscriptions takes the records that subscribe out of w.request. It returns
// those that the policy allows, and the first refusal. For each refused one it
// puts a negative record in w.records.
func (w *Worker) sortSubscriptions(s *authz.ActiveSubscriber, unsubscribe bool) ([]lisp.Query, authz.Reason) {
	m := &w.request
	var allowed []lisp.Query
	firstRefusal := authz.Allowed
	ordinary := m.Queries[:0]
	w.records = w.records[:0]
	for _, q := range m.Queries {
		if !q.Subscribe || !unsubscribe && !w.publishes(&q) {
			ordinary = append(ordinary, q)
			continue
		}
		reason := w.policy.PermitSubscriptionAt(w.snapshot, s, m.Identity.XTRID, m.ITRRLOCs, q.EID, w.now)
		if reason == authz.Allowed {
			allowed = append(allowed, q)
			continue
		}
		firstRefusal = cmp.Or(firstRefusal, reason)
		// With a TTL of 0, so that the router does not cache the refusal and stop its traffic.
		w.records = append(w.records, lisp.Record{EID: q.EID, Encoding: q.Encoding, Action: refusalAction(reason)})
	}
	m.Queries = ordinary
	return allowed, firstRefusal
}

func refusalAction(reason authz.Reason) lisp.Action {
	if reason == authz.UnknownSubscriber || reason == authz.UnknownXTRID {
		return lisp.DropAuthFailure
	}
	return lisp.DropPolicyDenied
}

// publishes reports whether the EID is ours, and its site takes subscriptions.
func (w *Worker) publishes(q *lisp.Query) bool {
	refusals := len(w.records)
	records, answer := w.snapshot.Lookup(w.records, q, 0)
	w.records = records[:refusals]
	return !answer.Foreign && w.policy.Publishes(q.EID)
}

func (w *Worker) notifyTargets(d *lisp.Datagram, best netip.AddrPort) []netip.Addr {
	targets := []netip.Addr{best.Addr()}
	for _, rloc := range w.request.ITRRLOCs {
		if len(targets) < maxNotifyTargets && rloc.IsValid() && !slices.Contains(targets, rloc) &&
			w.canSend(netip.AddrPortFrom(rloc, best.Port()), d.Remote.Addr().IsLoopback()) {
			targets = append(targets, rloc)
		}
	}
	return targets
}

// Decline counts records of a request that the Publisher does not take. Unless
// they are replayed, it appends their ordinary answer.
func (w *Worker) Decline(
	r *SubscriptionRequest, queries []lisp.Query, reason authz.Reason, now time.Time, out *lisp.Batch,
) {
	w.begin(now, out)
	defer w.end()
	w.refuseSubscriber(&r.Datagram, reason, queries[0].EID)
	if reason == authz.ReplayedSubscription || r.Unsubscribe {
		return
	}
	reason = w.guarded(func() authz.Reason { return w.answerDeclined(&r.Datagram, queries) })
	w.countRefusal(&r.Datagram, reason)
}

func (w *Worker) answerDeclined(d *lisp.Datagram, queries []lisp.Query) authz.Reason {
	env, reason := w.readRequest(d)
	if reason != authz.Allowed {
		return reason
	}
	w.request.Queries = append(w.request.Queries[:0], queries...)
	return w.answerQueries(d, env.replyPort)
}

// passAck hands w.notify to the Publisher, and reports whether it concerns a subscription.
func (w *Worker) passAck(d *lisp.Datagram) bool {
	subscriber := w.subscriberAt(d.Remote.Addr())
	if w.server.cfg.Publisher == nil || subscriber == nil || subscriber.PubSub == nil {
		return false
	}
	ack := Ack{Subscriber: subscriber.Name, Source: d.Remote.Addr(), Nonce: w.notify.Nonce}
	if len(w.notify.Records) > 0 {
		ack.EID = w.notify.Records[0].EID
	}
	signed := func(key authz.Key) bool { return w.signer.Verify(d.Payload, &w.notify.SignedBody, key.Secret) }
	switch {
	case slices.ContainsFunc(subscriber.PubSub.Keys, signed):
		if !w.server.cfg.Publisher.Acknowledge(ack) {
			w.refuseSubscriber(d, authz.SubscriptionLimit, ack.EID)
		}
	case w.isSitesAck(d):
		return false
	default:
		w.refuseSubscriber(d, authz.WrongAckKey, ack.EID)
	}
	return true
}

// isSitesAck reports whether a router that subscribes may have sent w.notify as a site's ETR, with
// that site's key. Without a record, as from lispers.net, the site cannot be found.
func (w *Worker) isSitesAck(d *lisp.Datagram) bool {
	body := &w.notify.SignedBody
	return len(body.Records) == 0 || w.server.cfg.Authority.FindSigner(w.policy, &w.signer, d.Payload, body, w.now) != nil
}

func (w *Worker) refuseSubscriber(d *lisp.Datagram, reason authz.Reason, eid lisp.EID) {
	w.drops.Add(reason)
	var activity *authz.Activity
	subscriber := w.subscriberAt(d.Remote.Addr())
	if subscriber != nil {
		activity = subscriber.Activity
	}
	refusal := authz.Refusal{Time: w.now, Source: d.Remote.Addr(), EID: eid, Plane: lisp.ControlPlane, Reason: reason}
	w.server.cfg.Authority.Note(&refusal, activity)
}
