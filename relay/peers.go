package relay

import (
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// Peers resolves EIDs through other providers. Workers call it, so it must not block.
//
// If Cached has effects, such as renewing what is in use, give it a method Peek that does the same
// without them. Explain then calls that one.
type Peers interface {
	// Cached takes the record of a foreign mapdb.Answer, and turns it into the
	// answer for an address, which is no wider. It reports false if it has none.
	Cached(address lisp.EID, record *lisp.Record, now time.Time) bool
	// Holding reports whether packets to an address may be waiting, which no other must overtake.
	Holding(address lisp.EID) bool
	// Hold copies a packet that is to be given to a Worker's Resume later.
	Hold(d lisp.Datagram, address lisp.EID, subscriber string) authz.Reason
}

// resolver is like Peers.Cached, but returns the reason if there is no answer.
type resolver = func(address lisp.EID, record *lisp.Record) authz.Reason

// fromCache is the resolver for a packet that has just arrived.
func (v *view) fromCache(address lisp.EID, record *lisp.Record) authz.Reason {
	if v.cfg.Peers.Holding(address) || !v.cfg.Peers.Cached(address, record, v.now) {
		return awaitsPeer
	}
	return authz.Allowed
}

// peek is fromCache for a packet that is only explained.
func (v *view) peek(address lisp.EID, record *lisp.Record) authz.Reason {
	peers, canPeek := v.cfg.Peers.(interface {
		Peek(address lisp.EID, record *lisp.Record, now time.Time) bool
	})
	if !canPeek {
		return v.fromCache(address, record)
	}
	if v.cfg.Peers.Holding(address) || !peers.Peek(address, record, v.now) {
		return awaitsPeer
	}
	return authz.Allowed
}

// routeMiss is route for a packet without a mapping of ours. Its one lookup
// tells whose the destination is, and also gives the record for the reply.
func (v *view) routeMiss(d *lisp.Datagram, p *packet, resolve resolver) authz.Reason {
	if v.cfg.Peers == nil {
		return authz.NoMapping
	}
	records, answer := v.snapshot.Lookup(v.scratch.missed[:0], &lisp.Query{EID: p.inner.Destination}, 0)
	v.scratch.missed = records
	if !answer.Foreign {
		p.miss = unmapped
		return authz.NoMapping
	}
	reason := resolve(p.inner.Destination, &records[0])
	if reason != authz.Allowed {
		p.miss = unresolved
		return reason
	}
	p.miss = resolved
	if records[0].Locators.Len() == 0 {
		return authz.NoMapping
	}
	return v.choose(d, p, records[0].Locators, authz.Traits{})
}

// Resume is Handle for a packet that has waited. resolve is like Peers.Cached,
// and returns the reason if there is no answer.
func (w *Worker) Resume(
	d *lisp.Datagram, resolve func(lisp.EID, *lisp.Record) authz.Reason, now time.Time, out *lisp.Batch,
) {
	v := w.relay.viewAt(now, &w.scratch)
	var p packet
	failure := w.relay.guard.Run(now, out, func() {
		// All is decided anew: the subscriber may have gone meanwhile, or the destination come to us.
		// Only the rate has been spent.
		p.reason = v.admit(d, &p)
		if p.reason == authz.Allowed {
			p.reason = v.match(&p)
		}
		w.dispatch(&v, d, &p, resolve, out)
	})
	if failure != nil {
		w.drop(d, &p, authz.InternalError, now)
	}
}
