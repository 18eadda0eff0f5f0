package relay

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// This file has what the relay does as the RTR of sites behind a NAT (draft-ermagan-lisp-nat-traversal §5.3).

// hasBindings reports whether any site is behind a NAT, at this node or another.
func hasBindings(s *mapdb.Snapshot) bool {
	return s.Registrations(mapdb.ControlBinding)+s.Registrations(mapdb.DataBinding) > 0
}

// findRecipient notes whether the destination is behind a NAT, and returns the standing of its subscriber.
func (v *view) findRecipient(p *packet) (reason authz.Reason) {
	if !v.isRTR || !p.mapping.IsValid() {
		return authz.Allowed
	}
	p.binding = p.mapping.Binding()
	site := p.mapping.Site()
	if p.binding != nil {
		site = p.binding.Site
	} else if !p.mapping.BehindNAT() || !v.policy.NAT().Enabled {
		// A node that is no RTR gives first-packet assistance toward one that is.
		return authz.Allowed
	}
	p.recipient, reason = v.policy.PermitRTR(site, v.now)
	return reason
}

// throughBinding is choose for a destination whose NAT binding is at this node. The
// packet must leave from the very address and port at which the binding was opened.
func (v *view) throughBinding(d *lisp.Datagram, p *packet) authz.Reason {
	etr := &p.binding.ETR
	p.plane = lisp.ControlPlane
	p.from = netip.AddrPortFrom(etr.Via, etr.NAT.ViaPort)
	p.to = netip.AddrPortFrom(etr.Addr, etr.NAT.Port)
	if etr.NAT.Route == mapdb.DataBinding {
		p.plane = lisp.DataPlane
		// The router's Info-Requests tell of a new port before its next Map-Register can.
		latest, found := v.cfg.Authority.FindBinding(etr.Addr, etr.NAT.Name, v.now)
		if found {
			p.from = latest.Local
			p.to = latest.Public
		}
	}
	traits := v.policy.Traits(p.binding.Site)
	switch {
	case p.to.Port() == 0:
		return authz.NoNATBinding
	case !authz.SafeTarget(p.to.Addr(), true) || !v.cfg.CanSend(p.plane, p.to):
		return authz.NoUsableLocator
	case !p.inner.Protocol.IsIP() && !traits.GPE:
		return authz.NoGPELocator
	case d.TTL == 1:
		return authz.TTLExpired
	}
	p.outgoing = outgoingHeader(p, traits, traits.GPE)
	return authz.Allowed
}

// isNamedInfo reports whether a datagram is the Info-Request with which a
// lispers.net router opens its binding at the data port, and decodes that into w.info.
func (w *Worker) isNamedInfo(d *lisp.Datagram) bool {
	message, found := lisp.ControlInData(d.Payload)
	return found && w.info.Decode(message) == nil && len(w.info.Name) > 0
}

// noteBinding takes w.info. lispers.net expects no answer.
func (w *Worker) noteBinding(v *view, d *lisp.Datagram) authz.Reason {
	nat := v.policy.NAT()
	source := d.Remote.Addr()
	switch {
	case !nat.Enabled:
		return authz.NATDisabled
	case !nat.Unauthenticated:
		return authz.NATUnauthenticated
	case !v.cfg.Authority.AllowRequest(source, v.now):
		return authz.RateLimited
	}
	_, sites := v.snapshot.SitesAt(source)
	binding := authz.NamedBinding{
		Public: d.Remote, Local: d.Local, Name: lisp.NameHash(w.info.Name), Registered: len(sites) > 0,
	}
	if !v.cfg.Authority.NoteBinding(binding, v.now) {
		return authz.NoNATBinding
	}
	return settled
}
