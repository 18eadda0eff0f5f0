package server

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// infoTTL is after how many minutes a router is to ask for its RTRs again.
const infoTTL = 15

// answerInfo tells a router how its NAT shows it, and which RTRs may take its traffic
// (draft-ermagan-lisp-nat-traversal §5.2). It changes nothing, so a recorded request does no harm.
func (w *Worker) answerInfo(d *lisp.Datagram) {
	m := &w.info
	reason := w.readInfo(d)
	if reason != authz.Allowed {
		w.countRefusal(d, reason)
		return
	}
	var credential authz.Credential
	var eid lisp.EID
	if len(m.Records) == 0 {
		reason = w.permitNamedInfo(d)
	} else {
		eid = m.Records[0].EID
		credential, reason = w.permitSignedInfo(d)
	}
	if reason == authz.Allowed {
		reason = w.sendInfoReply(d, credential.Secret)
	}
	if reason != authz.Allowed {
		w.refuse(d, reason, credential.Site, eid)
	}
}

func (w *Worker) readInfo(d *lisp.Datagram) authz.Reason {
	if len(d.Payload) > maxRequestSize {
		return authz.MessageTooLarge
	}
	if err := w.info.Decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	if w.info.Reply {
		return authz.UnsupportedMessage
	}
	return authz.Allowed
}

// permitNamedInfo takes lispers.net's request, which has neither a prefix nor a MAC. Its RTR is always this server.
func (w *Worker) permitNamedInfo(d *lisp.Datagram) authz.Reason {
	nat := w.policy.NAT()
	switch {
	case w.info.Auth.Length != 0:
		return authz.Malformed
	case !nat.Enabled:
		return authz.NATDisabled
	case !nat.Unauthenticated:
		return authz.NATUnauthenticated
	}
	return w.offerSelfAsRTR(d)
}

// permitSignedInfo takes a request for a site's prefix, under that site's key.
func (w *Worker) permitSignedInfo(d *lisp.Datagram) (authz.Credential, authz.Reason) {
	m := &w.info
	credential, reason := w.server.cfg.Authority.Authenticate(w.policy, &w.signer, d.Payload, &m.SignedBody, w.now)
	if reason != authz.Allowed {
		return credential, reason
	}
	m.Records[0].TTL = infoTTL
	nat := w.policy.NAT()
	if nat.Enabled && len(nat.RTRs) > 0 {
		for i := range nat.RTRs {
			m.RTRs = append(m.RTRs, nat.RTRs[i].Addr)
		}
		return credential, authz.Allowed
	}
	_, reason = w.policy.PermitRTR(credential.Site.Name, w.now)
	if reason != authz.Allowed {
		return credential, reason
	}
	return credential, w.offerSelfAsRTR(d)
}

// offerSelfAsRTR names the address that was asked, which must have the relay's port too.
func (w *Worker) offerSelfAsRTR(d *lisp.Datagram) authz.Reason {
	if !w.relaysAt(d.Local.Addr()) {
		return authz.WrongRTR
	}
	w.info.RTRs = append(w.info.RTRs, d.Local.Addr())
	return authz.Allowed
}

func (w *Worker) relaysAt(addr netip.Addr) bool {
	relays := w.server.cfg.Relays
	return relays != nil && relays(addr)
}

// sendInfoReply turns w.info into its reply. secret is nil if the request had no MAC.
func (w *Worker) sendInfoReply(d *lisp.Datagram, secret authz.Secret) authz.Reason {
	if !w.canSendThroughNAT(d.Remote) {
		return authz.UnsafeTarget
	}
	m := &w.info
	m.Reply = true
	m.Public = d.Remote
	m.Server = d.Local
	message := m.AppendTo(w.out.Buffer(lisp.MaxMessageSize))
	if secret != nil {
		w.signer.Sign(message, &m.SignedBody, secret)
	}
	if !w.server.cfg.Authority.AllowSize(d.Remote.Addr(), authz.DirectReply, len(d.Payload), len(message), w.now) {
		return authz.TargetRateLimited
	}
	w.out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: d.Remote})
	w.infoReplies.Add(1)
	return authz.Allowed
}

// canSendThroughNAT is canSend for the source of a datagram. A NAT may have chosen any port, also the data port.
func (w *Worker) canSendThroughNAT(to netip.AddrPort) bool {
	return to.Port() != 0 && authz.SafeTarget(to.Addr(), true) && w.server.cfg.CanSend(lisp.ControlPlane, to)
}
