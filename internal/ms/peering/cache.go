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
	// maxCached is for each peer.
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

// Cached is part of server.Peers and relay.Peers.
func (r *Resolver) Cached(address lisp.EID, record *lisp.Record, now time.Time) bool {
	p, _ := r.owner(address)
	return p != nil && p.answer(address, record, now.Sub(r.epoch), 0)
}

// answer gives one record that hides no other. An entry counts until grace after
// its end, which is how one with a TTL of 0 serves those that waited for it.
func (p *peer) answer(address lisp.EID, record *lisp.Record, now, grace time.Duration) bool {
	tree := p.cache.Tree()
	item, mayNest := tree.Longest(address)
	if item == nil || now >= item.Value.expires+grace {
		return false
	}
	m, length := item.Value, max(item.EID.Bits(), record.EID.Bits())
	if mayNest {
		length = max(length, tree.Clearance(address))
	}
	if address.Family() == lisp.Name {
		length = min((length+7)&^7, address.Bits()-8) // whole characters, less the closing NUL
	}
	if now-m.LastUsed() > time.Second {
		m.used.Store(int64(now))
	}
	*record = lisp.Record{
		EID: address.Truncate(length), Encoding: record.Encoding, Locators: m.Locators, Version: m.Version, Action: m.Action,
		TTL: uint32((max(m.expires-now, 0) + time.Minute - 1) / time.Minute),
	}
	return true
}

// learn caches what records say about asked, as far as it lies within scope. It
// reports whether they said anything.
func (p *peer) learn(asked, scope lisp.EID, records []lisp.Record, from netip.Addr, now time.Duration) bool {
	records = cache.Relevant(records, asked)
	slices.SortStableFunc(records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	var entries []*mapping
	for _, record := range records {
		if record.EID.Contains(scope) {
			record.EID = scope
		}
		if m := newMapping(record, from, now); m != nil && scope.Contains(record.EID) {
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
	if record.Locators = forProxyReply(record.Locators, from.IsLoopback()); record.Locators.Len() > 0 {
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
		if l.Local, l.Probed = false, false; overLoopback || !l.Addr.IsLoopback() && !l.AltAddr.IsLoopback() {
			locators = append(locators, l)
		}
	}
	return lisp.NewLocators(locators...)
}
