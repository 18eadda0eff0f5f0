package server

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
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
	// Solicited is the request's s bit: the sender doubts the mapping that it has, and wants
	// a fresh answer. Such a question is given to Ask even if its answer is cached.
	Solicited bool
}

func (w *Worker) passToPeers(d *lisp.Datagram) authz.Reason {
	if w.server.cfg.Peers == nil {
		return authz.UnexpectedMessage
	}
	return w.server.cfg.Peers.Hear(d)
}

// leaveToPeer hands a query for another provider's space to Peers, which answers
// later. It reports false if the cached answer is to be sent, and then record holds it.
func (w *Worker) leaveToPeer(d *lisp.Datagram, r *resolution, q *lisp.Query, record *lisp.Record) bool {
	peers := w.server.cfg.Peers
	cached := peers.Cached(q.EID.First(), record, w.now)
	if !cached || w.request.Solicited {
		question := w.question(d, r.itr)
		question.Query = *q
		question.Solicited = w.request.Solicited
		reason := peers.Ask(question)
		if !cached || reason == authz.Allowed {
			r.note(reason)
			return true
		}
		// The sender doubts this answer, so it should not keep it for more than a minute.
		record.TTL = min(record.TTL, 1)
	}
	r.positive = r.positive || record.Locators.Len() > 0
	return false
}

// Answer appends the Map-Reply to a question that had to wait. resolve is like
// Peers.Cached, and returns the reason if there is no answer.
func (w *Worker) Answer(
	q *Question, resolve func(lisp.EID, *lisp.Record) authz.Reason, now time.Time, out *lisp.Batch,
) {
	w.begin(now, out)
	defer w.end()
	reason := w.guarded(func() authz.Reason { return w.answerQuestion(q, resolve) })
	if reason != authz.Allowed {
		w.refuse(&lisp.Datagram{Remote: netip.AddrPortFrom(q.Sender, 0)}, reason, nil, q.EID)
	}
}

func (w *Worker) answerQuestion(q *Question, resolve func(lisp.EID, *lisp.Record) authz.Reason) authz.Reason {
	var answer mapdb.Answer
	w.records, answer = w.snapshot.Lookup(w.records[:0], &q.Query, lisp.ReplyRoom(q.ReplyTo.Addr()))
	if answer.Foreign {
		reason := resolve(q.EID.First(), &w.records[0])
		if reason != authz.Allowed {
			return reason
		}
	}
	w.offer(w.records)
	return w.send(q, false, w.records[0].Locators.Len() > 0)
}
