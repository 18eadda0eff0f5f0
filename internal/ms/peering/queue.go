package peering

import (
	"encoding/binary"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// What may wait. Each kind has its own limit, so that a stranger's requests
// cannot push out a subscriber's packets, nor either a peer's answers.
const (
	maxPackets            = 8192
	maxBytes              = 16 << 20
	packetsPerSubscriber  = 512
	bytesPerSubscriber    = 1 << 20
	maxQuestions          = 8192
	questionsPerSender    = 512
	maxAnswers            = 2048
	maxAnswerSize         = 4096
	largestBufferForReuse = 2048
)

type jobKind uint8

const (
	packetJob jobKind = iota
	questionJob
	answerJob
	noticeJob
)

// job is something that a worker has handed over.
type job struct {
	kind     jobKind
	address  lisp.EID
	datagram lisp.Datagram
	question server.Question
	// charges are the accounts that it counts against.
	charges [2]*account
	holding *atomic.Int32
}

// account counts jobs and their bytes.
type account struct{ jobs, bytes atomic.Int64 }

func (a *account) charge(size, maxJobs, maxBytes int) bool {
	jobs, bytes := a.jobs.Add(1), a.bytes.Add(int64(size))
	if jobs > int64(maxJobs) || bytes > int64(maxBytes) {
		a.refund(size)
		return false
	}
	return true
}

func (a *account) refund(size int) {
	a.jobs.Add(-1)
	a.bytes.Add(-int64(size))
}

type queue struct {
	jobs  chan *job
	spare sync.Pool
	seed  maphash.Seed

	packets, questions, answers, notices account
	// These are by a secret hash of the subscriber, the sender and the destination.
	subscribers, senders [4096]account
	holding              [4096]atomic.Int32
	// awaited counts the nonces that are out by their low bits, so that few forged answers get in.
	awaited [1 << 16]atomic.Int32
}

func (q *queue) init() {
	// The accounts keep it from filling.
	q.jobs, q.seed = make(chan *job, maxPackets+maxQuestions+2*maxAnswers), maphash.MakeSeed()
	q.spare.New = func() any { return new(job) }
}

func (q *queue) push(next job) {
	j := q.spare.Get().(*job)
	next.datagram.Payload = append(j.datagram.Payload[:0], next.datagram.Payload...)
	*j = next
	q.jobs <- j
}

func (q *queue) release(j *job) {
	for _, a := range j.charges {
		if a != nil {
			a.refund(len(j.datagram.Payload))
		}
	}
	if j.holding != nil {
		j.holding.Add(-1)
	}
	if cap(j.datagram.Payload) <= largestBufferForReuse {
		q.spare.Put(j)
	}
}

func (r *Resolver) holdingFor(address lisp.EID) *atomic.Int32 {
	return &r.queue.holding[address.Hash(r.seed)%uint64(len(r.queue.holding))]
}

// Holding is part of relay.Peers.
func (r *Resolver) Holding(address lisp.EID) bool { return r.holdingFor(address).Load() > 0 }

// Hold is part of relay.Peers.
func (r *Resolver) Hold(d lisp.Datagram, address lisp.EID, subscriber string) authz.Reason {
	q, size := &r.queue, len(d.Payload)
	own := &q.subscribers[maphash.String(q.seed, subscriber)%uint64(len(q.subscribers))]
	if !own.charge(size, packetsPerSubscriber, bytesPerSubscriber) {
		return authz.PeerQueueFull
	}
	if !q.packets.charge(size, maxPackets, maxBytes) {
		own.refund(size)
		return authz.PeerQueueFull
	}
	holding := r.holdingFor(address)
	holding.Add(1)
	q.push(job{kind: packetJob, address: address, datagram: d, charges: [2]*account{own, &q.packets}, holding: holding})
	return authz.Allowed
}

// Ask is part of server.Peers.
func (r *Resolver) Ask(question server.Question) authz.Reason {
	q, address, sender := &r.queue, question.EID.First(), lisp.AddrEID(0, question.Sender)
	if p, _ := r.owner(address); p != nil && p.isServer(question.Sender) {
		return authz.PeerLoop
	}
	own := &q.senders[sender.Hash(r.seed)%uint64(len(q.senders))]
	if !own.charge(0, questionsPerSender, 0) {
		return authz.PeerQueueFull
	}
	if !q.questions.charge(0, maxQuestions, 0) {
		own.refund(0)
		return authz.PeerQueueFull
	}
	q.push(job{kind: questionJob, address: address, question: question, charges: [2]*account{own, &q.questions}})
	return authz.Allowed
}

// Hear is part of server.Peers.
func (r *Resolver) Hear(d *lisp.Datagram) authz.Reason {
	const nonceEnd = 12
	switch q, size := &r.queue, len(d.Payload); {
	case lisp.TypeOf(d.Payload) == lisp.TypeMapNotify:
		return r.hearNotice(d)
	case size >= nonceEnd && q.awaited[binary.BigEndian.Uint16(d.Payload[nonceEnd-2:])].Load() != 0:
		return q.pushMessage(answerJob, d, &q.answers)
	case isAcknowledgement(d.Payload):
		return authz.Allowed
	case size >= nonceEnd && subscribe.MayBeRequest(binary.BigEndian.Uint64(d.Payload[4:])):
		return r.hearNotice(d)
	}
	return authz.UnexpectedMessage
}

// pushMessage queues a peer's message, within the limits of an account.
func (q *queue) pushMessage(kind jobKind, d *lisp.Datagram, a *account) authz.Reason {
	switch size := len(d.Payload); {
	case size > maxAnswerSize:
		return authz.MessageTooLarge
	case !a.charge(size, maxAnswers, maxAnswers*maxAnswerSize):
		return authz.PeerQueueFull
	}
	q.push(job{kind: kind, datagram: *d, charges: [2]*account{a}})
	return authz.Allowed
}
