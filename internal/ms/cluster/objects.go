package cluster

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/mapdb"
)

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

// applied is the version in force here, and the revision of its key.
type applied struct {
	version
	revision int64
	// at is when this node applied it.
	at time.Time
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

// etcdObjects is the objects as etcd has them at one revision.
type etcdObjects struct {
	lockState
	stored catalog.Rows
}

// synchroniseObjects returns a revision at which etcd and this node have the same objects.
func (s *session) synchroniseObjects() (revision int64, err error) {
	ours, err := storedVersion(s.DB)
	if err != nil {
		return 0, err
	}
	// Once this node has written to etcd, it reads the result and takes that.
	wrote := false
	for {
		state, err := s.awaitUnlocked(s.ctx)
		if err != nil {
			return 0, err
		}
		theirs, err := s.readObjects(state)
		if err != nil {
			return 0, err
		}
		local := s.Catalog.Contents().Rows()
		v := theirs.version
		etcdIsEmpty := v.revision == 0
		joining := v.History != ours.History
		etcdIsOlder := !joining && v.Generation < ours.Generation
		canUndo := etcdIsEmpty || !joining && v.Generation == ours.Generation
		haveObjects := ours.History != "" || len(local) > 0
		switch {
		case etcdIsEmpty && haveObjects, etcdIsOlder, theirs.abandoned && canUndo:
			err = s.refillEtcd(ours, theirs)
		case theirs.abandoned:
			return 0, fmt.Errorf("node %s stopped in the middle of a large change, "+
				"and a node that has the latest objects has yet to undo it", theirs.holder)
		case joining && len(local) > 0 && !wrote:
			err = s.addOwnObjects(local, theirs)
		case etcdIsEmpty:
			// Rows without a version apply when one arrives.
			s.objects.pending = theirs.stored
			return theirs.revision, s.applyObjects(nil, v, true)
		default:
			return theirs.revision, s.applyObjects(difference(local, join(theirs.stored)), v, true)
		}
		if err != nil && !errors.Is(err, errConflict) {
			return 0, err
		}
		wrote = err == nil
	}
}

// refillEtcd replaces the rows of an empty, older or half-written etcd by this node's, the skipped ones included.
func (s *session) refillEtcd(ours version, theirs *etcdObjects) error {
	all, err := skippedRows(s.DB)
	if err != nil {
		return err
	}
	maps.Copy(all, s.Catalog.Contents().Rows())
	s.Log.Warn("etcd lacks this node's objects, which are put there", "objects", len(all))
	onlyUndoing := theirs.version.Generation == ours.Generation && theirs.version.revision != 0
	return s.seed(theirs, split(all), version{
		History:    cmp.Or(ours.History, rand.Text()),
		Generation: ours.Generation,
		Restored:   ours.History != "" && !onlyUndoing,
	})
}

// readObjects returns etcd's rows as they were in a state.
func (s *session) readObjects(state lockState) (*etcdObjects, error) {
	all := objectMirror{pending: catalog.Rows{}}
	err := s.etcd.scan(s.ctx, objectsKey, state.revision, func(page []*mvccpb.KeyValue) error {
		all.collect(page)
		return nil
	})
	return &etcdObjects{state, all.pending}, err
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

// errCannotJoin is a failure that only the operator can end.
var errCannotJoin = errors.New("cannot join")

// addOwnObjects adds the objects of a node that joins. If one of them clashes, the node does not join.
func (s *session) addOwnObjects(local catalog.Rows, theirs *etcdObjects) error {
	rows := join(theirs.stored)
	added := catalog.Rows{}
	for key, row := range local {
		if rows[key] == nil {
			added[key] = row
		} else if !catalog.SameDocument(row, rows[key]) {
			return fmt.Errorf("%w: the cluster has another %s; start this node alone and delete or rename it",
				errCannotJoin, key)
		}
	}
	if err := s.Catalog.CheckRows(rows, time.Now()); err != nil {
		return fmt.Errorf("%w: the cluster's objects clash with this node's: %w", errCannotJoin, err)
	}
	all := maps.Clone(theirs.stored)
	maps.Copy(all, split(added))
	return s.seed(theirs, all, version{History: theirs.version.History, Generation: theirs.version.Generation + 1})
}

// commitObjects applies the pending rows, now that their version has arrived.
func (s *session) commitObjects(kv *mvccpb.KeyValue) error {
	v, err := decodeVersion(kv)
	if err != nil {
		return err
	}
	rows := join(s.objects.pending)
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
	v.at = time.Now()
	v.next = make(chan struct{})
	old := s.objects.applied.Swap(v)
	if old != nil {
		close(old.next)
	}
	return nil
}
