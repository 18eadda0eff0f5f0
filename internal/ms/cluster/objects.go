package cluster

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/mapdb"
)

// stateTable holds the version of the objects that this node has, and the name of its data folder.
const stateTable mapdb.Table = "cluster"

// version names one state of all objects. It is written last with every change
// of them, and a change is made only against the version that it was checked with.
type version struct {
	// History is random, and tells this cluster's versions from another's.
	History    string `json:"history"`
	Generation uint64 `json:"generation"`
	// Restored marks a version that a node put back into an etcd that had lost it.
	Restored bool `json:"restored,omitempty"`
	audit.Actor
}

func (v version) encode() []byte {
	text, _ := json.Marshal(v) // our own type
	return text
}

func stateRow(db *mapdb.DB, key string) (value []byte, err error) {
	err = db.Scan(stateTable, []byte(key), func(k, v []byte) bool {
		if string(k) == key {
			value = bytes.Clone(v)
		}
		return false
	})
	return value, err
}

// folderName returns the data folder's random name, and makes one at the first call.
func folderName(db *mapdb.DB) (string, error) {
	const key = "folder"
	name, err := stateRow(db, key)
	if err != nil || name != nil {
		return string(name), err
	}
	name = []byte(rand.Text())
	return string(name), db.Update(time.Now(), func(tx *mapdb.Tx) error {
		tx.Put(stateTable, []byte(key), name)
		return nil
	})
}

// applied is the version in force here, and the revision of its key.
type applied struct {
	version
	revision int64
	// next is closed when a newer version has been applied.
	next chan struct{}
}

// objectMirror is this node's progress in following the cluster's objects.
type objectMirror struct {
	applied atomic.Pointer[applied]
	// pending holds rows until the version that commits them arrives. Only the watch goroutine uses it.
	pending catalog.Rows
}

func (m *objectMirror) collect(kvs []*mvccpb.KeyValue) {
	for _, kv := range kvs {
		m.pending[strings.TrimPrefix(string(kv.Key), objectsKey)] = kv.Value
	}
}

// storedVersion returns the version of the objects in the database. It is zero if the node has never joined.
func storedVersion(db *mapdb.DB) (version, error) {
	var v version
	row, err := stateRow(db, versionKey)
	if err != nil || row == nil {
		return v, err
	}
	if err := json.Unmarshal(row, &v); err != nil {
		return v, mapdb.ErrDamaged
	}
	return v, nil
}

// synchroniseObjects returns a revision at which etcd and this node have the same objects.
func (s *session) synchroniseObjects() (revision int64, err error) {
	ours, err := storedVersion(s.DB)
	if err != nil {
		return 0, err
	}
	theirs, rows, revision, err := s.readObjects()
	if err != nil {
		return 0, err
	}
	local := s.Catalog.Contents().Rows()
	etcdIsEmpty := theirs.revision == 0
	etcdIsOlder := theirs.History == ours.History && theirs.Generation < ours.Generation
	haveObjects := ours.History != "" || len(local) > 0
	joining := theirs.History != ours.History
	switch {
	case etcdIsEmpty && haveObjects, etcdIsOlder:
		err = s.refillEtcd(local, rows, ours, theirs)
	case joining && len(local) > 0:
		err = s.addOwnObjects(local, rows, theirs)
	default:
		if etcdIsEmpty {
			// Rows without a version come from a node that is still seeding. They apply when its version arrives.
			s.objects.pending = rows
			rows = nil
		}
		return revision, s.applyObjects(difference(local, rows), theirs, true)
	}
	if err != nil {
		return 0, err
	}
	// This node has written to etcd, so read the result.
	theirs, rows, revision, err = s.readObjects()
	if err != nil {
		return 0, err
	}
	if theirs.revision == 0 {
		return 0, errConflict
	}
	return revision, s.applyObjects(difference(local, rows), theirs, true)
}

// refillEtcd replaces the rows of an etcd that is empty or older by this node's, the skipped ones included.
func (s *session) refillEtcd(local, rows catalog.Rows, ours version, theirs *applied) error {
	s.Log.Warn("etcd lacks this node's objects, which are put there", "objects", len(local))
	all, err := skippedRows(s.DB)
	if err != nil {
		return err
	}
	maps.Copy(all, local)
	return s.seed(difference(rows, all), theirs.revision, version{
		History:    cmp.Or(ours.History, rand.Text()),
		Generation: ours.Generation,
		Restored:   ours.History != "",
	})
}

// readObjects returns etcd's version and rows, and the revision at which it read them.
func (s *session) readObjects() (v *applied, rows catalog.Rows, revision int64, err error) {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	answer, err := s.etcd.Get(ctx, versionKey)
	if err != nil {
		return nil, nil, 0, err
	}
	v = new(applied)
	if len(answer.Kvs) > 0 {
		v, err = decodeVersion(answer.Kvs[0])
		if err != nil {
			return nil, nil, 0, err
		}
	}
	all := objectMirror{pending: catalog.Rows{}}
	err = s.etcd.scan(s.ctx, objectsKey, answer.Header.Revision, func(page []*mvccpb.KeyValue) error {
		all.collect(page)
		return nil
	})
	return v, all.pending, answer.Header.Revision, err
}

