package relay

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// packet is what has been found out about one datagram.
type packet struct {
	subscriber         *authz.ActiveSubscriber
	incoming, outgoing lisp.DataHeader
	inner              lisp.Payload
	mapping            mapdb.Mapping
	locators           lisp.Locators
	locator            netip.Addr
	reason             authz.Reason
	miss               miss
}

// miss says what is known of a destination that has no mapping of ours.
type miss uint8

const (
	notLookedUp miss = iota
	// unmapped means that it is nobody's. view.missed holds the negative record.
	unmapped
	// unresolved means that it is another provider's, whose answer we do not have.
	unresolved
	// resolved means that view.missed holds that provider's answer.
	resolved
)

// view makes the decisions that change no state, under one policy and snapshot.
type view struct {
	cfg      *Config
	policy   *authz.Policy
	snapshot *mapdb.Snapshot
	loading  bool
	now      time.Time
	// missed is room for the one record of a miss. The next packet's overwrites it.
	missed *[]lisp.Record
}

func (r *Relay) viewAt(now time.Time, missed *[]lisp.Record) view {
	v := view{cfg: &r.cfg, now: now, missed: missed}
	// This comes first, so that a snapshot from before the end of loading is never taken for whole.
	v.loading = r.cfg.Loading != nil && r.cfg.Loading()
	v.policy = r.cfg.Authority.Policy()
	v.snapshot = r.cfg.DB.Snapshot()
	return v
}

// admit authorises and decodes a packet (the draft's step 1). Nothing of a stranger's packet is read.
func (v *view) admit(d *lisp.Datagram, p *packet) authz.Reason {
	if v.loading {
		return authz.Loading
	}
	p.subscriber = v.policy.SubscriberAt(d.Remote.Addr())
	if p.subscriber == nil {
		return authz.UnknownSubscriber
	}
	reason := p.subscriber.Standing(v.now)
	if reason != authz.Allowed {
		return reason
	}
	if err := p.incoming.Decode(d.Payload, true); err != nil {
		return authz.ReasonOf(err)
	}
	// A wrong instance is refused only after the decoding, so that the refusal can name the destination.
	p.incoming.Instance, reason = p.subscriber.Instance(p.incoming.Instance)
	if err := p.inner.Decode(&p.incoming, d.Payload[lisp.DataHeaderLen:]); err != nil {
		return authz.ReasonOf(err)
	}
	if reason != authz.Allowed {
		return reason
	}
	return p.subscriber.PermitSource(p.inner.Source)
}

// route chooses the locator and the header (step 5.1).
func (v *view) route(d *lisp.Datagram, p *packet, resolve resolver) authz.Reason {
	p.mapping = v.snapshot.Match(p.inner.Destination)
	if !p.mapping.IsValid() {
		return v.routeMiss(d, p, resolve)
	}
	return v.choose(d, p, p.mapping.Locators(), v.policy.Traits(p.mapping.Site()))
}

func (v *view) choose(d *lisp.Datagram, p *packet, locators lisp.Locators, traits authz.Traits) authz.Reason {
	needsGPE := !p.inner.Protocol.IsIP() && !traits.GPE
	reason := authz.NoUsableLocator
	p.locators = locators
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
	p.locator = chosen.Addr
	p.outgoing = outgoingHeader(p, traits, chosen.GPE || traits.GPE)
	return authz.Allowed
}

// outgoingHeader is right whether the ETR reads bit 0x04 as G, as P or not at
// all. Versions and status bits are left out: they describe the ITR, and the outer source is now ours.
func outgoingHeader(p *packet, traits authz.Traits, speaksGPE bool) lisp.DataHeader {
	in := &p.incoming
	h := lisp.DataHeader{HasInstance: in.HasInstance || in.Instance != 0, Instance: in.Instance}
	h.NoGlean = !traits.NoGleaningBit || !p.inner.Protocol.IsIP()
	if p.subscriber.KeepNonce && in.HasNonce && !speaksGPE {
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
		records = append(records, *v.missed...)
	}
	if v.cfg.Prober != nil {
		v.cfg.Prober.MarkStopped(records, out)
	}
	return records
}
