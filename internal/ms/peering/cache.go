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
}

func (m *mapping) Prefix() lisp.EID        { return m.EID }
func (m *mapping) Expires() time.Duration  { return m.expires }
func (m *mapping) LastUsed() time.Duration { return time.Duration(m.used.Load()) }

// Cached answers for an address from its peer's cache. It is part of server.Peers and relay.Peers.
func (r *Resolver) Cached(address lisp.EID, record *lisp.Record, now time.Time) bool {
	p, _ := r.owner(address)
	return p != nil && p.answer(address, record, now.Sub(r.epoch), 0)
}

// answer fills in record from the cache, and reports whether it could. On entry, record has the
// widest prefix that the answer may have. The answer is narrowed further so that it covers
// no cached more-specific. An entry is used until grace after it has expired.
func (p *peer) answer(address lisp.EID, record *lisp.Record, now, grace time.Duration) bool {
	tree := p.cache.Tree()
	item, mayNest := tree.Longest(address)
	if item == nil || now >= item.Value.expires+grace {
		return false
	}
	m := item.Value
	length := max(item.EID.Bits(), record.EID.Bits())
	if mayNest {
		length = max(length, tree.Clearance(address))
	}
	if address.Family() == lisp.Name {
		length = min((length+7)&^7, address.Bits()-8) // whole characters, less the closing NUL
	}
	// Writing at most once a second keeps the workers from contending for the entry.
	if now-m.LastUsed() > time.Second {
		m.used.Store(int64(now))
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
	return true
}

// learn caches the records that answer for asked, cut down to scope, which is what the
// peer may speak for. It reports whether any record was left.
func (p *peer) learn(asked, scope lisp.EID, records []lisp.Record, from netip.Addr, now time.Duration) bool {
	records = cache.Relevant(records, asked)
	slices.SortStableFunc(records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	var entries []*mapping
	for _, record := range records {
		if record.EID.Contains(scope) {
			record.EID = scope
		}
		m := newMapping(record, from, now)
		if m != nil && scope.Contains(record.EID) {
			entries = append(entries, m)
		}
	}
	if len(entries) > 0 {
		p.cache.Install(asked, entries, now, maxCached)
	}
	return len(entries) > 0
}

// newMapping returns nil for a record that is too large.
func newMapping(record lisp.Record, from netip.Addr, now time.Duration) *mapping {
	if record.Locators.Size() > mapdb.MaxLocatorBytes {
		return nil
	}
	record.Locators = forProxyReply(record.Locators, from.IsLoopback())
	if record.Locators.Len() > 0 {
		record.Action = lisp.NoAction
	}
	m := &mapping{Record: record, expires: now + cache.Lifetime(min(record.TTL, maxTTL))}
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
