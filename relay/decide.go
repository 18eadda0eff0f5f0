package relay

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// packet is what has been found out about one datagram.
type packet struct {
	// subscriber is the sender's. recipient is the destination's, and is set only if that is behind a NAT.
	subscriber, recipient *authz.ActiveSubscriber
	incoming, outgoing    lisp.DataHeader
	inner                 lisp.Payload
	mapping               mapdb.Mapping
	// binding is set if the destination's NAT binding is at this node, and locators if not.
	binding  *mapdb.Registration
	locators lisp.Locators
	// The packet leaves by a socket of plane. from has a port only where a NAT demands one.
	from, to netip.AddrPort
	plane    lisp.Plane

	reason authz.Reason
	// senderRefusal is why the sender may not use the relay. It may still send to a site behind a NAT.
	senderRefusal authz.Reason
	miss          miss
	fromNAT       bool
	forbidsProbes bool
}

// These end a packet's way through the steps like a refusal, but are none. They never leave the package.
const (
	// awaitsPeer is a packet that must wait for another provider's answer.
	awaitsPeer authz.Reason = math.MaxUint8 - iota
	// settled is a datagram that was meant for the relay itself.
	settled
)

// miss says what is known of a destination that has no mapping of ours.
type miss uint8

const (
	notLookedUp miss = iota
	// unmapped means that it is nobody's. scratch.missed holds the negative record.
	unmapped
	// unresolved means that it is another provider's, whose answer we do not have.
	unresolved
	// resolved means that scratch.missed holds that provider's answer.
	resolved
)

// view makes the decisions that change no state, under one policy and snapshot.
type view struct {
	cfg      *Config
	policy   *authz.Policy
	snapshot *mapdb.Snapshot
	loading  bool
	// isRTR means that some site is behind a NAT, or that ITRs may still think so.
	isRTR   bool
	now     time.Time
	scratch *scratch
}

// scratch is memory for the decisions on one packet. The next packet's overwrite it.
type scratch struct {
	// missed has the one record of a miss.
	missed []lisp.Record
	// locators has the next hops of a mapping's paths.
	locators [mapdb.MaxLocatorBytes]byte
}

func (r *Relay) viewAt(now time.Time, room *scratch) view {
	v := view{cfg: &r.cfg, now: now, scratch: room}
	// This comes first, so that a snapshot from before the end of loading is never taken for whole.
	v.loading = r.cfg.Loading != nil && r.cfg.Loading()
	v.policy = r.cfg.Authority.Policy()
	v.snapshot = r.cfg.DB.Snapshot()
	v.isRTR = hasBindings(v.snapshot) || r.cfg.Authority.IsCachedAsRTR(now)
	return v
}

// admit decodes a packet and authorises its sender (the draft's step 1).
// A refused sender's packet goes on only if its destination may be behind a NAT, or may have been.
func (v *view) admit(d *lisp.Datagram, p *packet) authz.Reason {
	if v.loading {
		return authz.Loading
	}
	unreadable := p.decode(d)
	sender, reason := v.policy.Identify(v.snapshot, d.Remote.Addr(), p.inner.Source)
	if reason == authz.Allowed {
		p.subscriber = sender.Subscriber
		p.fromNAT = sender.BehindNAT
		reason = cmp.Or(p.subscriber.Standing(v.now), unreadable)
	}
	if reason == authz.Allowed {
		reason = p.permitAddresses()
	}
	p.senderRefusal = reason
	if v.isRTR && unreadable == authz.Allowed {
		return authz.Allowed
	}
	return reason
}

func (p *packet) decode(d *lisp.Datagram) authz.Reason {
	err := p.incoming.Decode(d.Payload, true)
	if err == nil {
		err = p.inner.Decode(&p.incoming, d.Payload[lisp.DataHeaderLen:])
	}
	if err != nil {
		return authz.ReasonOf(err)
	}
	return authz.Allowed
}

// permitAddresses checks the instance and the inner source, and completes an instance of more than the header's 24 bits.
func (p *packet) permitAddresses() authz.Reason {
	instance, reason := p.subscriber.Instance(p.incoming.Instance)
	if instance != p.incoming.Instance {
		p.incoming.Instance = instance
		p.inner.Source = p.inner.Source.WithInstance(instance)
		p.inner.Destination = p.inner.Destination.WithInstance(instance)
	}
	return cmp.Or(reason, p.subscriber.PermitSource(p.inner.Source))
}

