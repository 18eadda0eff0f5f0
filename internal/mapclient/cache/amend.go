package cache

import (
	"time"

	"github.com/lispms/lispms/internal/eidtree"
)

// Amend stores an entry that came without its more-specifics, as a published change does,
// and keeps the more-specifics that are cached. That is safe only if the cache has them all:
// a live entry covers the prefix, or the prefix is a single address. Otherwise Amend stores
// nothing and reports false.
func (c *Cache[E]) Amend(e E, now time.Duration, limit int) (amended bool) {
	c.update(func(txn *eidtree.Txn[E]) {
		moreSpecificsKnown := func() bool {
			item, _ := txn.Longest(e.Prefix())
			covered := item != nil && now < item.Value.Expires()
			singleAddress := e.Prefix() == e.Prefix().First()
			return covered || singleAddress
		}
		for moreSpecificsKnown() && txn.Len() >= max(limit, 1) && txn.Get(e.Prefix()) == nil {
			c.evict(txn, now)
		}
		amended = moreSpecificsKnown()
		if amended {
			c.reportRemoved(txn.Put(&eidtree.Item[E]{EID: e.Prefix(), Value: e}))
		}
	})
	return amended
}
