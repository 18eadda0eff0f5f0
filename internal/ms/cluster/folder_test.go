package cluster

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/mapdb"
)

func TestOnlyAFolderThatHasStoredNothingMustLoad(t *testing.T) {
	for _, c := range []struct {
		name       string
		table      mapdb.Table
		key, value string
		loading    bool
	}{
		{"the first release's, which never reached etcd", stateTable, "folder", "7PJP6GFVFP7QSAKA7FKWUT6KTC", true},
		{"the first release's, which was in a cluster", stateTable, "version", `{"history":"A","generation":1}`, false},
		{"a single server's", "sites", "x", "{}", false},
		{"a node's of an empty cluster", stateTable, "loaded", "true", false},
	} {
		db := check.Must(mapdb.Open(filepath.Join(t.TempDir(), "db"), time.Now()))
		check.NoError(t, db.Update(time.Now(), func(tx *mapdb.Tx) error {
			tx.Put(c.table, []byte(c.key), []byte(c.value))
			return nil
		}))
		check.NoError(t, Enrol(db))
		if meansLoading(check.Must(stateRow(db, loadedRow))) != c.loading {
			t.Errorf("%s: loading is not %t", c.name, c.loading)
		}
		check.NoError(t, db.Close())
	}
}
