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
	if len(d.Payload) > maxRegisterSize {
		w.refuse(d, authz.MessageTooLarge, nil, lisp.EID{})
		return
	}
	if err := w.register.Decode(d.Payload); err != nil {
		w.refuseUnreadable(d, authz.ReasonOf(err))
		return
	}
	credential, reason := w.authenticate(d)
	site := credential.Site
	if reason != authz.Allowed {
		w.refuseMessage(d, &w.register, reason, site)
		return
	}
	source := d.Remote.Addr()
	site.Activity.Hear(source, w.now)
	if !w.server.cfg.Authority.AllowRegister(source, w.now) {
		w.refuseMessage(d, &w.register, authz.RateLimited, site)
		return
	}
	if w.register.WantNotify && !w.canSend(d.Remote, true) {
		w.refuseMessage(d, &w.register, authz.UnsafeTarget, site)
		return
	}
	w.registers.Add(1)
	w.checkRecords(site)
	done, alone := w.refresh(d, credential)
	if done {
		w.acknowledge(d, credential, &w.register, w.verdicts, alone)
	} else if !w.server.queue.push(d, credential, w.policy, w.register.Auth) {
		w.refuseMessage(d, &w.register, authz.QueueFull, site)
	}
}

// refuseUnreadable refuses a Map-Register that has no usable record, or cannot be read to its end.
// It is shown on the site that signed it, which would otherwise seem to send nothing.
func (w *Worker) refuseUnreadable(d *lisp.Datagram, reason authz.Reason) {
	m := &w.register
	site := w.server.cfg.Authority.FindSigner(w.policy, &w.signer, d.Payload, &m.SignedBody, w.now)
	if site == nil || len(m.Skipped) == 0 {
		w.refuse(d, reason, site, lisp.EID{})
		return
	}
	w.refuseSkipped(d, m.Skipped, site)
}

// refuseSkipped counts the records that the decoder has left out of a message. site may be nil.
func (w *Worker) refuseSkipped(d *lisp.Datagram, skipped []lisp.Skipped, site *authz.ActiveSite) {
	for i := range skipped {
		w.refuse(d, authz.ReasonOf(skipped[i].Err), site, skipped[i].EID)
	}
}

// authenticate finds the signer of w.register.
func (w *Worker) authenticate(d *lisp.Datagram) (authz.Credential, authz.Reason) {
	return w.server.cfg.Authority.Authenticate(w.policy, &w.signer, d.Payload, &w.register.SignedBody, w.now)
}

// refuseMessage refuses all of a Map-Register.
func (w *Worker) refuseMessage(d *lisp.Datagram, m *lisp.MapRegister, reason authz.Reason, site *authz.ActiveSite) {
	var eid lisp.EID
	if len(m.Records) > 0 {
		eid = m.Records[0].EID
	}
	w.refuse(d, reason, site, eid)
}

// checkRecords sets w.verdicts to what the policy says of each record of w.register.
func (w *Worker) checkRecords(site *authz.ActiveSite) {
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

// refresh renews the registrations that the allowed records repeat. It is not done if one of them
// changes something, and so the message needs the disk. alone means that nothing else is mapped at or inside them.
func (w *Worker) refresh(d *lisp.Datagram, credential authz.Credential) (done, alone bool) {
	if !slices.Contains(w.verdicts, authz.Allowed) {
		return true, true
	}
	// A refresh must not overtake its ETR's earlier message, which may withdraw it.
	if strict(credential.Site, &w.register) || w.server.queue.hasJobFrom(d.Remote.Addr()) {
		return false, false
	}
	alone = true
	r := newRegistration(d, credential, &w.register)
	for i, verdict := range w.verdicts {
		if verdict != authz.Allowed {
			continue
		}
		record := &w.register.Records[i]
		setRecord(&r, record, w.register.UseTTL)
		renewed, recordAlone := w.snapshot.Renew(record.EID, &r, w.now)
		if !renewed {
			return false, false
		}
		alone = alone && recordAlone
	}
	return true, alone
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

// setRecord fills in the fields that differ between the records of a message.
func setRecord(r *mapdb.Registration, record *lisp.Record, useTTL bool) {
	r.Locators = record.Locators
	r.TTL = record.TTL
	r.Version = record.Version
	r.Action = record.Action
	r.Lifetime = defaultLifetime
	if useTTL {
		r.Lifetime = time.Duration(min(record.TTL, uint32(maxLifetime/time.Minute))) * time.Minute
	}
}

// acknowledge counts the refused records, and acknowledges the others in the form received.
// alone is as refresh reports it.
func (w *Worker) acknowledge(
	d *lisp.Datagram, credential authz.Credential, m *lisp.MapRegister, verdicts []authz.Reason, alone bool,
) {
	w.refuseSkipped(d, m.Skipped, credential.Site)
	w.records = w.records[:0]
	for i, verdict := range verdicts {
		if verdict == authz.Allowed {
			w.records = append(w.records, m.Records[i])
		} else {
			w.refuse(d, verdict, credential.Site, m.Records[i].EID)
		}
	}
	size := len(d.Payload)
	if !alone {
		r := newRegistration(d, credential, m)
		size = w.addDifferences(&r, m, verdicts, size)
	}
	if !m.WantNotify || len(w.records) == 0 {
		return
	}
	notify := lisp.MapNotify{SignedBody: m.SignedBody}
	notify.Records = w.records
	message := notify.AppendTo(w.out.Buffer(size))
	w.signer.Sign(message, &notify.SignedBody, credential.Secret)
	w.out.Add(lisp.Datagram{Payload: message, Local: d.Local, Remote: d.Remote})
	w.notifies.Add(1)
}
