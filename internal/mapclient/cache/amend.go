package cache

import (
	"time"

	"github.com/lispms/lispms/internal/eidtree"
)

// Amend puts in an entry that came without its more-specifics, and keeps those that
// are cached. They are all known only if a live entry covers the prefix, or if it
// is a single address; otherwise it reports false.
func (c *Cache[E]) Amend(e E, now time.Duration, limit int) (amended bool) {
	c.update(func(txn *eidtree.Txn[E]) {
		covered := func() bool {
			item, _ := txn.Longest(e.Prefix())
			return item != nil && now < item.Value.Expires() || e.Prefix() == e.Prefix().First()
		}
		for covered() && txn.Len() >= max(limit, 1) && txn.Get(e.Prefix()) == nil {
			c.evict(txn, now)
		}
		if amended = covered(); amended {
			c.release(txn.Put(&eidtree.Item[E]{EID: e.Prefix(), Value: e}))
		}
	})
	return amended
}
