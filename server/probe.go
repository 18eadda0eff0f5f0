package server

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// takesProbe reports whether an RLOC probe is a test of our relay, as someone's proxy ETR or as
// the RTR of a site behind a NAT. RFC 9301 §5.2 has a Map-Resolver drop probes and a locator answer
// them; MS_RLOC may be both, and routers stop using a locator that stays silent.
func (w *Worker) takesProbe(d *lisp.Datagram) bool {
	if lisp.TypeOf(d.Payload) == lisp.TypeECM || !w.relaysAt(d.Local.Addr()) {
		return false
	}
	// lispers.net probes its RTR before it registers, and sends nothing to one that has not answered.
	nat := w.policy.NAT()
	if nat.Enabled && nat.Unauthenticated && w.asksForAll() {
		return true
	}
	subscriber := w.subscriberAt(d.Remote.Addr())
	if subscriber != nil && subscriber.Standing(w.now) == authz.Allowed {
		return true
	}
	_, behindNAT := w.snapshot.SitesAt(d.Remote.Addr())
	return len(behindNAT) > 0 || w.probedBinding().IsValid()
}

// probedBinding returns the mapping that a probe is about, if its NAT binding is at this node.
func (w *Worker) probedBinding() mapdb.Mapping {
	if len(w.request.Queries) == 0 || !w.request.Queries[0].EID.IsValid() {
		return mapdb.Mapping{}
	}
	mapping := w.snapshot.Match(w.request.Queries[0].EID)
	if !mapping.IsValid() || mapping.Binding() == nil {
		return mapdb.Mapping{}
	}
	return mapping
}

// answerProbe answers for a site behind a NAT as its ETR would. Any other probe gets the
// probed address as the locator, with a TTL of 0 so that nothing is cached.
func (w *Worker) answerProbe(d *lisp.Datagram) authz.Reason {
	if !w.canSend(d.Remote, true) {
		return authz.UnsafeTarget
	}
	local := d.Local.Addr()
	q := &w.request.Queries[0]
	record := lisp.Record{EID: q.EID}
	mapping := w.probedBinding()
	if mapping.IsValid() {
		record = mapping.Record()
	} else {
		record.Locators = lisp.NoLocators(w.rtrLocator[:]).With(lisp.Locator{
			Addr: local, Priority: 1, Weight: 100, MulticastPriority: lisp.UnusablePriority, Reachable: true,
		})
	}
	record.Locators = markProbed(record.Locators, local, w.out.Buffer(record.Locators.Size()))
	record.Encoding = q.Encoding
	record.Authoritative = true
	w.records = append(w.records[:0], record)
	return w.reply(d, d.Remote, true)
}

// markProbed copies locators into room, with the L and p bits set for one address.
func markProbed(locators lisp.Locators, probed netip.Addr, room []byte) lisp.Locators {
	marked := lisp.NoLocators(room)
	for l := range locators.All() {
		l.Local = l.Addr == probed
		l.Probed = l.Local
		marked = marked.With(l)
	}
	return marked
}
