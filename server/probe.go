package server

import (
	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// probesRelay reports whether an RLOC probe is a subscriber's test of its proxy
// ETR. RFC 9301 §5.2 has a Map-Resolver drop probes and a locator answer them;
// MS_RLOC may be both, and routers stop using a proxy ETR that stays silent.
func (w *Worker) probesRelay(d *lisp.Datagram) bool {
	relays := w.server.cfg.Relays
	if lisp.TypeOf(d.Payload) == lisp.TypeECM || relays == nil || !relays(d.Local.Addr()) {
		return false
	}
	subscriber := w.policy.SubscriberAt(d.Remote.Addr())
	return subscriber != nil && subscriber.Standing(w.now) == authz.Allowed
}

// answerProbe names the probed address as the locator, with a TTL of 0 so that
// nothing is cached.
func (w *Worker) answerProbe(d *lisp.Datagram) authz.Reason {
	if !w.canSend(d.Remote, true) {
		return authz.UnsafeTarget
	}
	local := d.Local.Addr()
	if w.probed != local {
		w.probedSet = lisp.NewLocators(lisp.Locator{
			Addr: local, Priority: 1, Weight: 100, MulticastPriority: lisp.UnusablePriority,
			Local: true, Probed: true, Reachable: true,
		})
		w.probed = local
	}
	q := &w.request.Queries[0]
	record := lisp.Record{EID: q.EID, Encoding: q.Encoding, Locators: w.probedSet, Authoritative: true}
	w.records = append(w.records[:0], record)
	return w.reply(d, d.Remote, true)
}
