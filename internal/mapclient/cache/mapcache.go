// Package cache is a bounded cache of other systems' mappings, looked up by longest match.
//
// A reply for 10.0.0.0/8 also lists its more-specifics, such as 10.1.0.0/16. If the /16
// left the cache alone, its addresses would match the /8 and go to the wrong locators.
// Two rules prevent that:
//   - An expired entry stays, and counts as a miss, while a live entry covers it.
//   - Evicting an entry also evicts the entries that cover it.
package cache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	// evictionSample is how many entries an eviction chooses among.
	evictionSample = 16
	// sweepLength is how many entries one Sweep examines.
	sweepLength = 1024
)

// Entry is what is cached of a prefix. Its times are on the caller's clock.
type Entry interface {
	Prefix() lisp.EID
	Expires() time.Duration
	LastUsed() time.Duration
}

// Cache holds entries by prefix. The zero value is an empty cache. Any goroutine may call
// Tree and Lookup, which take no lock. The other methods are for one goroutine at a time.
type Cache[E Entry] struct {
	// Removed, if set, is told of each entry that leaves.
	Removed   func(E)
	Evictions uint64

	tree  atomic.Pointer[eidtree.Tree[E]]
	empty eidtree.Tree[E]
	// sweepFrom and evictFrom are where the next sweep and the next eviction begin in the tree.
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
	tree := c.tree.Load()
	if tree != nil {
		return tree
	}
	return &c.empty
}

// Lookup returns the live entry for an EID, or the zero E.
func (c *Cache[E]) Lookup(eid lisp.EID, now time.Duration) (entry E) {
	item, _ := c.Tree().Longest(eid)
	if item != nil && now < item.Value.Expires() {
		return item.Value
	}
	return entry
}

func (c *Cache[E]) update(change func(*eidtree.Txn[E])) {
	txn := c.Tree().Txn()
	change(txn)
	c.tree.Store(new(txn.Commit()))
}

func (c *Cache[E]) reportRemoved(item *eidtree.Item[E]) {
	if item != nil && c.Removed != nil {
		c.Removed(item.Value)
	}
}

// Install replaces what is cached for the asked EID by entries, which the caller makes from
// the Relevant records of a reply. With no entries it only removes.
func (c *Cache[E]) Install(asked lisp.EID, entries []E, now time.Duration, limit int) {
	scope := asked
	replyCoversScope := false
	for _, e := range entries {
		if e.Prefix().Contains(scope) {
			scope = e.Prefix()
			replyCoversScope = true
		}
	}
	c.update(func(txn *eidtree.Txn[E]) {
		var replaced []lisp.EID
		txn.Within(scope, func(item *eidtree.Item[E]) bool {
			replaced = append(replaced, item.EID)
			return true
		})
		for _, eid := range replaced {
			c.reportRemoved(txn.Delete(eid))
		}
		if len(replaced) > 0 && !replyCoversScope {
			// A wider entry would now match the addresses that the reply left out.
			c.removeCovering(txn, scope)
		}
		for txn.Len() > 0 && txn.Len()+len(entries) > limit {
			c.evict(txn, now)
		}
		for _, e := range entries {
			c.reportRemoved(txn.Put(&eidtree.Item[E]{EID: e.Prefix(), Value: e}))
		}
	})
}

// visitNext calls f for up to n entries, beginning at the cursor. It leaves the cursor at
// the next entry, or at the start of the tree once it has reached the end.
func visitNext[E Entry](tree *eidtree.Tree[E], cursor *lisp.EID, n int, f func(*eidtree.Item[E])) {
	from := *cursor
	*cursor = lisp.EID{}
	tree.From(from, func(item *eidtree.Item[E]) bool {
		if n == 0 {
			*cursor = item.EID
			return false
		}
		n--
		f(item)
		return true
	})
}

// evict removes the least recently used entry of a sample. Expired entries go first.
func (c *Cache[E]) evict(txn *eidtree.Txn[E], now time.Duration) {
	lastUse := func(e E) time.Duration {
		if now >= e.Expires() {
			return 0
		}
		return e.LastUsed()
	}
	var victim *eidtree.Item[E]
	visitNext(&txn.Tree, &c.evictFrom, evictionSample, func(item *eidtree.Item[E]) {
		if victim == nil || lastUse(item.Value) < lastUse(victim.Value) {
			victim = item
		}
	})
	if victim != nil {
		c.removeCovering(txn, victim.EID)
	}
}

// removeCovering removes the entry for a prefix and every entry that covers it.
func (c *Cache[E]) removeCovering(txn *eidtree.Txn[E], eid lisp.EID) {
	for {
		item, _ := txn.Longest(eid)
		if item == nil {
			return
		}
		c.reportRemoved(txn.Delete(item.EID))
		c.Evictions++
	}
}

// Sweep removes expired entries, a part of the tree at a time.
func (c *Cache[E]) Sweep(now time.Duration) {
	var expired []lisp.EID
	visitNext(c.Tree(), &c.sweepFrom, sweepLength, func(item *eidtree.Item[E]) {
		if now >= item.Value.Expires() && !c.coveredByLive(item.EID, now) {
			expired = append(expired, item.EID)
		}
	})
	if len(expired) > 0 {
		c.update(func(txn *eidtree.Txn[E]) {
			for _, eid := range expired {
				c.reportRemoved(txn.Delete(eid))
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
