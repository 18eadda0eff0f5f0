package cluster

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// keyOf returns the key of what a node says of a prefix.
func keyOf(kind, node string, eid lisp.EID) string { return kind + node + "/" + eid.String() }

// parseKey undoes keyOf. The EID is not valid if it cannot be read.
func parseKey(key []byte) (node string, eid lisp.EID) {
	_, rest, _ := strings.Cut(string(key), "/")
	node, text, _ := strings.Cut(rest, "/")
	if eid, _ = lisp.ParseEID(text); eid.String() != text || node == "" {
		return node, lisp.EID{}
	}
	return node, eid
}

// keepPublishing writes what has changed. What changes during one write shares the next.
func (s *session) keepPublishing() error {
	for {
		changed, retractions, overflowed := s.outbox.take(fanOut * fanOut)
		if overflowed {
			return errors.New("registrations change faster than etcd takes them")
		}
		var ops []clientv3.Op
		snapshot := s.DB.Snapshot()
		for _, eid := range changed {
			ops = append(ops, set(keyOf(claimsKey, s.settings.Node, eid), mapdb.AppendOwn(nil, snapshot.Get(eid))))
		}
		// A retraction only has to pass the others' watches.
		var sweep []clientv3.Op
		for eid, withdrawal := range retractions {
			ops = append(ops, set(keyOf(retractionsKey, s.settings.Node, eid), withdrawal))
			sweep = []clientv3.Op{clientv3.OpDelete(retractionsKey+s.settings.Node+"/", clientv3.WithPrefix())}
		}
		if err := errors.Join(s.etcd.commitAll(s.ctx, ops, s.enrolled()), s.etcd.commitAll(s.ctx, sweep)); err != nil {
			return err
		}
		s.published.Add(uint64(len(changed)))
		if s.outbox.len() == 0 && !s.complete.Swap(true) {
			// At once, since the others wait for it to list this node.
			if _, err := s.etcd.commit(s.ctx, []clientv3.Op{s.reportOp()}, s.enrolled()); err != nil {
				return err
			}
		}
		if len(ops) == 0 {
			select {
			case <-s.ctx.Done():
				return nil
			case <-s.outbox.wake:
			}
		}
	}
}

// heardBy returns the prefixes that have a registration from another node, or from this one ("").
func heardBy(snapshot *mapdb.Snapshot, node string) map[lisp.EID]struct{} {
	eids := map[lisp.EID]struct{}{}
	for m := range snapshot.From(lisp.EID{}) {
		if m.HeardBy(node) {
			eids[m.EID()] = struct{}{}
		}
	}
	return eids
}

func countHeardBy(snapshot *mapdb.Snapshot, node string) (n int) {
	for m := range snapshot.From(lisp.EID{}) {
		if m.HeardBy(node) {
			n++
		}
	}
	return n
}

// compareOwn puts in the outbox every prefix for which etcd does not have what this node heard.
func (s *session) compareOwn(revision int64) error {
	snapshot := s.DB.Snapshot()
	missing, found := heardBy(snapshot, ""), snapshot.Len()
	var own []byte
	err := s.etcd.scan(s.ctx, claimsKey+s.settings.Node+"/", revision, func(page []*mvccpb.KeyValue) error {
		found += len(page)
		for _, kv := range page {
			_, eid := parseKey(kv.Key)
			delete(missing, eid)
			if own = mapdb.AppendOwn(own[:0], snapshot.Get(eid)); eid.IsValid() && !bytes.Equal(own, kv.Value) {
				s.outbox.change(eid, found)
			}
		}
		return nil
	})
	for _, eid := range sortedEIDs(missing) {
		s.outbox.change(eid, found)
	}
	return err
}

// publishers returns the nodes that are known, or have registrations in etcd.
func (s *session) publishers(revision int64) (nodes []string, err error) {
	for _, member := range s.members.list() {
		nodes = append(nodes, member.Name)
	}
	for from := claimsKey; ; {
		ctx, cancel := context.WithTimeout(s.ctx, bulkTimeout)
		answer, err := s.etcd.Get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(claimsKey)), clientv3.WithRev(revision), clientv3.WithLimit(1))
		if cancel(); err != nil || len(answer.Kvs) == 0 {
			return nodes, err
		}
		node, _ := parseKey(answer.Kvs[0].Key)
		if from = clientv3.GetPrefixRangeEnd(claimsKey + node + "/"); !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
			s.members.change(node, (*Member).lose)
		}
	}
}

// reconcile imports a node's registrations. It removes those that etcd lacks only if
// the node says that etcd has all of them: an emptied etcd must not empty the table.
func (s *session) reconcile(node string, revision int64) error {
	member, stale := s.members.get(node), heardBy(s.DB.Snapshot(), node)
	err := s.etcd.scan(s.ctx, claimsKey+node+"/", revision, func(page []*mvccpb.KeyValue) error {
		for i := 0; len(stale) > 0 && i < len(page); i++ {
			_, eid := parseKey(page[i].Key)
			delete(stale, eid)
		}
		return s.mirrorClaims(page)
	})
	if err != nil || len(stale) > 0 && (!member.Alive || !member.Complete) {
		return err
	}
	var gone []*mvccpb.KeyValue
	for _, eid := range sortedEIDs(stale) {
		gone = append(gone, &mvccpb.KeyValue{Key: []byte(keyOf(claimsKey, node, eid))})
	}
	s.reconciled[node] = true
	return s.mirrorClaims(gone)
}

func (s *session) mirrorClaims(kvs []*mvccpb.KeyValue) error {
	return s.mirrorEach(kvs, func(tx *mapdb.Tx, node string, eid lisp.EID, value []byte) error {
		if node == s.settings.Node {
			return nil
		}
		displaced, err := tx.Import(node, eid, value)
		for _, r := range displaced {
			tx.OnCommit(func() { s.Displaced(eid, r) })
		}
		return err
	})
}

func (s *session) mirrorRetractions(kvs []*mvccpb.KeyValue) error {
	return s.mirrorEach(kvs, func(tx *mapdb.Tx, _ string, eid lisp.EID, value []byte) error {
		if len(value) == 0 {
			return nil
		}
		return tx.Retract(eid, value)
	})
}

// mirrorEach applies keys. One that cannot be read must not stop the rest for good.
func (s *session) mirrorEach(kvs []*mvccpb.KeyValue, apply func(tx *mapdb.Tx, node string, eid lisp.EID, value []byte) error) error {
	for batch := range slices.Chunk(kvs, eventsPerBatch) {
		unreadable := 0
		err := s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
			for _, kv := range batch {
				if node, eid := parseKey(kv.Key); !eid.IsValid() || apply(tx, node, eid, kv.Value) != nil {
					unreadable++
				}
			}
			return s.ctx.Err()
		})
		if err != nil {
			return err
		}
		if s.heard.Store(int64(time.Since(s.began))); unreadable > 0 && time.Since(s.warned) > complaintInterval {
			s.warned = time.Now()
			s.Log.Warn("registrations in etcd cannot be read, and are left out", "count", unreadable)
		}
	}
	return nil
}

func sortedEIDs(set map[lisp.EID]struct{}) []lisp.EID {
	return slices.SortedFunc(maps.Keys(set), lisp.EID.Compare)
}
