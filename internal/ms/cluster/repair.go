package cluster

import (
	"bytes"
	"errors"
	"slices"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// After a restore, etcd has an old copy of a dead node's registrations. A new node would answer from it, and
// the dead node's replacement would take it over as its own. So a node that has a later copy repairs it:
//
//	claim    put the mark 0, since a half-written copy has no age
//	rows     as many transactions as the differences need
//	finish   put the mark of the later copy
//
// Each step fails once the dead node is back, or another node has claimed the repair.

// repair replaces the copy that etcd had at a revision by this node's, whose mark is ours.
func (s *session) repair(node string, revision int64, ours mark) error {
	err := s.writeCopy(node, revision, ours)
	if errors.Is(err, errConflict) {
		return nil // the watch brings the other's mark, and this node then compares again
	}
	return err
}

func (s *session) writeCopy(node string, revision int64, ours mark) error {
	key := marksKey + node
	stillDead := unchangedSince(nodesKey+node, 0)
	unclaimed := clientv3.Compare(clientv3.ModRevision(key), "<", revision+1)
	claimedAt, err := s.etcd.commit(s.ctx, []clientv3.Op{set(key, mark(0).encode())}, stillDead, unclaimed)
	if err != nil {
		return err
	}
	s.Log.Warn("etcd has an old copy of a dead node's registrations, which is replaced", "node", node)
	write := func(ops []clientv3.Op) error {
		return s.etcd.commitAll(s.ctx, ops, stillDead, unchangedSince(key, claimedAt))
	}
	snapshot := s.DB.Snapshot()
	missing := heardBy(snapshot, node)
	err = s.etcd.scan(s.ctx, registrationsKey+node+"/", claimedAt, func(page []*mvccpb.KeyValue) error {
		var ops []clientv3.Op
		for _, kv := range page {
			_, eid := parseKey(kv.Key)
			delete(missing, eid)
			held := mapdb.AppendHeardBy(nil, snapshot.Get(eid), node)
			if eid.IsValid() && !bytes.Equal(held, kv.Value) {
				ops = append(ops, set(string(kv.Key), held))
			}
		}
		return write(ops)
	})
	if err != nil {
		return err
	}
	for page := range slices.Chunk(sortedEIDs(missing), pageSize) {
		if err := write(copyOps(snapshot, node, page)); err != nil {
			return err
		}
	}
	return write([]clientv3.Op{set(key, ours.encode())})
}

// copyOps writes a snapshot's copy of what a node heard of some prefixes.
func copyOps(snapshot *mapdb.Snapshot, node string, eids []lisp.EID) (ops []clientv3.Op) {
	for _, eid := range eids {
		held := mapdb.AppendHeardBy(nil, snapshot.Get(eid), node)
		ops = append(ops, set(keyOf(registrationsKey, node, eid), held))
	}
	return ops
}

// followRepair takes a dead node's mark from the watch. The repaired copy may still be older than the one here.
func (s *session) followRepair(node string, kv *mvccpb.KeyValue) error {
	delete(s.reconciled, node)
	if parseMark(kv.Value) == 0 {
		return nil // it has only begun
	}
	return s.reconcile(node, kv.ModRevision, false)
}

// withoutRepairs leaves out the watch's events of a repair, which is judged as a whole by its mark.
func (s *session) withoutRepairs(kvs []*mvccpb.KeyValue) []*mvccpb.KeyValue {
	return slices.DeleteFunc(kvs, func(kv *mvccpb.KeyValue) bool {
		rest := bytes.TrimPrefix(kv.Key, []byte(registrationsKey))
		node, _, _ := bytes.Cut(rest, []byte("/"))
		return !s.reconciled[string(node)] && !s.members.get(string(node)).Alive
	})
}
