package relay

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Explanation is what a worker would do with a datagram. Fields that the
// decision did not reach are zero.
type Explanation struct {
	// Reason is authz.Allowed if the packet would be relayed.
	Reason     authz.Reason
	Subscriber *authz.ActiveSubscriber
	Mapping    mapdb.Mapping
	// Held means that the packet would wait for another provider's mapping, and
	// Foreign is that mapping if it is cached.
	Held    bool
	Foreign *lisp.Record
	Locator netip.Addr
	Header  lisp.DataHeader
	// ReplyTo is set if the packet would be answered with Reply.
	ReplyTo netip.AddrPort
	Reply   []lisp.Record
}

// Explain makes a worker's decisions, but sends, spends and counts nothing.
func (r *Relay) Explain(d *lisp.Datagram, now time.Time) Explanation {
	v := r.viewAt(now, new([]lisp.Record))
	var p packet
	p.reason = v.admit(d, &p)
	if p.reason == authz.Allowed && !p.subscriber.WithinRate(now) {
		p.reason = authz.SubscriberRateLimited
	}
	if p.reason != authz.Allowed {
		return Explanation{Reason: p.reason, Subscriber: p.subscriber}
	}
	p.reason = v.route(d, &p, v.peek)
	if p.reason == awaitsPeer {
		return Explanation{Subscriber: p.subscriber, Held: true}
	}
	answer := r.flows.preview(d.Remote.Addr(), &p, now)
	e := Explanation{Reason: p.reason, Subscriber: p.subscriber, Mapping: p.mapping}
	e.Locator = p.locator
	e.Header = p.outgoing
	if p.miss == resolved {
		e.Foreign = &(*v.missed)[0]
	}
	to, reason := v.replyTarget(d, &p)
	if answer && reason == authz.Allowed {
		e.ReplyTo = to
		e.Reply = v.answer(nil, &p, to.Addr(), new(lisp.Batch))
	}
	return e
}
