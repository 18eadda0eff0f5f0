package server

import (
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	maxRegisterSize = 16 << 10
	// defaultLifetime is from RFC 9301 §8.2. With the T bit it is the record's TTL, up to maxLifetime.
	defaultLifetime = 3 * time.Minute
	maxLifetime     = 24 * time.Hour
)

// takeRegister answers a Map-Register that only refreshes, and queues any other.
func (w *Worker) takeRegister(d *lisp.Datagram) {
	credential, ok := w.authenticate(d)
	if !ok {
		return
	}
	site, source := credential.Site, d.Remote.Addr()
	site.Activity.Hear(source, w.now)
	if !w.server.cfg.Authority.AllowRegister(source, w.now) {
		w.refuseMessage(d, authz.RateLimited, site)
		return
	}
	if w.register.WantNotify && !w.canSend(d.Remote, true) {
		w.refuseMessage(d, authz.UnsafeTarget, site)
		return
	}
	w.registers.Add(1)
	w.judge(site)
	if !slices.Contains(w.verdicts, authz.Allowed) || w.refresh(d, credential) {
		w.conclude(d, credential, &w.register, w.verdicts)
	} else if !w.server.queue.push(d, credential, w.policy, w.register.Auth) {
		w.refuseMessage(d, authz.QueueFull, site)
	}
}

// authenticate decodes into w.register and finds its signer, or counts the refusal.
func (w *Worker) authenticate(d *lisp.Datagram) (credential authz.Credential, ok bool) {
	reason := authz.MessageTooLarge
	if len(d.Payload) <= maxRegisterSize {
		reason = authz.ReasonOf(w.register.Decode(d.Payload))
	}
	if reason != authz.Allowed {
		w.refuse(d, reason, nil, lisp.EID{})
		return credential, false
	}
	credential, reason = w.server.cfg.Authority.Authenticate(w.policy, &w.signer, d.Payload, &w.register.SignedBody, w.now)
	if reason != authz.Allowed {
		w.refuseMessage(d, reason, credential.Site)
	}
	return credential, reason == authz.Allowed
}

// refuseMessage refuses all of w.register.
func (w *Worker) refuseMessage(d *lisp.Datagram, reason authz.Reason, site *authz.ActiveSite) {
	var eid lisp.EID
	if len(w.register.Records) > 0 {
		eid = w.register.Records[0].EID
	}
	w.refuse(d, reason, site, eid)
}

// judge sets w.verdicts to what the policy says of each record of w.register.
func (w *Worker) judge(site *authz.ActiveSite) {
	w.verdicts = w.verdicts[:0]
	for i := range w.register.Records {
		record := &w.register.Records[i]
		verdict := w.policy.PermitPrefix(site, record.EID)
		if verdict == authz.Allowed && record.TTL != 0 {
			verdict = site.PermitLocators(record.Locators)
		}
		w.verdicts = append(w.verdicts, verdict)
	}
}

// refresh reports whether every allowed record only renewed a registration.
func (w *Worker) refresh(d *lisp.Datagram, credential authz.Credential) bool {
	// A refresh must not overtake its ETR's earlier message, which may withdraw it.
	if strict(credential.Site, &w.register) || w.server.queue.holdsFrom(d.Remote.Addr()) {
		return false
	}
	r := newRegistration(d, credential, &w.register)
	for i, verdict := range w.verdicts {
		record := &w.register.Records[i]
		describe(&r, record, w.register.UseTTL)
		if verdict == authz.Allowed && !w.snapshot.Refresh(record.EID, &r, w.now) {
			return false
		}
	}
	return true
}

// newRegistration returns what all records of a message have in common.
func newRegistration(d *lisp.Datagram, credential authz.Credential, m *lisp.MapRegister) mapdb.Registration {
	return mapdb.Registration{
		Site: credential.Site.Name, ProxyReply: m.ProxyReply, Merge: m.Merge,
		ETR: mapdb.ETR{
			Addr: d.Remote.Addr(), Via: d.Local.Addr(), Identity: m.Identity, HasIdentity: m.HasIdentity,
			Auth: m.Auth, KeyPrint: credential.Print,
		},
	}
}

// describe fills in what is one record's own.
func describe(r *mapdb.Registration, record *lisp.Record, useTTL bool) {
	r.Locators, r.TTL, r.Version, r.Action, r.Lifetime = record.Locators, record.TTL, record.Version, record.Action, defaultLifetime
	if useTTL {
		r.Lifetime = time.Duration(min(record.TTL, uint32(maxLifetime/time.Minute))) * time.Minute
	}
}

// conclude counts the refused records, and acknowledges the others in the form received.
func (w *Worker) conclude(d *lisp.Datagram, credential authz.Credential, m *lisp.MapRegister, verdicts []authz.Reason) {
	w.records = w.records[:0]
	for i, verdict := range verdicts {
		if verdict == authz.Allowed {
			w.records = append(w.records, m.Records[i])
		} else {
			w.refuse(d, verdict, credential.Site, m.Records[i].EID)
		}
	}
	if !m.WantNotify || len(w.records) == 0 {
		return
	}
	notify := lisp.MapNotify{SignedBody: m.SignedBody}
	notify.Records = w.records
	message := notify.AppendTo(w.out.Buffer(len(d.Payload)))
	w.signer.Sign(message, &notify.SignedBody, credential.Secret)
	w.out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: d.Remote})
	w.notifies.Add(1)
}
