package server

import (
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	queueLen = 4096
	// queueShare is how much of the queue one site may fill.
	queueShare = queueLen / 4
)

var siteSeed = maphash.MakeSeed()

// job is an authenticated Map-Register that waits for the disk.
type job struct {
	datagram   lisp.Datagram
	credential authz.Credential
	policy     *authz.Policy // under which it was authenticated
	auth       lisp.Auth
	share      *atomic.Int32 // its site's counter in queue.shares

	// Filled in by Commit.
	register registerMessage
	verdicts []authz.Reason // for each record
	refusal  authz.Reason   // of the whole message
}

// queue carries jobs from the workers to Commit.
type queue struct {
	jobs  chan *job
	wake  chan struct{}
	spare sync.Pool
	seed  uint64
	// waiting counts jobs by the hash of their source, until they are answered.
	waiting [1024]atomic.Int32
	// shares counts them by the hash of their site.
	shares [1024]atomic.Int32
}

func (q *queue) init() {
	q.jobs = make(chan *job, queueLen)
	q.wake = make(chan struct{}, 1)
	q.seed = rand.Uint64()
	q.spare.New = func() any { return new(job) }
}

func (q *queue) waitingFrom(source netip.Addr) *atomic.Int32 {
	key := lisp.AddrEID(0, source)
	return &q.waiting[key.Hash(q.seed)%uint64(len(q.waiting))]
}

func (q *queue) hasJobFrom(source netip.Addr) bool { return q.waitingFrom(source).Load() > 0 }

// push copies the datagram, and reports false if there is no room.
func (q *queue) push(d *lisp.Datagram, credential authz.Credential, policy *authz.Policy, auth lisp.Auth) bool {
	j := q.spare.Get().(*job)
	room := j.datagram.Payload
	j.credential = credential
	j.policy = policy
	j.auth = auth
	j.datagram = *d
	j.datagram.Payload = append(room[:0], d.Payload...) //nolint:gocritic // room is the job's own buffer
	q.waitingFrom(d.Remote.Addr()).Add(1)
	j.share = &q.shares[maphash.String(siteSeed, credential.Site.Name)%uint64(len(q.shares))]
	// A site may not hold more places than are still free, so that several busy sites leave room for a quiet one.
	if int(j.share.Add(1)) <= min(queueShare, queueLen-len(q.jobs)) {
		select {
		case q.jobs <- j:
			q.signal()
			return true
		default:
		}
	}
	q.release(j)
	return false
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) release(j *job) {
	q.waitingFrom(j.datagram.Remote.Addr()).Add(-1)
	j.share.Add(-1)
	j.credential = authz.Credential{}
	j.policy = nil
	q.spare.Put(j)
}
