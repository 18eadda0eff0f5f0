// Package cache is a bounded cache of other systems' mappings.
//
// A prefix must never hide a more-specific that came with it. So an expired entry
// stays, as a miss, for as long as a live one covers it, and an entry that is
// evicted takes those that cover it along.
package cache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	evictionSample = 16
	sweepLength    = 1024
)

// Entry is what is cached of a prefix. Its times are on the caller's clock.
type Entry interface {
	Prefix() lisp.EID
	Expires() time.Duration
	LastUsed() time.Duration
}

// Cache is ready when zero. Tree and Lookup take no lock; the rest is for one goroutine at a time.
type Cache[E Entry] struct {
	// Removed, if set, is told of each entry that leaves.
	Removed   func(E)
	Evictions uint64

	tree atomic.Pointer[eidtree.Tree[E]]
	none eidtree.Tree[E]
	// sweepFrom and evictFrom go round the tree.
	sweepFrom, evictFrom lisp.EID
}

// Lifetime turns a record's TTL into a time. RFC 9301 §5.4 leaves the largest to the receiver.
func Lifetime(minutes uint32) time.Duration {
	const week = 7 * 24 * 60
	return time.Duration(min(minutes, week)) * time.Minute
}

// Relevant keeps the records that overlap what was asked, and their more-specifics (RFC 9301 §5.5).
func Relevant(records []lisp.Record, asked lisp.EID) []lisp.Record {
	scope := asked
	for i := range records {
		if records[i].EID.Contains(scope) {
			scope = records[i].EID
		}
	}
	return slices.DeleteFunc(records, func(r lisp.Record) bool { return !scope.Contains(r.EID) })
}

// Tree returns all entries, the expired ones too.
func (c *Cache[E]) Tree() *eidtree.Tree[E] {
	if tree := c.tree.Load(); tree != nil {
		return tree
	}
	return &c.none
}

// Lookup returns the live entry for an EID, or the zero E.
func (c *Cache[E]) Lookup(eid lisp.EID, now time.Duration) (entry E) {
	if item, _ := c.Tree().Longest(eid); item != nil && now < item.Value.Expires() {
		return item.Value
	}
	return entry
}

func (c *Cache[E]) update(change func(*eidtree.Txn[E])) {
	txn := c.Tree().Txn()
	change(txn)
	c.tree.Store(new(txn.Commit()))
}

func (c *Cache[E]) release(item *eidtree.Item[E]) {
	if item != nil && c.Removed != nil {
		c.Removed(item.Value)
	}
}

// Install replaces what is known of the asked EID by the entries for the Relevant
// records of a reply. With none, it only forgets.
func (c *Cache[E]) Install(asked lisp.EID, entries []E, now time.Duration, limit int) {
	scope, covered := asked, false
	for _, e := range entries {
		if e.Prefix().Contains(scope) {
			scope, covered = e.Prefix(), true
		}
	}
	c.update(func(txn *eidtree.Txn[E]) {
		var replaced []lisp.EID
		txn.Within(scope, func(item *eidtree.Item[E]) bool {
			replaced = append(replaced, item.EID)
			return true
		})
		for _, eid := range replaced {
			c.release(txn.Delete(eid))
		}
		if len(replaced) > 0 && !covered {
			c.removeCovering(txn, scope) // they would answer for the part that the reply left out
		}
		for txn.Len() > 0 && txn.Len()+len(entries) > limit {
			c.evict(txn, now)
		}
		for _, e := range entries {
			c.release(txn.Put(&eidtree.Item[E]{EID: e.Prefix(), Value: e}))
		}
	})
}

// visit calls f for up to n entries from a cursor, which it moves on.
func visit[E Entry](tree *eidtree.Tree[E], cursor *lisp.EID, n int, f func(*eidtree.Item[E])) {
	from := *cursor
	*cursor = lisp.EID{}
	tree.From(from, func(item *eidtree.Item[E]) bool {
		if n--; n < 0 {
			*cursor = item.EID
			return false
		}
		f(item)
		return true
	})
}

// evict removes the least recently used of a sample.
func (c *Cache[E]) evict(txn *eidtree.Txn[E], now time.Duration) {
	worth := func(e E) time.Duration {
		if now >= e.Expires() {
			return 0
		}
		return e.LastUsed()
	}
	var victim *eidtree.Item[E]
	visit(&txn.Tree, &c.evictFrom, evictionSample, func(item *eidtree.Item[E]) {
		if victim == nil || worth(item.Value) < worth(victim.Value) {
			victim = item
		}
	})
	if victim != nil {
		c.removeCovering(txn, victim.EID)
	}
}

func (c *Cache[E]) removeCovering(txn *eidtree.Txn[E], eid lisp.EID) {
	for item, _ := txn.Longest(eid); item != nil; item, _ = txn.Longest(eid) {
		c.release(txn.Delete(item.EID))
		c.Evictions++
	}
}

// Sweep removes expired entries, a part of the tree at a time.
func (c *Cache[E]) Sweep(now time.Duration) {
	var expired []lisp.EID
	visit(c.Tree(), &c.sweepFrom, sweepLength, func(item *eidtree.Item[E]) {
		if now >= item.Value.Expires() && !c.coveredByLive(item.EID, now) {
			expired = append(expired, item.EID)
		}
	})
	if len(expired) > 0 {
		c.update(func(txn *eidtree.Txn[E]) {
			for _, eid := range expired {
				c.release(txn.Delete(eid))
			}
		})
	}
}

func (c *Cache[E]) coveredByLive(eid lisp.EID, now time.Duration) bool {
	for eid.Bits() > 0 {
		parent, _ := c.Tree().Longest(eid.Truncate(eid.Bits() - 1))
		if parent == nil {
			break
		}
		if now < parent.Value.Expires() {
			return true
		}
		eid = parent.EID
	}
	return false
}
