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
	reason := w.register.decode(d)
	if reason != authz.Allowed {
		w.refuseUnreadable(d, reason)
		return
	}
	credential, reason := w.authenticate()
	if reason == authz.Allowed {
		reason = w.takeAuthentic(d, credential)
	}
	if reason != authz.Allowed {
		w.refuseMessage(d, &w.register, reason, credential.Site)
	}
}

// takeAuthentic is takeRegister once the signer of w.register is known. It returns a refusal of the whole message.
func (w *Worker) takeAuthentic(d *lisp.Datagram, credential authz.Credential) authz.Reason {
	site := credential.Site
	source := d.Remote.Addr()
	leeway := w.recall(d, credential)
	if leeway == mayDoNothing {
		return authz.Replay
	}
	site.Activity.Hear(source, w.now)
	reason := w.permitTraversal(d, site)
	switch {
	case reason != authz.Allowed:
		return reason
	case !w.server.cfg.Authority.AllowRegister(source, w.now):
		return authz.RateLimited
	case w.register.WantNotify && !w.canAcknowledge(d):
		return authz.UnsafeTarget
	}
	w.registers.Add(1)
	w.checkRecords(d, site)
	done, alone := w.refresh(d, credential)
	switch {
	case done:
		w.acknowledge(d, credential, &w.register, w.verdicts, alone)
	case leeway == mayOnlyRefresh:
		return authz.Replay
	case !w.server.queue.push(d, credential, w.policy, w.register.Auth):
		return authz.QueueFull
	}
	return authz.Allowed
}

// refuseUnreadable refuses a Map-Register that has no usable record, or cannot be read to its end.
// It is shown on the site that signed it, which would otherwise seem to send nothing.
func (w *Worker) refuseUnreadable(d *lisp.Datagram, reason authz.Reason) {
	m := &w.register
	site := w.server.cfg.Authority.FindSigner(w.policy, &w.signer, m.signed, &m.SignedBody, w.now)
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
func (w *Worker) authenticate() (authz.Credential, authz.Reason) {
	return w.server.cfg.Authority.Authenticate(w.policy, &w.signer, w.register.signed, &w.register.SignedBody, w.now)
}

// refuseMessage refuses all of a Map-Register.
func (w *Worker) refuseMessage(d *lisp.Datagram, m *registerMessage, reason authz.Reason, site *authz.ActiveSite) {
	var eid lisp.EID
	if len(m.Records) > 0 {
		eid = m.Records[0].EID
	}
	w.refuse(d, reason, site, eid)
}

// checkRecords sets w.verdicts to what the policy says of each record of w.register.
func (w *Worker) checkRecords(d *lisp.Datagram, site *authz.ActiveSite) {
	m := &w.register
	w.verdicts = w.verdicts[:0]
	for i := range m.Records {
		record := &m.Records[i]
		verdict := w.policy.PermitPrefix(site, record.EID)
		switch {
		case verdict != authz.Allowed || record.TTL == 0:
		case m.nat.Route == mapdb.NoNAT:
			verdict = site.PermitLocators(record.Locators)
		default:
			verdict = m.permitRTRLocator(d, site, record)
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
	if strict(credential.Site, &w.register.MapRegister) || w.server.queue.hasJobFrom(d.Remote.Addr()) {
		return false, false
	}
	alone = true
	r := newRegistration(d, credential, &w.register)
	for i, verdict := range w.verdicts {
		if verdict != authz.Allowed {
			continue
		}
		record := &w.register.Records[i]
		w.setRecord(&r, &w.register, record)
		renewed, recordAlone := w.snapshot.Renew(record.EID, &r, w.now)
		if !renewed {
			return false, false
		}
		alone = alone && recordAlone
	}
	return true, alone
}

// newRegistration returns what all records of a message have in common.
func newRegistration(d *lisp.Datagram, credential authz.Credential, m *registerMessage) mapdb.Registration {
	return mapdb.Registration{
		Site: credential.Site.Name, ProxyReply: m.ProxyReply, Merge: m.Merge,
		ETR: mapdb.ETR{
			Addr: d.Remote.Addr(), Via: d.Local.Addr(), Identity: m.Identity, HasIdentity: m.HasIdentity,
			Auth: m.Auth, KeyPrint: credential.Print, NAT: m.nat,
		},
	}
}

// setRecord fills in the fields that differ between the records of a message.
func (w *Worker) setRecord(r *mapdb.Registration, m *registerMessage, record *lisp.Record) {
	r.Locators = record.Locators
	r.TTL = record.TTL
	r.Version = record.Version
	r.Action = record.Action
	r.Lifetime = defaultLifetime
	if m.UseTTL {
		r.Lifetime = time.Duration(min(record.TTL, uint32(maxLifetime/time.Minute))) * time.Minute
	}
	if m.nat.Route != mapdb.NoNAT {
		w.setTraversal(r, m, record.EID)
	}
}

// acknowledge counts the refused records, and acknowledges the others in the form received.
// alone is as refresh reports it.
func (w *Worker) acknowledge(
	d *lisp.Datagram, credential authz.Credential, m *registerMessage, verdicts []authz.Reason, alone bool,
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
	if m.nat.Route.IsBinding() {
		w.noteRTR(credential.Site, w.records)
	}
	size := len(m.signed)
	if !alone {
		r := newRegistration(d, credential, m)
		size = w.addDifferences(&r, &m.MapRegister, verdicts, size)
	}
	if !m.WantNotify || len(w.records) == 0 {
		return
	}
	notify := lisp.MapNotify{SignedBody: m.SignedBody, ForRTR: m.isOldForm()}
	notify.Records = w.records
	if notify.ForRTR {
		size += envelopeRoom
	}
	message := notify.AppendTo(w.out.Buffer(size))
	w.signer.Sign(message, &notify.SignedBody, credential.Secret)
	w.out.Add(lisp.Datagram{Payload: w.wrapNotify(message, m), Local: d.Local, Remote: d.Remote})
	w.notifies.Add(1)
}
