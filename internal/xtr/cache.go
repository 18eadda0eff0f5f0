package xtr

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	// maxPeersPerEntry bounds the locators of one mapping that are probed.
	maxPeersPerEntry = 32
	evictionSample   = 16
	sweepPerTick     = 1024
)

// entry is a cached mapping.
type entry struct {
	lisp.Record
	origin                        origin
	installed, refreshAt, expires instant
	// versionSince is when this version was first cached.
	versionSince instant
	peers        []*peer
	used         atomic.Int64
}

func (e *entry) peer(a netip.Addr) *peer {
	for _, p := range e.peers {
		if p.addr == a {
			return p
		}
	}
	return nil
}

// touch notes a use, at most once a second so that cores do not fight over the entry.
func (e *entry) touch(now instant) {
	if now-instant(e.used.Load()) >= time.Second {
		e.used.Store(int64(now))
		for _, p := range e.peers {
			p.user.Store(e)
		}
	}
}

// inherit keeps what a refresh does not change.
func (e *entry) inherit(old *entry) {
	if e.Version == old.Version {
		e.versionSince = old.versionSince
	}
	e.touch(instant(old.used.Load()))
}

// cache is the map-cache. A prefix must never hide a more-specific that came with
// it, so an expired entry stays, as a miss, for as long as a live one covers it.
// All but lookup need the router's mutex.
type cache struct {
	tree      atomic.Pointer[eidtree.Tree[*entry]]
	peers     map[netip.Addr]*peer
	evictions uint64
	// sweepFrom and evictFrom go round the tree.
	sweepFrom, evictFrom lisp.EID
}

type cacheTxn = eidtree.Txn[*entry]

func (c *cache) init() {
	c.tree.Store(&eidtree.Tree[*entry]{})
	c.peers = map[netip.Addr]*peer{}
}

// lookup returns the live entry for an EID, or nil.
func (c *cache) lookup(eid lisp.EID, now instant) *entry {
	if item, _ := c.tree.Load().Longest(eid); item != nil && now < item.Value.expires {
		return item.Value
	}
	return nil
}

func (c *cache) update(change func(*cacheTxn)) {
	txn := c.tree.Load().Txn()
	change(txn)
	tree := txn.Commit()
	c.tree.Store(&tree)
}

// relevant keeps the records that overlap what was asked, and their more-specifics (RFC 9301 §5.5).
func relevant(records []lisp.Record, asked lisp.EID) []lisp.Record {
	scope := asked
	for i := range records {
		if records[i].EID.Contains(scope) {
			scope = records[i].EID
		}
	}
	return slices.DeleteFunc(records, func(r lisp.Record) bool { return !scope.Contains(r.EID) })
}

// install replaces what is known of the asked EID by the relevant records of a reply.
func (c *cache) install(asked lisp.EID, records []lisp.Record, from origin, now instant, limit int) {
	slices.SortStableFunc(records, func(a, b lisp.Record) int { return a.EID.Compare(b.EID) })
	entries := make([]*entry, len(records))
	for i, record := range records {
		entries[i] = c.newEntry(record, from, now)
		if old := c.tree.Load().Get(record.EID); old != nil {
			entries[i].inherit(old.Value)
		}
	}
	c.update(func(txn *cacheTxn) {
		scope := asked
		if records[0].EID.Contains(asked) {
			scope = records[0].EID
		}
		var replaced []lisp.EID
		txn.Within(scope, func(item *eidtree.Item[*entry]) bool {
			replaced = append(replaced, item.EID)
			return true
		})
		for _, eid := range replaced {
			c.release(txn.Delete(eid))
		}
		if len(replaced) > 0 && scope != records[0].EID {
			c.removeCovering(txn, scope) // they would answer for the part that the reply left out
		}
		for txn.Len() > 0 && txn.Len()+len(entries) > limit {
			c.evict(txn, now)
		}
		for _, e := range entries {
			c.release(txn.Put(&eidtree.Item[*entry]{EID: e.EID, Value: e}))
		}
	})
}

func (c *cache) newEntry(record lisp.Record, from origin, now instant) *entry {
	record.Locators = record.Locators.Clone()
	life := lifetime(record.TTL)
	e := &entry{Record: record, origin: from, installed: now, versionSince: now, expires: now + life, refreshAt: now + life - min(life/4, time.Minute)}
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

func (c *cache) release(item *eidtree.Item[*entry]) {
	if item == nil {
		return
	}
	for _, p := range item.Value.peers {
		if p.entries--; p.entries == 0 {
			delete(c.peers, p.addr)
		}
	}
}

// visit calls f for up to n entries from a cursor, which it moves on.
func visit(tree *eidtree.Tree[*entry], cursor *lisp.EID, n int, f func(*entry)) {
	from := *cursor
	*cursor = lisp.EID{}
	tree.From(from, func(item *eidtree.Item[*entry]) bool {
		if n--; n < 0 {
			*cursor = item.EID
			return false
		}
		f(item.Value)
		return true
	})
}

// evict removes the least recently used of a sample, and the entries that would then hide it.
func (c *cache) evict(txn *cacheTxn, now instant) {
	worth := func(e *entry) instant {
		if now >= e.expires {
			return 0
		}
		return max(instant(e.used.Load()), e.installed)
	}
	var victim *entry
	visit(&txn.Tree, &c.evictFrom, evictionSample, func(e *entry) {
		if victim == nil || worth(e) < worth(victim) {
			victim = e
		}
	})
	if victim != nil {
		c.removeCovering(txn, victim.EID)
	}
}

func (c *cache) removeCovering(txn *cacheTxn, eid lisp.EID) {
	for item, _ := txn.Longest(eid); item != nil; item, _ = txn.Longest(eid) {
		c.release(txn.Delete(item.EID))
		c.evictions++
	}
}

// sweep removes expired entries, a part of the tree at a time.
func (c *cache) sweep(now instant) {
	tree := c.tree.Load()
	var expired []lisp.EID
	visit(tree, &c.sweepFrom, sweepPerTick, func(e *entry) {
		if now >= e.expires && !coveredByLive(tree, e.EID, now) {
			expired = append(expired, e.EID)
		}
	})
	if len(expired) > 0 {
		c.update(func(txn *cacheTxn) {
			for _, eid := range expired {
				c.release(txn.Delete(eid))
			}
		})
	}
}

func coveredByLive(tree *eidtree.Tree[*entry], eid lisp.EID, now instant) bool {
	for eid.Bits() > 0 {
		parent, _ := tree.Longest(eid.Truncate(eid.Bits() - 1))
		if parent == nil {
			break
		}
		if now < parent.Value.expires {
			return true
		}
		eid = parent.EID
	}
	return false
}
