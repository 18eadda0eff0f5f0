package server

import (
	"cmp"
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// resolve takes a Map-Request through its steps. A step may settle some of the
// request's records, and leaves the others in w.request.Queries for the next.
func (w *Worker) resolve(d *lisp.Datagram) authz.Reason {
	env, reason := w.readRequest(d)
	if reason == settled {
		return authz.Allowed
	}
	if reason != authz.Allowed {
		return reason
	}
	w.requests.Add(1)
	w.refuseSkipped(d, w.request.Skipped, nil)
	switch {
	case w.loading:
		return authz.Loading
	case w.request.Probe:
		return w.answerProbe(d)
	case env.ddt:
		w.countRefusal(d, w.refer(d))
	case w.request.HasIdentity:
		w.subscribe(d, env.replyPort)
	}
	if len(w.request.Queries) == 0 {
		return authz.Allowed
	}
	return w.answerQueries(d, env.replyPort)
}

// resolution is the progress of one request's answer. The reply's records are in Worker.records.
type resolution struct {
	itr netip.AddrPort
	// onlyETR means that we cannot send to itr, so that the only answer is an ETR's.
	onlyETR bool
	// room is how many more bytes of records fit the reply.
	room int
	// positive means that the reply has a mapping, and not only negative records.
	positive bool
	// etrs[:etrCount] are those that the request has been forwarded to.
	etrs     [maxForwards]netip.Addr
	etrCount int
	// refusal is the last one that any record met. A request counts as one drop at most.
	refusal authz.Reason
}

func (r *resolution) note(reason authz.Reason) { r.refusal = cmp.Or(reason, r.refusal) }

// answerQueries gives each of w.request.Queries the ordinary answer.
func (w *Worker) answerQueries(d *lisp.Datagram, replyPort uint16) authz.Reason {
	itr, reason := w.chooseITRRLOC(d, replyPort)
	onlyETR := reason != authz.Allowed
	if onlyETR {
		itr = w.otherFamilyITRRLOC(d, replyPort)
	}
	if !itr.IsValid() {
		return reason
	}
	if !w.allowReply(d, itr) {
		return authz.TargetRateLimited
	}
	r := resolution{itr: itr, onlyETR: onlyETR, room: lisp.ReplyRoom(itr.Addr())}
	w.records = w.records[:0]
	for i := range w.request.Queries {
		w.answerQuery(d, &r, &w.request.Queries[i])
	}
	if len(w.records) > 0 {
		r.note(w.reply(d, itr, r.positive))
	}
	return r.refusal
}

// answerQuery looks one EID up, and decides who answers: another provider, the ETR, or we.
func (w *Worker) answerQuery(d *lisp.Datagram, r *resolution, q *lisp.Query) {
	start := len(w.records)
	var answer mapdb.Answer
	w.records, answer = w.snapshot.Lookup(w.records, q, r.room)
	if w.isRTRAskingForItsOwn(d, answer.Mapping) {
		w.records = append(w.records[:start], uncachedRecord(answer.Mapping, q))
	}
	if answer.Foreign && !r.onlyETR && w.leaveToPeer(d, r, q, &w.records[start]) {
		w.records = w.records[:start]
		return
	}
	if w.leaveToETR(d, r, q, answer) {
		w.records = w.records[:start]
		return
	}
	if r.onlyETR {
		r.note(authz.UnsafeTarget)
		w.records = w.records[:start]
		return
	}
	if !r.fit(w.records[start:], start == 0) {
		w.records = w.records[:start]
		return
	}
	w.offer(w.records[start:])
	r.positive = r.positive || answer.Mapping.IsValid()
}

// fit takes the room for one query's records. Those of the first always go,
// if need be in a packet that is fragmented.
func (r *resolution) fit(records []lisp.Record, first bool) bool {
	size := 0
	for i := range records {
		size += records[i].Size()
	}
	if size > r.room && !first {
		r.note(authz.ReplyFull)
		return false
	}
	r.room -= size
	return true
}

// allowReply limits replies to an address other than the request's source, whose own limit admit has charged.
func (w *Worker) allowReply(d *lisp.Datagram, to netip.AddrPort) bool {
	return to.Addr() == d.Remote.Addr() || w.server.cfg.Authority.AllowTarget(to.Addr(), authz.ThirdPartyReply, w.now)
}

// question says where the answer to w.request goes.
func (w *Worker) question(d *lisp.Datagram, to netip.AddrPort) Question {
	return Question{Nonce: w.request.Nonce, Sender: d.Remote.Addr(), Local: d.Local, ReplyTo: to, Size: len(d.Payload)}
}

// reply answers w.request with w.records.
func (w *Worker) reply(d *lisp.Datagram, to netip.AddrPort, positive bool) authz.Reason {
	q := w.question(d, to)
	return w.send(&q, w.request.Probe, positive)
}

// send answers with w.records.
func (w *Worker) send(q *Question, probe, positive bool) authz.Reason {
	reply := lisp.MapReply{Nonce: q.Nonce, Records: w.records, Probe: probe}
	size := reply.Size()
	to := q.ReplyTo
	purpose := authz.DirectReply
	if to.Addr() != q.Sender {
		purpose = authz.ThirdPartyReply
	}
	if !w.server.cfg.Authority.AllowSize(to.Addr(), purpose, q.Size, size, w.now) {
		return authz.TargetRateLimited
	}
	w.out.Add(lisp.Datagram{Payload: reply.AppendTo(w.out.Buffer(size)), Local: q.Local, Remote: to})
	if positive {
		w.positive.Add(1)
	} else {
		w.negative.Add(1)
	}
	return authz.Allowed
}
