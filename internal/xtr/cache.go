package xtr

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
)

const (
	// maxPeersPerEntry bounds the locators of one mapping that are probed.
	maxPeersPerEntry = 32
	// maxWoken is how many locators may come into use between two ticks.
	maxWoken = 1024
)

// entry is a cached mapping.
type entry struct {
	lisp.Record
	origin                        origin
	installed, refreshAt, expires instant
	// versionSince is when this version was first cached.
	versionSince instant
	peers        []*peer
	// The times when a packet last used it, a Map-Request asked about it, and a probe named it.
	used, asked, probed atomic.Int64
	// solicited and contradicted are the doubts of those names.
	solicited, contradicted atomic.Bool
	// replaced means that it has left the cache.
	replaced atomic.Bool
}

func (e *entry) peer(a netip.Addr) *peer {
	for _, p := range e.peers {
		if p.addr == a {
			return p
		}
	}
	return nil
}

// touch notes that a packet used the entry. It writes at most once a second, so that
// cores do not contend for the entry's cache line.
func (e *entry) touch(now instant, woken chan<- *peer) {
	if now-instant(e.used.Load()) >= time.Second {
		e.used.Store(int64(now))
		for _, p := range e.peers {
			p.noteUse(e, now, woken)
		}
	}
}

// inherit keeps what a refresh does not change.
func (e *entry) inherit(old *entry) {
	if e.Version == old.Version {
		e.versionSince = old.versionSince
	}
	// The next packet touches the entry anew, which brings its locators to the prober.
	e.used.Store(min(old.used.Load(), int64(e.installed-time.Second)))
	e.probed.Store(old.probed.Load())
}

// Prefix, Expires and LastUsed make it a cache.Entry.
func (e *entry) Prefix() lisp.EID  { return e.EID }
func (e *entry) Expires() instant  { return e.expires }
func (e *entry) LastUsed() instant { return max(instant(e.used.Load()), e.installed) }

// mapCache is the map-cache with its locators. All but reading needs the router's mutex.
type mapCache struct {
	cache.Cache[*entry]
	peers map[netip.Addr]*peer
	// woken brings the prober the locators that packets have begun to use.
	woken chan *peer
}

func (c *mapCache) init() {
	c.peers = map[netip.Addr]*peer{}
	c.woken = make(chan *peer, maxWoken)
}

// install replaces what is known of the asked EID by the relevant records of a reply.
func (c *mapCache) install(asked lisp.EID, records []lisp.Record, from origin, now instant, limit int) {
	entries := make([]*entry, len(records))
	for i, record := range records {
		entries[i] = c.successor(record, from, now)
	}
	c.Install(asked, entries, now, limit)
}

// successor returns the entry that is to take the place of any for the record's prefix.
func (c *mapCache) successor(record lisp.Record, from origin, now instant) *entry {
	e := c.newEntry(record, from, now)
	item := c.Tree().Get(record.EID)
	if item != nil {
		old := item.Value
		e.inherit(old)
		// A subscription must not keep alive what no packet uses.
		if from == fromSubscription && instant(old.used.Load()) < old.installed && old.TTL > 0 && old.expires < e.expires {
			e.installed = old.installed
			e.refreshAt = old.refreshAt
			e.expires = old.expires
		}
	}
	return e
}

func (c *mapCache) newEntry(record lisp.Record, from origin, now instant) *entry {
	record.Locators = record.Locators.Clone()
	life := cache.Lifetime(record.TTL)
	e := &entry{Record: record, origin: from, installed: now, versionSince: now, expires: now + life}
	e.refreshAt = e.expires - min(life/4, time.Minute)
	e.asked.Store(int64(now))
	for l := range record.Locators.All() {
		for _, a := range [...]netip.Addr{l.Addr, l.AltAddr} {
			if !a.IsValid() || len(e.peers) == maxPeersPerEntry || e.peer(a) != nil {
				continue
			}
			p := c.peers[a]
			if p == nil {
				p = &peer{addr: a}
				c.peers[a] = p
			}
			p.entries++
			e.peers = append(e.peers, p)
		}
	}
	return e
}

func (c *mapCache) release(e *entry) {
	e.replaced.Store(true)
	for _, p := range e.peers {
		p.entries--
		if p.entries == 0 {
			delete(c.peers, p.addr)
		}
	}
}
