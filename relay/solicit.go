package relay

import (
	"math/rand/v2"
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// When a site leaves its NAT, ITRs go on sending to the RTR until their mappings run out. The site's
// router does not know them, so the RTR sends the Solicit-Map-Request (SMR) of RFC 9301 §6.1.

// hasStaleRTR reports whether a packet may have come here by a mapping from its destination's time behind a NAT.
func (v *view) hasStaleRTR(p *packet) bool {
	if !v.isRTR || !p.mapping.IsValid() || p.binding != nil || p.mapping.BehindNAT() {
		return false
	}
	getsMapping := p.mayBeAnswered() && p.incoming.EchoNonce
	if getsMapping || p.fromNAT || !p.inner.Source.IsValid() {
		return false
	}
	site := v.policy.Site(p.mapping.Site())
	return site != nil && site.HasCachedRTR(v.now)
}

// solicit tells the sender of a packet to ask for its destination again.
func (w *Worker) solicit(v *view, d *lisp.Datagram, p *packet, out *lisp.Batch) {
	to := netip.AddrPortFrom(d.Remote.Addr(), lisp.ControlPort)
	if !authz.SafeTarget(to.Addr(), true) || !v.cfg.CanSend(lisp.ControlPlane, to) {
		return
	}
	if !w.relay.flows.isSMRDue(to.Addr(), p, v.now) {
		return
	}
	if !v.cfg.Authority.AllowTarget(to.Addr(), authz.UnsolicitedReply, v.now) {
		w.drop(d, p, authz.TargetRateLimited, v.now)
		return
	}
	m := &w.smr
	m.Solicit = true
	m.Nonce = rand.Uint64()
	m.SourceEID = p.inner.Destination
	m.ITRRLOCs = append(m.ITRRLOCs[:0], d.Local.Addr())
	m.Queries = append(m.Queries[:0], lisp.Query{EID: p.inner.Source})
	from := netip.AddrPortFrom(d.Local.Addr(), 0)
	out.Add(lisp.Datagram{Payload: m.AppendTo(out.Buffer(lisp.MaxMessageSize)), Local: from, Remote: to})
}
