package cluster

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/mapdb"
)

// skippedPrefix starts the rows of stateTable that hold the cluster's objects which are
// not in force here. Without them this node would refill an emptied etcd with too few.
const skippedPrefix = "skipped/"

func collectSkipped(into catalog.Rows) func(key, value []byte) bool {
	return func(key, value []byte) bool {
		row, found := strings.CutPrefix(string(key), skippedPrefix)
		if found {
			into[row] = bytes.Clone(value)
		}
		return found
	}
}

func skippedRows(db *mapdb.DB) (catalog.Rows, error) {
	rows := catalog.Rows{}
	err := db.Scan(stateTable, []byte(skippedPrefix), collectSkipped(rows))
	return rows, err
}

// storeSkipped stores the changed rows that were skipped, and deletes those that no longer are.
// With whole, it also deletes the stored rows that are not among the changed ones.
func storeSkipped(tx *mapdb.Tx, rows catalog.Rows, skipped map[string]error, whole bool) {
	kept := catalog.Rows{}
	tx.Scan(stateTable, []byte(skippedPrefix), collectSkipped(kept))
	for row := range kept {
		_, changed := rows[row]
		if (changed || whole) && skipped[row] == nil {
			tx.Delete(stateTable, []byte(skippedPrefix+row))
		}
	}
	for row := range skipped {
		if !bytes.Equal(kept[row], rows[row]) {
			tx.Put(stateTable, []byte(skippedPrefix+row), rows[row])
		}
	}
}

// checkNoneSkipped refuses to store an object while one of its kind is skipped here:
// this node would not see that the two clash.
func (c *Cluster) checkNoneSkipped(rows catalog.Rows) error {
	stored := map[string]bool{}
	for row, value := range rows {
		kind, _, _ := strings.Cut(row, "/")
		stored[kind] = stored[kind] || value != nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for row := range c.skipped {
		kind, _, _ := strings.Cut(row, "/")
		if stored[kind] {
			return fmt.Errorf("the cluster's %s clashes with this node's configuration file; "+
				"end the clash, or use another node", row)
		}
	}
	return nil
}
