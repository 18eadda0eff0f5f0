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

// Limits on what may wait. Each kind of job has its own, so that a flood of requests cannot
// push out subscribers' packets, and neither of them can push out the peers' answers.
const (
	maxPackets            = 8192
	maxBytes              = 16 << 20
	packetsPerSubscriber  = 512
	bytesPerSubscriber    = 1 << 20
	maxQuestions          = 8192
	questionsPerSender    = 512
	maxAnswers            = 2048
	maxRenewalJobs        = 2048
	maxAnswerSize         = 4096
	largestBufferForReuse = 2048
)

type jobKind uint8

const (
	packetJob       jobKind = iota // a data packet that waits for its mapping
	questionJob                    // a Map-Request's record that waits for its answer
	answerJob                      // a peer's Map-Reply or Map-Referral for a lookup
	subscriptionJob                // a peer's Map-Notify or refusal for a subscription
	renewalJob                     // an address whose entry is in use and due for renewal
)

// job is something that a worker has handed over.
type job struct {
	kind     jobKind
	address  lisp.EID
	datagram lisp.Datagram
	question server.Question
	// unrenewed means that the question wanted a fresh answer, and gets the cached one.
	unrenewed bool
	// quotas are those that the job counts against until it is released.
	quotas [2]*quota
	// heldPackets is the count for a packet's destination, and nil for other jobs.
	heldPackets *atomic.Int32
}

// quota counts jobs and their bytes.
type quota struct{ jobs, bytes atomic.Int64 }

// reserve counts one more job of this size, unless that would pass a limit.
func (q *quota) reserve(size, maxJobs, maxBytes int) bool {
	jobs := q.jobs.Add(1)
	bytes := q.bytes.Add(int64(size))
	if jobs > int64(maxJobs) || bytes > int64(maxBytes) {
		q.release(size)
		return false
	}
	return true
}

func (q *quota) release(size int) {
	q.jobs.Add(-1)
	q.bytes.Add(-int64(size))
}

// queue carries jobs from the workers to the Run goroutine. Workers never wait for it.
type queue struct {
	jobs  chan *job
	spare sync.Pool
	seed  maphash.Seed

	packets, questions, answers, subscriptionMessages, renewals quota
	// Each subscriber and each sender of requests has a quota too. These tables are indexed
	// by a keyed hash, so that nobody can choose to share another's entry.
	subscribers, senders [4096]quota
	// heldPackets counts the waiting packets by a keyed hash of their destination.
	heldPackets [4096]atomic.Int32
	// awaited counts the lookups by the low 16 bits of their nonce. With it, a worker
	// drops most forged answers without queueing them.
	awaited [1 << 16]atomic.Int32
}

func (q *queue) init() {
	// The channel has room for all that the quotas allow, so sending to it never blocks.
	q.jobs = make(chan *job, maxPackets+maxQuestions+2*maxAnswers+maxRenewalJobs)
	q.seed = maphash.MakeSeed()
	q.spare.New = func() any { return new(job) }
}

// push queues a copy of a job, since the worker reuses the datagram's buffer.
func (q *queue) push(next job) {
	j := q.spare.Get().(*job)
	next.datagram.Payload = append(j.datagram.Payload[:0], next.datagram.Payload...)
	*j = next
	q.jobs <- j
}

func (q *queue) release(j *job) {
	for _, reserved := range j.quotas {
		if reserved != nil {
			reserved.release(len(j.datagram.Payload))
		}
	}
	if j.heldPackets != nil {
		j.heldPackets.Add(-1)
	}
	if cap(j.datagram.Payload) <= largestBufferForReuse {
		q.spare.Put(j)
	}
}

func (r *Resolver) heldPacketsFor(address lisp.EID) *atomic.Int32 {
	return &r.queue.heldPackets[address.Hash(r.seed)%uint64(len(r.queue.heldPackets))]
}

// Holding reports whether packets for an address may be waiting. It is part of relay.Peers.
func (r *Resolver) Holding(address lisp.EID) bool { return r.heldPacketsFor(address).Load() > 0 }

// Hold queues a packet until its mapping is known. It is part of relay.Peers.
func (r *Resolver) Hold(d lisp.Datagram, address lisp.EID, subscriber string) authz.Reason {
	q := &r.queue
	size := len(d.Payload)
	own := &q.subscribers[maphash.String(q.seed, subscriber)%uint64(len(q.subscribers))]
	if !own.reserve(size, packetsPerSubscriber, bytesPerSubscriber) {
		return authz.PeerQueueFull
	}
	if !q.packets.reserve(size, maxPackets, maxBytes) {
		own.release(size)
		return authz.PeerQueueFull
	}
	held := r.heldPacketsFor(address)
	held.Add(1)
	q.push(job{kind: packetJob, address: address, datagram: d, quotas: [2]*quota{own, &q.packets}, heldPackets: held})
	return authz.Allowed
}

// Ask queues a Map-Request's record until its answer is known. It is part of server.Peers.
func (r *Resolver) Ask(question server.Question) authz.Reason {
	q := &r.queue
	address := question.EID.First()
	sender := lisp.AddrEID(0, question.Sender)
	p, _ := r.owner(address)
	if p != nil && p.isServer(question.Sender) {
		return authz.PeerLoop
	}
	own := &q.senders[sender.Hash(r.seed)%uint64(len(q.senders))]
	if !own.reserve(0, questionsPerSender, 0) {
		return authz.PeerQueueFull
	}
	if !q.questions.reserve(0, maxQuestions, 0) {
		own.release(0)
		return authz.PeerQueueFull
	}
	q.push(job{kind: questionJob, address: address, question: question, quotas: [2]*quota{own, &q.questions}})
	return authz.Allowed
}

// Hear queues a message that may be from a peer. It is part of server.Peers.
func (r *Resolver) Hear(d *lisp.Datagram) authz.Reason {
	if lisp.TypeOf(d.Payload) == lisp.TypeMapNotify {
		return r.queueSubscriptionMessage(d)
	}
	if len(d.Payload) < nonceEnd {
		return authz.UnexpectedMessage
	}
	nonce := nonceOf(d.Payload)
	switch {
	case r.queue.awaited[uint16(nonce)].Load() != 0:
		return r.queue.pushMessage(answerJob, d, &r.queue.answers)
	case isMapServerAck(d.Payload):
		return authz.Allowed
	case subscribe.MayBeRequest(nonce):
		return r.queueSubscriptionMessage(d)
	}
	return authz.UnexpectedMessage
}

// The nonce is at the same place in every control message.
const nonceStart, nonceEnd = 4, 12

func nonceOf(message []byte) uint64 { return binary.BigEndian.Uint64(message[nonceStart:nonceEnd]) }

// pushMessage queues a peer's message, if it fits the quota.
func (q *queue) pushMessage(kind jobKind, d *lisp.Datagram, limit *quota) authz.Reason {
	size := len(d.Payload)
	switch {
	case size > maxAnswerSize:
		return authz.MessageTooLarge
	case !limit.reserve(size, maxAnswers, maxAnswers*maxAnswerSize):
		return authz.PeerQueueFull
	}
	q.push(job{kind: kind, datagram: *d, quotas: [2]*quota{limit}})
	return authz.Allowed
}
