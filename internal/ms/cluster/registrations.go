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

// keyOf returns the key of a node's registrations or withdrawal of a prefix.
func keyOf(kind, node string, eid lisp.EID) string { return kind + node + "/" + eid.String() }

// parseKey undoes keyOf. The EID is not valid if it cannot be read.
func parseKey(key []byte) (node string, eid lisp.EID) {
	_, rest, _ := strings.Cut(string(key), "/")
	node, text, _ := strings.Cut(rest, "/")
	eid, _ = lisp.ParseEID(text)
	if eid.String() != text || node == "" {
		return node, lisp.EID{}
	}
	return node, eid
}

// keepPublishing writes the queue to etcd. Changes that arrive during one write go together in the next.
func (s *session) keepPublishing() error {
	// etcd is complete once it has the differences, which come first. A busy node's queue may never be empty.
	differences := s.queue.len()
	for {
		changed, withdrawals, overflowed := s.queue.take(fanOut*fanOut - 1) // and the mark
		if overflowed {
			return errors.New("registrations change faster than etcd takes them")
		}
		var ops []clientv3.Op
		snapshot := s.DB.Snapshot()
		for _, eid := range changed {
			own := mapdb.AppendOwn(nil, snapshot.Get(eid))
			ops = append(ops, set(keyOf(registrationsKey, s.settings.Node, eid), own))
		}
		// The other nodes' watches see a withdrawal as soon as it is written, so it is deleted straight afterwards.
		var deletions []clientv3.Op
		for eid, withdrawal := range withdrawals {
			ops = append(ops, set(keyOf(withdrawalsKey, s.settings.Node, eid), withdrawal))
			deletions = []clientv3.Op{clientv3.OpDelete(withdrawalsKey+s.settings.Node+"/", clientv3.WithPrefix())}
		}
		var lead func() clientv3.Op
		if s.complete.Load() {
			lead = s.markOp
		}
		writeErr := s.etcd.commitEach(s.ctx, ops, lead, s.holdsLease())
		deleteErr := s.etcd.commitAll(s.ctx, deletions)
		if err := errors.Join(writeErr, deleteErr); err != nil {
			return explainLease(err)
		}
		s.published.Add(uint64(len(changed)))
		differences -= len(changed)
		if differences <= 0 && !s.complete.Load() {
			s.complete.Store(true)
			// Report at once, since the other nodes wait for this before they take etcd's copy.
			if _, err := s.etcd.commit(s.ctx, []clientv3.Op{s.reportOp(), s.markOp()}, s.holdsLease()); err != nil {
				return explainLease(err)
			}
		}
		if len(ops) == 0 {
			select {
			case <-s.ctx.Done():
				return nil
			case <-s.queue.wake:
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

// inherit takes over the registrations that this node heard before it lost its disk. They are live, and the other
// nodes would drop them as soon as this one said that it has none.
func (s *session) inherit(revision int64) error {
	return s.etcd.scan(s.ctx, registrationsKey+s.settings.Node+"/", revision, func(page []*mvccpb.KeyValue) error {
		return s.mirrorEach(page, func(tx *mapdb.Tx, _ string, eid lisp.EID, value []byte) error {
			if tx.Get(eid).HeardBy("") {
				return nil
			}
			_, err := tx.Import("", eid, value)
			return err
		})
	})
}

// queueDifferences queues every prefix whose registrations at this node differ from their copy in etcd.
func (s *session) queueDifferences(revision int64) error {
	snapshot := s.DB.Snapshot()
	missing := heardBy(snapshot, "")
	// The queue must have room for every prefix of the table and every key in etcd.
	room := snapshot.Len()
	var own []byte
	err := s.etcd.scan(s.ctx, registrationsKey+s.settings.Node+"/", revision, func(page []*mvccpb.KeyValue) error {
		room += len(page)
		for _, kv := range page {
			_, eid := parseKey(kv.Key)
			delete(missing, eid)
			own = mapdb.AppendOwn(own[:0], snapshot.Get(eid))
			if eid.IsValid() && !bytes.Equal(own, kv.Value) {
				s.queue.addChange(eid, room)
			}
		}
		return nil
	})
	for _, eid := range sortedEIDs(missing) {
		s.queue.addChange(eid, room)
	}
	return err
}

// publishers returns the nodes that are known, or have registrations in etcd.
func (s *session) publishers(revision int64) (nodes []string, err error) {
	for _, member := range s.members.list() {
		nodes = append(nodes, member.Name)
	}
	// Read one key of each node, and skip the rest of its keys.
	from := registrationsKey
	toEnd := clientv3.WithRange(clientv3.GetPrefixRangeEnd(registrationsKey))
	for {
		ctx, cancel := context.WithTimeout(s.ctx, bulkTimeout)
		answer, err := s.etcd.Get(ctx, from, toEnd, clientv3.WithRev(revision), clientv3.WithLimit(1))
		cancel()
		if err != nil || len(answer.Kvs) == 0 {
			return nodes, err
		}
		node, _ := parseKey(answer.Kvs[0].Key)
		from = clientv3.GetPrefixRangeEnd(registrationsKey + node + "/")
		if !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
			s.members.change(node, (*Member).markDead)
		}
	}
}

// reconcile makes this node's copy of another's registrations the same as etcd's, if that is news.
// It is if that node vouches for it, or if it has a later mark. Otherwise etcd may have been restored or emptied,
// and this node keeps what it has. Having never had a copy, it takes any.
func (s *session) reconcile(node string, revision int64, vouched bool) error {
	held, err := stateRow(s.DB, marksKey+node)
	if err != nil {
		return err
	}
	theirs, err := s.readMark(node, revision)
	if err != nil {
		return err
	}
	stale := heardBy(s.DB.Snapshot(), node)
	hadCopy := held != nil || len(stale) > 0
	ours := max(parseMark(held), s.unstoredMarks[node])
	if hadCopy && !vouched && theirs <= ours {
		switch {
		case s.members.get(node).Alive:
			// It brings etcd up to date itself.
		case theirs < ours:
			return s.repair(node, revision, ours)
		default:
			s.reconciled[node] = true
		}
		return nil
	}
	s.refused.forget(node)
	s.judged[node] = s.Catalog.Contents()
	err = s.etcd.scan(s.ctx, registrationsKey+node+"/", revision, func(page []*mvccpb.KeyValue) error {
		for i := 0; len(stale) > 0 && i < len(page); i++ {
			_, eid := parseKey(page[i].Key)
			delete(stale, eid)
		}
		return s.mirrorRegistrations(page)
	})
	if err != nil {
		return err
	}
	// A key without a value stands for a deleted one.
	var gone []*mvccpb.KeyValue
	for _, eid := range sortedEIDs(stale) {
		gone = append(gone, &mvccpb.KeyValue{Key: []byte(keyOf(registrationsKey, node, eid))})
	}
	if err := s.mirrorRegistrations(gone); err != nil {
		return err
	}
	s.reconciled[node] = true
	s.unstoredMarks[node] = theirs
	return s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
		s.storeMarks(tx)
		return nil
	})
}

func (s *session) mirrorRegistrations(kvs []*mvccpb.KeyValue) error {
	return s.mirrorEach(kvs, func(tx *mapdb.Tx, node string, eid lisp.EID, value []byte) error {
		if node == s.settings.Node {
			return nil
		}
		s.storeMarks(tx)
		s.refused.remove(node, eid)
		_, err := tx.Import(node, eid, value)
		return err
	})
}

func (s *session) mirrorWithdrawals(kvs []*mvccpb.KeyValue) error {
	return s.mirrorEach(kvs, func(tx *mapdb.Tx, _ string, eid lisp.EID, value []byte) error {
		if len(value) == 0 {
			return nil
		}
		return tx.Retract(eid, value)
	})
}

// applyFunc applies the value of one node's key for one prefix.
type applyFunc func(tx *mapdb.Tx, node string, eid lisp.EID, value []byte) error

// mirrorEach applies keys to the database. It skips a key that cannot be read, which would otherwise end every session.
func (s *session) mirrorEach(kvs []*mvccpb.KeyValue, apply applyFunc) error {
	for batch := range slices.Chunk(kvs, eventsPerBatch) {
		unreadable := 0
		err := s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
			for _, kv := range batch {
				node, eid := parseKey(kv.Key)
				if !eid.IsValid() {
					unreadable++
					continue
				}
				if err := apply(tx, node, eid, kv.Value); err != nil {
					unreadable++
				}
			}
			return s.ctx.Err()
		})
		if err != nil {
			return err
		}
		s.noteProgress()
		if unreadable > 0 && time.Since(s.warned) > logInterval {
			s.warned = time.Now()
			s.Log.Warn("registrations in etcd cannot be read, and are left out", "count", unreadable)
		}
	}
	return nil
}

func sortedEIDs(set map[lisp.EID]struct{}) []lisp.EID {
	return slices.SortedFunc(maps.Keys(set), lisp.EID.Compare)
}