// match looks the destination up, and decides whether the relay serves either end of the packet.
func (v *view) match(p *packet) authz.Reason {
	p.mapping = v.snapshot.Match(p.inner.Destination)
	reason := v.findRecipient(p)
	if p.recipient == nil {
		return cmp.Or(p.senderRefusal, reason)
	}
	// Any ITR may send to a site behind a NAT. A refused subscriber does so as a stranger.
	if p.senderRefusal != authz.Allowed {
		p.subscriber = nil
		p.fromNAT = false
	}
	return reason
}

// route chooses the locator and the header (step 5.1).
func (v *view) route(d *lisp.Datagram, p *packet, resolve resolver) authz.Reason {
	switch {
	case p.binding != nil:
		return v.throughBinding(d, p)
	case !p.mapping.IsValid():
		return v.routeMiss(d, p, resolve)
	}
	return v.choose(d, p, p.mapping.Locators(), v.policy.Traits(p.mapping.Site()))
}

func (v *view) choose(d *lisp.Datagram, p *packet, locators lisp.Locators, traits authz.Traits) authz.Reason {
	needsGPE := !p.inner.Protocol.IsIP() && !traits.GPE
	reason := authz.NoUsableLocator
	p.locators = locators
	v.followPaths(d, p)
	chosen, found := v.chooseLive(p, func(a netip.Addr, gpe bool) bool {
		// A loopback locator is in the table only if it was registered over loopback.
		if !authz.SafeTarget(a, true) || !v.cfg.CanSend(lisp.DataPlane, netip.AddrPortFrom(a, v.cfg.ETRPort)) {
			return false
		}
		reason = authz.NoGPELocator
		return gpe || !needsGPE
	})
	if !found {
		return reason
	}
	if d.TTL == 1 {
		return authz.TTLExpired
	}
	p.plane = lisp.DataPlane
	p.from = netip.AddrPortFrom(d.Local.Addr(), 0) // step 5.1.1
	p.to = netip.AddrPortFrom(chosen.Addr, v.cfg.ETRPort)
	p.outgoing = outgoingHeader(p, traits, chosen.GPE || traits.GPE)
	return authz.Allowed
}

// outgoingHeader is right whether the ETR reads bit 0x04 as G, as P or not at
// all. Versions and status bits are left out: they describe the ITR, and the outer source is now ours.
func outgoingHeader(p *packet, traits authz.Traits, speaksGPE bool) lisp.DataHeader {
	in := &p.incoming
	h := lisp.DataHeader{HasInstance: in.HasInstance || in.Instance != 0, Instance: in.Instance}
	h.NoGlean = !traits.NoGleaningBit || !p.inner.Protocol.IsIP()
	keepNonce := p.subscriber != nil && p.subscriber.KeepNonce
	if keepNonce && in.HasNonce && !speaksGPE {
		h.HasNonce = true
		h.EchoNonce = in.EchoNonce
		h.Nonce = in.Nonce
	} else if h.NoGlean {
		h.GPE = true
		h.Protocol = p.inner.Protocol
	}
	return h
}

func (v *view) replyTarget(d *lisp.Datagram, p *packet) (netip.AddrPort, authz.Reason) {
	to := netip.AddrPortFrom(d.Remote.Addr(), cmp.Or(p.subscriber.ReplyPort, lisp.ReplyPort))
	if !authz.SafeTarget(to.Addr(), true) || !v.cfg.CanSend(lisp.ControlPlane, to) {
		return to, authz.UnsafeTarget
	}
	return to, authz.Allowed
}

// answer appends the records of a proxy Map-Reply for the packet's destination.
// They may point into out's memory.
func (v *view) answer(records []lisp.Record, p *packet, to netip.Addr, out *lisp.Batch) []lisp.Record {
	if p.miss == notLookedUp {
		records, _ = v.snapshot.Lookup(records, &lisp.Query{EID: p.inner.Destination}, lisp.ReplyRoom(to))
	} else {
		records = append(records, v.scratch.missed...)
	}
	if v.cfg.Prober != nil {
		v.cfg.Prober.MarkStopped(records, out)
	}
	return records
}
