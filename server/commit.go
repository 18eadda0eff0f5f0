package server

import (
	"errors"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxBatch is how many Map-Registers share one write.
const maxBatch = 512

// Pending delivers a value when Commit has work.
func (s *Server) Pending() <-chan struct{} { return s.queue.wake }

// Commit stores a batch of queued Map-Registers in one transaction, and only
// then appends their Map-Notifies to out. If the disk fails, none is answered.
// Commit and Tick must not run at the same time as each other or themselves.
func (s *Server) Commit(now time.Time, out *lisp.Batch) error {
	jobs := make([]*job, min(len(s.queue.jobs), maxBatch))
	if len(jobs) == 0 {
		return nil
	}
	for i := range jobs {
		jobs[i] = <-s.queue.jobs
		jobs[i].verdicts = jobs[i].verdicts[:0]
	}
	if len(s.queue.jobs) > 0 {
		s.queue.signal()
	}
	w := s.registrar
	defer w.end()
	var moved []move
	applied := 0
	err := s.cfg.DB.Update(now, func(tx *mapdb.Tx) error {
		// Policies change under the same lock, so this one holds until the commit.
		w.begin(now, out)
		for _, j := range jobs {
			moved = w.apply(tx, j, moved)
			applied++
		}
		return nil
	})
	w.begin(now, out)
	for i, j := range jobs {
		if err == nil {
			w.conclude(&j.datagram, j.credential, &j.register, j.verdicts)
		} else if len(j.verdicts) > 0 || i >= applied {
			w.refuse(&j.datagram, authz.StorageFailed, j.credential.Site, lisp.EID{})
		}
		s.queue.release(j)
	}
	if err == nil {
		for _, m := range moved {
			w.announce(m)
		}
	}
	return err
}

// apply sets j.verdicts, or counts a refusal of the whole message and leaves them empty.
func (w *Worker) apply(tx *mapdb.Tx, j *job, moved []move) []move {
	d, m := &j.datagram, &w.register
	// The message is decoded into the job's own memory, which outlasts the batch.
	w.register = j.register
	defer func() { j.register, w.register = w.register, lisp.MapRegister{} }()
	if j.policy == w.policy {
		_ = m.Decode(d.Payload) // it has been decoded before
		m.Auth = j.auth
	} else {
		credential, ok := w.authenticate(d)
		if !ok {
			return moved
		}
		j.credential = credential
	}
	site := j.credential.Site
	w.judge(site)

	var guard nonceGuard
	if strict(site, m) {
		guard = newNonceGuard(tx, j.credential, m, d.Payload)
		switch guard.check(w.verdicts, w.now) {
		case replayed:
			w.refuseMessage(d, authz.Replay, site)
			return moved
		case retransmitted:
			j.verdicts = append(j.verdicts, w.verdicts...)
			return moved
		case advanced:
		}
	}
	r := newRegistration(d, j.credential, m)
	for i, verdict := range w.verdicts {
		if verdict == authz.Allowed {
			describe(&r, &m.Records[i], m.UseTTL)
			verdict, moved = w.store(tx, &m.Records[i], &r, site, moved)
		}
		j.verdicts = append(j.verdicts, verdict)
	}
	if strict(site, m) {
		guard.advance(j.verdicts, w.now)
	}
	return moved
}

func (w *Worker) store(tx *mapdb.Tx, record *lisp.Record, r *mapdb.Registration, site *authz.ActiveSite, moved []move) (authz.Reason, []move) {
	if record.TTL == 0 {
		tx.Withdraw(record.EID, r)
		return authz.Allowed, moved
	}
	if !r.ETR.Addr.IsLoopback() {
		if r.Locators = withoutLoopback(r.Locators); r.Locators.Len() == 0 && record.Locators.Len() > 0 {
			return authz.LocatorNotAllowed, moved
		}
	}
	if most := w.policy.Limits().MaxMappings; most > 0 && tx.Len() >= most && !tx.Get(record.EID).IsValid() {
		return authz.TableFull, moved
	}
	displaced, err := tx.Register(record.EID, r, site.MaxPrefixes)
	switch {
	case errors.Is(err, mapdb.ErrStaleVersion):
		return authz.StaleVersion, moved
	case errors.Is(err, mapdb.ErrQuota):
		return authz.QuotaExceeded, moved
	case errors.Is(err, mapdb.ErrTooManyETRs):
		return authz.TooManyETRs, moved
	case err != nil:
		return authz.TooManyLocators, moved
	}
	for _, etr := range displaced {
		moved = append(moved, move{site: site, etr: etr, eid: record.EID, encoding: record.Encoding})
	}
	return authz.Allowed, moved
}

// withoutLoopback drops locators that would point into this host.
func withoutLoopback(locators lisp.Locators) lisp.Locators {
	loopback := func(l lisp.Locator) bool { return l.Addr.IsLoopback() || l.AltAddr.IsLoopback() }
	for l := range locators.All() {
		if loopback(l) {
			return lisp.NewLocators(slices.DeleteFunc(slices.Collect(locators.All()), loopback)...)
		}
	}
	return locators
}

// Permitted reports whether a registration may stay under a policy. One whose
// key is gone stays only if it soon runs out by itself, which leaves a router
// time to follow a new key.
func Permitted(p *authz.Policy, eid lisp.EID, r *mapdb.Registration) bool {
	site := p.Owner(eid)
	if site == nil || site.Name != r.Site {
		return false
	}
	_, keyKnown := site.Credential(r.ETR.KeyPrint)
	return (keyKnown || r.Lifetime <= defaultLifetime) && p.PermitPrefix(site, eid) == authz.Allowed && site.PermitLocators(r.Locators) == authz.Allowed
}
