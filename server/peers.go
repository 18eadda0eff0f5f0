package server

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// Peers resolves EIDs through other providers. Workers call it, so it must not block.
type Peers interface {
	// Cached takes the record of a foreign mapdb.Answer, and turns it into the
	// answer for an address, which is no wider. It reports false if it has none.
	Cached(address lisp.EID, record *lisp.Record, now time.Time) bool
	// Ask takes a question that is to get a Worker's Answer later.
	Ask(Question) authz.Reason
	// Hear takes a Map-Reply, a Map-Referral or a Map-Notify. It must not keep the payload.
	Hear(*lisp.Datagram) authz.Reason
}

// Question is one record of a Map-Request, and where its answer goes.
type Question struct {
	lisp.Query
	Nonce          uint64
	Sender         netip.Addr
	Local, ReplyTo netip.AddrPort
	// Size is that of the request, in bytes.
	Size int
}

func (w *Worker) passToPeers(d *lisp.Datagram) authz.Reason {
	if w.server.cfg.Peers == nil {
		return authz.UnexpectedMessage
	}
	return w.server.cfg.Peers.Hear(d)
}

// Answer appends the Map-Reply to a question that had to wait. resolve is like
// Peers.Cached, and returns the reason if there is no answer.
func (w *Worker) Answer(q *Question, resolve func(lisp.EID, *lisp.Record) authz.Reason, now time.Time, out *lisp.Batch) {
	w.begin(now, out)
	defer w.end()
	records, answer := w.snapshot.Lookup(w.records[:0], &q.Query, lisp.ReplyRoom(q.ReplyTo.Addr()))
	reason := authz.Allowed
	if w.records = records; answer.Foreign {
		reason = resolve(q.EID.First(), &records[0])
	}
	if reason == authz.Allowed {
		reason = w.send(q, false, records[0].Locators.Len() > 0)
	}
	if reason != authz.Allowed {
		w.refuse(&lisp.Datagram{Remote: netip.AddrPortFrom(q.Sender, 0)}, reason, nil, q.EID)
	}
}
