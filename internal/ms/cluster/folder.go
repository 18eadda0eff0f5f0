package cluster

import (
	"bytes"
	"crypto/rand"
	"strconv"
	"time"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/mapdb"
)

// stateTable holds what a node must remember of the cluster. docs/storage.md describes its rows.
const stateTable mapdb.Table = "cluster"

const (
	folderRow = "folder"
	// loadedRow is "false" until a new node has had the cluster's whole state once.
	loadedRow = "loaded"
)

func stateRow(db *mapdb.DB, key string) (value []byte, err error) {
	err = db.Scan(stateTable, []byte(key), func(k, v []byte) bool {
		if string(k) == key {
			value = bytes.Clone(v)
		}
		return false
	})
	return value, err
}

func storeLoaded(tx *mapdb.Tx, loaded bool) {
	tx.Put(stateTable, []byte(loadedRow), strconv.AppendBool(nil, loaded))
}

func meansLoading(row []byte) bool { return string(row) == "false" }

// Enrol prepares a data folder at its first start in a cluster. If it has never stored anything, it is a new node's,
// which must load before it answers. Any other has served routers, and goes on doing so.
func Enrol(db *mapdb.DB) error {
	return db.Update(time.Now(), func(tx *mapdb.Tx) error {
		if tx.Row(stateTable, []byte(folderRow)) == nil {
			tx.Put(stateTable, []byte(folderRow), []byte(rand.Text()))
		}
		if tx.Row(stateTable, []byte(loadedRow)) == nil {
			hasJoined := tx.Row(stateTable, []byte(versionKey)) != nil
			storeLoaded(tx, hasJoined || db.Snapshot().Revision() > 0 || catalog.AnyStored(tx))
		}
		return nil
	})
}

// Leave forgets the cluster, for a server that starts without one. If the server joins again, it does so
// as a new node, so that the cluster does not overwrite the objects that were made here meanwhile.
func Leave(db *mapdb.DB) error {
	return db.Update(time.Now(), func(tx *mapdb.Tx) error {
		tx.Delete(stateTable, []byte(versionKey))
		storeSkipped(tx, nil, nil, true)
		forgetMarks(tx)
		tx.Delete(stateTable, []byte(loadedRow))
		return nil
	})
}
