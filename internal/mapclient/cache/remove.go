package cache

import (
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// Remove removes the entries within a prefix and those that cover it, and returns how many there were.
func (c *Cache[E]) Remove(prefix lisp.EID) (removed int) {
	before := c.Tree()
	c.update(func(txn *eidtree.Txn[E]) {
		before.Within(prefix, func(item *eidtree.Item[E]) bool {
			c.reportRemoved(txn.Delete(item.EID))
			return true
		})
		c.removeCovering(txn, prefix)
	})
	return before.Len() - c.Tree().Len()
}
