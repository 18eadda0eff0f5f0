package server

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/guard"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxBatch is how many Map-Registers share one write.
const maxBatch = 512

// Pending delivers a value when Commit has work.
func (s *Server) Pending() <-chan struct{} { return s.queue.wake }

// Commit stores a batch of queued Map-Registers in one transaction, and only
// then appends their Map-Notifies to out. If the disk fails, none is answered.
// It also appends the Map-Notifies that any change of the database calls for.
// Commit and Tick must not run at the same time as each other or themselves.
func (s *Server) Commit(now time.Time, out *lisp.Batch) error {
	s.gatherer.wait(&s.queue)
	jobs := make([]*job, min(len(s.queue.jobs), maxBatch))
	w := s.committer
	defer w.end()
	if len(jobs) == 0 {
		w.begin(now, out)
		w.sendNews()
		return nil
	}
	for i := range jobs {
		jobs[i] = <-s.queue.jobs
	}
	if len(s.queue.jobs) > 0 {
		s.queue.signal()
	}
	began := time.Now()
	err := w.write(jobs, now, out)
	w.begin(now, out)
	for _, j := range jobs {
		w.answerJob(j, err)
		s.queue.release(j)
	}
	w.sendNews()
	clear(w.encodings)
	s.gatherer.noteWrite(len(jobs)+len(s.queue.jobs), began, time.Now())
	return err
}

// errPanicked rolls back a transaction in which a job may be half applied.
var errPanicked = errors.New("a Map-Register caused a panic")

// write stores the jobs in one transaction. If one panics, it starts over without that one.
func (w *Worker) write(jobs []*job, now time.Time, out *lisp.Batch) error {
	for _, j := range jobs {
		j.refusal = authz.Allowed
	}
	for {
		err := w.server.cfg.DB.Update(now, func(tx *mapdb.Tx) error {
			// Policies change under the same lock, so this one holds until the commit.
			w.begin(now, out)
			return w.applyAll(tx, jobs)
		})
		if !errors.Is(err, errPanicked) {
			return err
		}
	}
}

func (w *Worker) applyAll(tx *mapdb.Tx, jobs []*job) error {
	for _, j := range jobs {
		if j.refusal == authz.InternalError {
			continue
		}
		failure := w.server.guard.Run(w.now, nil, func() { w.apply(tx, j) })
		if failure == nil {
			continue
		}
		if isDamage(failure) {
			return fmt.Errorf("%w: %v", mapdb.ErrDamaged, failure.Cause)
		}
		j.refusal = authz.InternalError
		return errPanicked
	}
	return nil
}

// isDamage reports whether a panic is the fault of the database file and not of
// a message. A bad page makes bbolt panic, or faults where the file is mapped.
func isDamage(p *guard.Panic) bool {
	_, memoryFault := p.Cause.(interface{ Addr() uintptr })
	return memoryFault || strings.Contains(p.Stack, "go.etcd.io/bbolt")
}

// answerJob counts what was refused of a job, and acknowledges what has been stored.
func (w *Worker) answerJob(j *job, writeErr error) {
	d := &j.datagram
	switch {
	case j.refusal != authz.Allowed:
		w.refuseMessage(d, &j.register, j.refusal, j.credential.Site)
	case writeErr != nil:
		w.refuse(d, authz.StorageFailed, j.credential.Site, lisp.EID{})
	default:
		failure := w.server.guard.Run(w.now, w.out, func() {
			w.acknowledge(d, j.credential, &j.register, j.verdicts, false)
		})
		if failure != nil {
			w.refuseMessage(d, &j.register, authz.InternalError, j.credential.Site)
		}
	}
}

// apply sets j.verdicts or j.refusal. It counts and sends nothing, so it may be repeated after a rollback.
func (w *Worker) apply(tx *mapdb.Tx, j *job) {
	d := &j.datagram
	m := &w.register
	j.refusal = authz.Allowed
	j.verdicts = j.verdicts[:0]
	// The message is decoded into the job's own memory, which outlasts the batch.
	w.register = j.register
	defer func() {
		j.register = w.register
		w.register = registerMessage{}
	}()
	m.decode(d) // it has been decoded before
	j.refusal = w.recheck(tx, j)
	if j.refusal != authz.Allowed {
		return
	}
	site := j.credential.Site
	w.checkRecords(d, site)

	var nonce nonceCheck
	isStrict := strict(site, &m.MapRegister)
	if isStrict {
		nonce = newNonceCheck(tx, j.credential, &m.MapRegister, m.signed)
		switch nonce.compare(w.verdicts, w.now) {
		case replayed:
			j.refusal = authz.Replay
			return
		case retransmitted:
			j.verdicts = append(j.verdicts, w.verdicts...)
			return
		case advanced:
		}
	}
	w.prefetchRecords()
	r := newRegistration(d, j.credential, m)
	r.StoreSource = w.followsSource(site, m)
	for i, verdict := range w.verdicts {
		if verdict == authz.Allowed {
			w.setRecord(&r, m, &m.Records[i])
			verdict = w.store(tx, &m.Records[i], &r, site)
		}
		j.verdicts = append(j.verdicts, verdict)
	}
	if isStrict {
		nonce.advance(j.verdicts, w.now)
	}
	if r.StoreSource {
		w.server.seen.of(site.Name).save(tx, site.Name)
	}
}

// prefetchRecords overlaps the cache misses of finding each record of w.register in the table.
func (w *Worker) prefetchRecords() {
	w.wanted = w.wanted[:0]
	for i := range w.register.Records {
		w.wanted = append(w.wanted, w.register.Records[i].EID)
	}
	w.snapshot.Prefetch(w.wanted)
}

// recheck decides on the whole of a job's message, with what may have changed while it waited.
func (w *Worker) recheck(tx *mapdb.Tx, j *job) (reason authz.Reason) {
	if j.policy == w.policy {
		w.register.Auth = j.auth
	} else {
		j.policy = nil // the credential is no longer that policy's
		j.credential, reason = w.authenticate()
	}
	if reason != authz.Allowed {
		return reason
	}
	if w.copiesAnother(tx, &j.datagram, j.credential.Site) {
		return authz.Replay
	}
	return w.permitTraversal(&j.datagram, j.credential.Site)
}
