package peering

import (
	"net/netip"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// Waiting is what waits for peers' answers, in the form that passes to the new program in an
// upgrade. That asks again, which is quicker than waiting here. Later releases read these fields.
type Waiting struct {
	Packets   []lisp.Datagram
	Questions []WaitingQuestion
}

// WaitingQuestion is a server.Question.
type WaitingQuestion struct {
	// Request is a Map-Request with the nonce, the s bit and the query.
	Request        []byte
	Sender         netip.Addr
	Local, ReplyTo netip.AddrPort
	Size           int
}

// Waiting lists the packets and requests that wait, and leaves them waiting. Call it while
// neither Run nor any worker runs.
func (r *Resolver) Waiting() (waiting Waiting) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.byNonce {
		for _, j := range l.waiting {
			waiting.add(j)
		}
	}
	for range len(r.queue.jobs) {
		j := <-r.queue.jobs
		waiting.add(j)
		r.queue.jobs <- j
	}
	return waiting
}

func (w *Waiting) add(j *job) {
	switch j.kind {
	case packetJob:
		w.Packets = append(w.Packets, j.datagram)
	case questionJob:
		q := &j.question
		request := lisp.MapRequest{
			Nonce:     q.Nonce,
			Solicited: q.Solicited,
			ITRRLOCs:  []netip.Addr{q.ReplyTo.Addr()},
			Queries:   []lisp.Query{q.Query},
		}
		w.Questions = append(w.Questions, WaitingQuestion{
			Request: request.AppendTo(nil),
			Sender:  q.Sender,
			Local:   q.Local,
			ReplyTo: q.ReplyTo,
			Size:    q.Size,
		})
	default:
	}
}

// AskAgain queues the questions that waited in the old program.
func (r *Resolver) AskAgain(questions []WaitingQuestion) {
	for _, saved := range questions {
		var request lisp.MapRequest
		if request.Decode(saved.Request) != nil || len(request.Queries) != 1 {
			continue
		}
		// None is refused, since they fitted the same limits before.
		r.Ask(server.Question{
			Solicited: request.Solicited,
			Query:     request.Queries[0],
			Nonce:     request.Nonce,
			Sender:    saved.Sender,
			Local:     saved.Local,
			ReplyTo:   saved.ReplyTo,
			Size:      saved.Size,
		})
	}
}
