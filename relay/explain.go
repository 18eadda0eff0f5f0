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
	Reason authz.Reason
	// Subscriber is the sender's. A packet to a site behind a NAT needs none.
	Subscriber *authz.ActiveSubscriber
	// FromNAT means that the sender is a site behind a NAT.
	FromNAT bool
	Mapping mapdb.Mapping
	// Recipient is the subscriber of a destination behind a NAT, and Binding its registration if this node has the binding.
	Recipient *authz.ActiveSubscriber
	Binding   *mapdb.Registration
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
	v := r.viewAt(now, new(scratch))
	var p packet
	p.reason = v.admit(d, &p)
	if p.reason == authz.Allowed {
		p.reason = v.match(&p)
	}
	if p.reason == authz.Allowed {
		p.reason = p.checkRates((*authz.ActiveSubscriber).WithinRate, now)
	}
	e := Explanation{Reason: p.reason, Subscriber: p.subscriber, FromNAT: p.fromNAT, Recipient: p.recipient}
	if p.reason != authz.Allowed {
		return e
	}
	p.reason = v.route(d, &p, v.peek)
	if p.reason == awaitsPeer {
		e.Held = true
		return e
	}
	answer := r.flows.preview(d.Remote.Addr(), &p, now)
	e.Reason = p.reason
	e.Mapping = p.mapping
	e.Binding = p.binding
	e.Locator = p.to.Addr()
	e.Header = p.outgoing
	if p.miss == resolved {
		e.Foreign = &v.scratch.missed[0]
	}
	if !answer {
		return e
	}
	to, reason := v.replyTarget(d, &p)
	if reason == authz.Allowed {
		e.ReplyTo = to
		e.Reply = v.answer(nil, &p, to.Addr(), new(lisp.Batch))
	}
	return e
}