func decodeVersion(kv *mvccpb.KeyValue) (*applied, error) {
	v := &applied{revision: kv.ModRevision}
	err := json.Unmarshal(kv.Value, &v.version)
	if err != nil || v.History == "" {
		return nil, errors.New("the key \"version\" in etcd was deleted, or cannot be read")
	}
	return v, nil
}

// difference returns the rows that turn one set into another. A nil row is a deletion.
func difference(from, to catalog.Rows) catalog.Rows {
	changes := catalog.Rows{}
	for key := range from {
		if to[key] == nil {
			changes[key] = nil
		}
	}
	for key, row := range to {
		if !bytes.Equal(from[key], row) {
			changes[key] = row
		}
	}
	return changes
}

// addOwnObjects adds the objects of a node that joins. If one of them clashes, the node does not join.
func (s *session) addOwnObjects(local, rows catalog.Rows, theirs *applied) error {
	added := catalog.Rows{}
	for key, row := range local {
		if rows[key] == nil {
			added[key] = row
		} else if !catalog.SameDocument(row, rows[key]) {
			return fmt.Errorf("cannot join: the cluster has another %s; start this node alone and delete or rename it", key)
		}
	}
	if err := s.Catalog.CheckRows(rows, time.Now()); err != nil {
		return fmt.Errorf("cannot join: the cluster's objects clash with this node's: %w", err)
	}
	return s.seed(added, theirs.revision, version{History: theirs.History, Generation: theirs.Generation + 1})
}

// seed writes any number of rows and then their version, while no other node may write.
func (s *session) seed(rows catalog.Rows, after int64, v version) error {
	lock := clientv3.OpPut(seedingKey, s.settings.Node, clientv3.WithLease(s.lease))
	unlocked := unchangedSince(seedingKey, 0)
	locked, err := s.etcd.commit(s.ctx, []clientv3.Op{lock}, unlocked, unchangedSince(versionKey, after))
	if err != nil {
		return fmt.Errorf("waiting to add this node's objects: %w", err)
	}
	if err := s.etcd.commitAll(s.ctx, operations(rows), unchangedSince(seedingKey, locked)); err != nil {
		return err
	}
	v.Actor = audit.Actor{Name: "node " + s.settings.Node}
	finish := []clientv3.Op{clientv3.OpDelete(seedingKey), set(versionKey, v.encode())}
	_, err = s.etcd.commit(s.ctx, finish, unchangedSince(seedingKey, locked))
	return err
}

func operations(rows catalog.Rows) (ops []clientv3.Op) {
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		ops = append(ops, set(objectsKey+key, rows[key]))
	}
	return ops
}

// commitObjects applies the pending rows, now that their version has arrived.
func (s *session) commitObjects(kv *mvccpb.KeyValue) error {
	v, err := decodeVersion(kv)
	if err != nil {
		return err
	}
	rows := s.objects.pending
	s.objects.pending = catalog.Rows{}
	return s.applyObjects(rows, v, false)
}

// applyObjects puts changed rows in force on this node. whole means that they come from comparing all objects,
// and not from one write, so they have no single author and replace the list of skipped objects.
func (s *session) applyObjects(rows catalog.Rows, v *applied, whole bool) error {
	by := v.Actor
	if whole {
		by = audit.Actor{Name: "cluster"}
	}
	skipped, err := s.Catalog.ApplyRows(rows, by, time.Now(), func(tx *mapdb.Tx, skipped map[string]error) {
		storeSkipped(tx, rows, skipped, whole)
		text := version{History: v.History, Generation: v.Generation}.encode()
		if v.revision != 0 && !bytes.Equal(text, tx.Row(stateTable, []byte(versionKey))) {
			tx.Put(stateTable, []byte(versionKey), text)
		}
	})
	if err != nil {
		return fmt.Errorf("applying the cluster's objects: %w", err)
	}
	s.mu.Lock()
	maps.DeleteFunc(s.skipped, func(key string, _ error) bool {
		_, changed := rows[key]
		return changed || whole
	})
	maps.Copy(s.skipped, skipped)
	s.mu.Unlock()
	for _, reason := range skipped {
		s.Log.Error("an object of the cluster is not in force on this node", "error", reason)
	}
	v.next = make(chan struct{})
	old := s.objects.applied.Swap(v)
	if old != nil {
		close(old.next)
	}
	return nil
}

// Leave forgets the cluster, for a server that starts without one. If the server joins again, it does so
// as a new node, so that the cluster does not overwrite the objects that were made here meanwhile.
func Leave(db *mapdb.DB) error {
	return db.Update(time.Now(), func(tx *mapdb.Tx) error {
		tx.Delete(stateTable, []byte(versionKey))
		storeSkipped(tx, nil, nil, true)
		return nil
	})
}
