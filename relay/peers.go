package relay

import (
	"math"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// Peers resolves EIDs through other providers. Workers call it, so it must not block.
type Peers interface {
	// Cached takes the record of a foreign mapdb.Answer, and turns it into the
	// answer for an address, which is no wider. It reports false if it has none.
	Cached(address lisp.EID, record *lisp.Record, now time.Time) bool
	// Holding reports whether packets to an address may be waiting, which no other must overtake.
	Holding(address lisp.EID) bool
	// Hold copies a packet that is to be given to a Worker's Resume later.
	Hold(d lisp.Datagram, address lisp.EID, subscriber string) authz.Reason
}

// awaitsPeer is no refusal, and never leaves the package.
const awaitsPeer authz.Reason = math.MaxUint8

// isForeign leaves in the view the part of another provider's space that a packet is for.
func (v *view) isForeign(p *packet) bool {
	records, answer := v.snapshot.Lookup((*v.foreign)[:0], &lisp.Query{EID: p.inner.Destination}, 0)
	*v.foreign = records
	return answer.Foreign
}

// routeForeign is route for a packet without a local mapping.
func (v *view) routeForeign(d *lisp.Datagram, p *packet) authz.Reason {
	switch peers := v.cfg.Peers; {
	case peers == nil || !v.isForeign(p):
		return authz.NoMapping
	case peers.Holding(p.inner.Destination) || !peers.Cached(p.inner.Destination, &(*v.foreign)[0], v.now):
		return awaitsPeer
	}
	return v.chooseForeign(d, p)
}

func (v *view) chooseForeign(d *lisp.Datagram, p *packet) authz.Reason {
	locators := (*v.foreign)[0].Locators
	if p.foreign = true; locators.Len() == 0 {
		return authz.NoMapping
	}
	return v.choose(d, p, locators, authz.Traits{})
}

func (w *Worker) hold(d *lisp.Datagram, p *packet, now time.Time) {
	if reason := w.relay.cfg.Peers.Hold(*d, p.inner.Destination, p.subscriber.Name); reason != authz.Allowed {
		w.drop(d, p, reason, now)
	}
}

// Resume is Handle for a packet that has waited. resolve is like Peers.Cached,
// and returns the reason if there is no answer.
func (w *Worker) Resume(d *lisp.Datagram, resolve func(lisp.EID, *lisp.Record) authz.Reason, now time.Time, out *lisp.Batch) {
	v := w.relay.viewAt(now, &w.foreign)
	var p packet
	// The subscriber may have gone meanwhile, or the destination come to us.
	reason := v.admit(d, &p)
	foreign := reason == authz.Allowed && v.isForeign(&p)
	if foreign {
		reason = resolve(p.inner.Destination, &w.foreign[0])
	}
	switch {
	case reason != authz.Allowed:
		w.drop(d, &p, reason, now)
		return
	case foreign:
		p.reason = v.chooseForeign(d, &p)
	default:
		p.reason = v.route(d, &p)
	}
	w.conclude(&v, d, &p, out)
}
