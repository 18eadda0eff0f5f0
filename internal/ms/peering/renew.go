package peering

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// A renewal is a lookup for an address that has a live entry. It asks for the address and
// never for the cached prefix, which may have been split. The entry stays in use until an
// answer replaces it, so a renewal that fails changes nothing.

const (
	// maxAge is how old an entry may be before its next use renews it.
	maxAge = 2 * time.Minute
	// renewalInterval is the least time between renewals of one entry. It is a little under
	// a second, so that a router that asks once a second gets a fresh answer each time.
	renewalInterval = 900 * time.Millisecond
	// renewalWait is how long requests wait for a renewal before they get the cached answer.
	// It leaves time to try a second server, and ends before the router asks again.
	renewalWait = 750 * time.Millisecond
	// doubtfulTTL, in minutes, bounds a cached answer to a request that wanted a fresh one.
	doubtfulTTL = 1
	// siteDownLife is how long it is remembered that a site is down, unless use renews that.
	// A use gets the cached answer, which must not cut off a site that has long been back.
	siteDownLife = 3 * time.Second
	// doubtLife is how long a doubt waits for its renewal. After that, only use renews the entry.
	doubtLife = 10 * time.Second

	// These limits are for each peer, and the first two for each cause of renewal.
	maxRenewals       = 1024
	renewalsPerSecond = 1000
	maxDoubts         = 1024
)

// cause is why a lookup was started. Each cause of renewal has its own limits, so that
// requests with the s bit, which anyone may send, cannot keep entries in use from being renewed.
type cause uint8

const (
	missed  cause = iota // nothing live was cached
	doubted              // a request had the s bit
	aged                 // an entry was used after its renewAt
	causes
)

// isSiteDown goes by the TTL: one minute is that for a site that is not registered at present (RFC 9301 §8.3).
func isSiteDown(record *lisp.Record) bool {
	refused := record.Action == lisp.DropPolicyDenied || record.Action == lisp.DropAuthFailure
	return record.Locators.Len() == 0 && record.TTL == 1 && !refused
}

// renewalAge returns the age from which the use of a record renews it.
func renewalAge(record *lisp.Record, lifetime time.Duration) time.Duration {
	if isSiteDown(record) {
		return time.Second
	}
	return min(maxAge, lifetime*3/4)
}

// noteUse queues a renewal if the entry is due for one. Workers call it.
func (r *Resolver) noteUse(m *mapping, address lisp.EID, now time.Duration) {
	due := m.renewAt.Load()
	if int64(now) < due || !m.renewAt.CompareAndSwap(due, int64(now+time.Second)) {
		return
	}
	q := &r.queue
	if q.renewals.reserve(0, maxRenewalJobs, 0) {
		q.push(job{kind: renewalJob, address: address, quotas: [2]*quota{&q.renewals}})
	}
}

// renewAged handles a job from noteUse. If the limits refuse it, a later use tries again.
func (t *timeStep) renewAged(address lisp.EID) {
	p, _ := t.owner(address)
	if p == nil {
		return
	}
	m := p.cache.Lookup(address, t.now)
	if m != nil {
		t.renew(p, m, address, aged, nil)
	}
}

// renew starts a renewal of an entry for one of its addresses, with the jobs that wait for
// it. It reports false if the limits do not allow one now.
func (t *timeStep) renew(p *peer, m *mapping, address lisp.EID, why cause, waiting []*job) bool {
	other := p.lookups[address]
	if other != nil && !other.failed || t.now-m.asked < renewalInterval {
		return false
	}
	if p.running[why] >= maxRenewals || !p.started[why].allow(renewalsPerSecond, t.now) {
		return false
	}
	m.asked = t.now
	if why == doubted {
		p.stats.DoubtRenewals++
	} else {
		p.stats.AgeRenewals++
	}
	_, scope := t.owner(address)
	t.start(&lookup{peer: p, address: address, scope: scope, waiting: waiting, cause: why, renews: m, solicited: true})
	return true
}

// resolveDoubt handles a request with the s bit for which m is cached. l is the lookup
// that is under way for its address, or nil.
func (t *timeStep) resolveDoubt(j *job, p *peer, m *mapping, l *lookup) {
	// Until an answer replaces the entry, each use tries to renew it.
	m.renewAt.Store(min(m.renewAt.Load(), int64(t.now+time.Second)))
	if t.renew(p, m, j.address, doubted, []*job{j}) {
		return
	}
	// Any answer that is cached or on its way may be older than what caused the doubt.
	p.deferDoubt(j.address, t.now)
	if l != nil && t.now-l.since < renewalWait {
		l.waiting = append(l.waiting, j)
	} else {
		t.finishUnrenewed(j, p)
	}
}

// finishUnrenewed finishes a job from the cache although the peer has not just answered.
func (t *timeStep) finishUnrenewed(j *job, p *peer) {
	if j.question.Solicited {
		j.unrenewed = true
		p.stats.UnrenewedAnswers++
	}
	t.finish(j, p, authz.Allowed)
}

// stopWaiting finishes the jobs that wait on a lookup from the cache, if it has an answer.
func (t *timeStep) stopWaiting(l *lookup) {
	if len(l.waiting) == 0 || l.peer.cache.Lookup(l.address, t.now) == nil {
		return
	}
	for _, j := range l.waiting {
		t.finishUnrenewed(j, l.peer)
	}
	l.waiting = nil
	l.holdsPackets = false
}

// endRenewal sets when the entry may be renewed again, in case it is still in the cache.
func (t *timeStep) endRenewal(l *lookup) {
	if l.failed {
		l.renews.renewAt.Store(int64(t.now + holdDown))
		return
	}
	// An entry that is left was answered with a narrower prefix, which says nothing about its other addresses.
	l.renews.asked = 0
	l.renews.renewAt.Store(int64(t.now))
}

// deferDoubt has an address renewed as soon as the limits allow.
func (p *peer) deferDoubt(address lisp.EID, now time.Duration) {
	if len(p.doubts) < maxDoubts {
		p.doubts[address] = now
	}
}

// renewDoubts starts the renewals that had to wait, the oldest first.
func (t *timeStep) renewDoubts(p *peer) {
	if len(p.doubts) == 0 {
		return
	}
	byAge := func(a, b lisp.EID) int { return cmp.Or(cmp.Compare(p.doubts[a], p.doubts[b]), a.Compare(b)) }
	for _, address := range slices.SortedFunc(maps.Keys(p.doubts), byAge) {
		since := p.doubts[address]
		if p.lookups[address] != nil && t.now-since < doubtLife {
			continue
		}
		m := p.cache.Lookup(address, t.now)
		needless := m == nil || m.known > since || t.now-since >= doubtLife
		if needless || t.renew(p, m, address, doubted, nil) {
			delete(p.doubts, address)
		}
	}
}

// omitted returns an expired entry for each live more-specific that the answer to a renewal
// would remove without having been asked about it. It may have gone, or the peer may not list
// more-specifics. An expired entry is right in both cases: its next use is a lookup.
func (p *peer) omitted(address lisp.EID, answer []*mapping, now time.Duration) (expired []*mapping) {
	listed := map[lisp.EID]bool{}
	for _, m := range answer {
		listed[m.EID] = true
	}
	widest := answer[0].EID
	p.cache.Tree().Within(widest, func(item *eidtree.Item[*mapping]) bool {
		if now < item.Value.expires && !listed[item.EID] && !item.EID.Contains(address) {
			expired = append(expired, expiredMapping(item.EID))
		}
		return true
	})
	return expired
}
