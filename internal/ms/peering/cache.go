package peering

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// maxCached bounds the cache of each peer.
	maxCached = 100_000
	// maxTTL, in minutes, bounds the harm of a wrong answer.
	maxTTL = 24 * 60
)

// mapping is a peer's record.
type mapping struct {
	lisp.Record
	expires time.Duration
	used    atomic.Int64
	// renewAt is the time from which a use of the entry renews it.
	renewAt atomic.Int64
	// known is when the peer was asked for the record, or pushed it.
	known time.Duration
	// asked is when the latest renewal began, of this entry or of the one that it replaced.
	asked time.Duration
}

func (m *mapping) Prefix() lisp.EID        { return m.EID }
func (m *mapping) Expires() time.Duration  { return m.expires }
func (m *mapping) LastUsed() time.Duration { return time.Duration(m.used.Load()) }

// markUsed writes at most once a second, which keeps the workers from contending for the entry.
func (m *mapping) markUsed(now time.Duration) {
	if now-m.LastUsed() > time.Second {
		m.used.Store(int64(now))
	}
}

// Cached answers for an address from its peer's cache, and has the entry renewed if that
// is due. It is part of server.Peers and relay.Peers.
func (r *Resolver) Cached(address lisp.EID, record *lisp.Record, now time.Time) bool {
	elapsed := now.Sub(r.epoch)
	m := r.answer(address, record, elapsed)
	if m != nil {
		m.markUsed(elapsed)
		r.noteUse(m, address, elapsed)
	}
	return m != nil
}

// Peek is Cached for one who only looks. The entry is neither renewed nor kept longer for it.
func (r *Resolver) Peek(address lisp.EID, record *lisp.Record, now time.Time) bool {
	return r.answer(address, record, now.Sub(r.epoch)) != nil
}

func (r *Resolver) answer(address lisp.EID, record *lisp.Record, now time.Duration) *mapping {
	p, _ := r.owner(address)
	if p == nil {
		return nil
	}
	return p.answer(address, record, now, 0)
}

// answer fills in record from the cache, and returns the entry or nil. On entry, record has the
// widest prefix that the answer may have. The answer is narrowed further so that it covers
// no cached more-specific. An entry is used until grace after it has expired.
func (p *peer) answer(address lisp.EID, record *lisp.Record, now, grace time.Duration) *mapping {
	tree := p.cache.Tree()
	item, mayNest := tree.Longest(address)
	if item == nil || now >= item.Value.expires+grace {
		return nil
	}
	m := item.Value
	length := max(item.EID.Bits(), record.EID.Bits())
	if mayNest {
		length = max(length, tree.Clearance(address))
	}
	if address.Family() == lisp.Name {
		length = min((length+7)&^7, address.Bits()-8) // whole characters, less the closing NUL
	}
	left := max(m.expires-now, 0)
	*record = lisp.Record{
		EID:      address.Truncate(length),
		Encoding: record.Encoding,
		Locators: m.Locators,
		Version:  m.Version,
		Action:   m.Action,
		TTL:      uint32((left + time.Minute - 1) / time.Minute), // rounded up
	}
	return m
}

// learn caches the records that answer a lookup, cut down to its scope, which is what the
// peer may speak for. It reports whether any record was left.
func (l *lookup) learn(records []lisp.Record, from netip.Addr, now time.Duration) bool {
	p := l.peer
	asked := l.address
	scope := l.scope
	records = cache.Relevant(records, asked)
	slices.SortStableFunc(records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	var entries []*mapping
	for _, record := range records {
		if record.EID.Contains(scope) {
			record.EID = scope
		}
		m := newMapping(record, from, now)
		if m != nil && scope.Contains(record.EID) {
			m.known = l.since
			if l.solicited {
				m.asked = l.since
			}
			entries = append(entries, m)
		}
	}
	if len(entries) == 0 {
		return false
	}
	if l.renews != nil {
		current := p.cache.Lookup(asked, now)
		if current != nil && current.known > l.since {
			// A publication has overtaken this answer, and may be the newer of the two.
			p.deferDoubt(asked, now)
			return true
		}
		entries = append(entries, p.omitted(asked, entries, now)...)
	}
	p.cache.Install(asked, entries, now, maxCached)
	return true
}

// expiredMapping returns an entry that only keeps a wider one from matching its addresses.
func expiredMapping(prefix lisp.EID) *mapping { return &mapping{Record: lisp.Record{EID: prefix}} }

// newMapping returns nil for a record that is too large.
func newMapping(record lisp.Record, from netip.Addr, now time.Duration) *mapping {
	if record.Locators.Size() > mapdb.MaxLocatorBytes {
		return nil
	}
	record.Locators = forProxyReply(record.Locators, from.IsLoopback())
	if record.Locators.Len() > 0 {
		record.Action = lisp.NoAction
	}
	lifetime := cache.Lifetime(min(record.TTL, maxTTL))
	if isSiteDown(&record) {
		lifetime = siteDownLife
	}
	m := &mapping{Record: record, expires: now + lifetime, known: now}
	m.renewAt.Store(int64(now + renewalAge(&record, lifetime)))
	m.used.Store(int64(now))
	return m
}

// forProxyReply copies locators without the bits that only an ETR may set, and
// without those that would point into this host.
func forProxyReply(set lisp.Locators, overLoopback bool) lisp.Locators {
	var locators []lisp.Locator
	for l := range set.All() {
		l.Local = false
		l.Probed = false
		isLoopback := l.Addr.IsLoopback() || l.AltAddr.IsLoopback()
		if overLoopback || !isLoopback {
			locators = append(locators, l)
		}
	}
	return lisp.NewLocators(locators...)
}
