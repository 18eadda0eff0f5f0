package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/mapdb"
)

const (
	// shortAbsence is less than the shortest lifetime, so none of a dead node's registrations has expired in it.
	shortAbsence = 30 * time.Second
	// deafAfter is how long a watch may bring nothing, though this node reports every few seconds.
	deafAfter = 20 * time.Second
)

// echo times a node's reports on their way through etcd and its own watch.
type echo struct {
	mu sync.Mutex
	// sent is when the report that is awaited left, after the one at revision.
	sent     time.Time
	revision int64
	took     time.Duration
}

func (e *echo) leave(lastRevision int64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sent.IsZero() {
		e.sent, e.revision = time.Now(), lastRevision
	}
}

func (e *echo) arrive(revision int64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.sent.IsZero() && revision > e.revision {
		e.took, e.sent = time.Since(e.sent), time.Time{}
	}
}

func (e *echo) lag() time.Duration {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sent.IsZero() {
		return e.took
	}
	return max(e.took, time.Since(e.sent))
}

func (s *session) reportOp() clientv3.Op {
	value, _ := json.Marshal(report{ // our own type
		Description: s.Describe(), Folder: s.folder, Loaded: s.loaded.Load(), Complete: s.complete.Load(),
		Mappings: s.DB.Snapshot().Len(), Lag: s.echo.lag(), Unpublished: s.outbox.len(),
	})
	return clientv3.OpPut(nodesKey+s.settings.Node, string(value), clientv3.WithLease(s.lease))
}

// enrol takes the node's name, from its own last session if need be.
func (s *session) enrol() error {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	key := nodesKey + s.settings.Node
	answer, err := s.etcd.Get(ctx, key)
	if err != nil {
		return s.etcd.explain(err)
	}
	var revision int64
	for _, kv := range answer.Kvs {
		var holder report
		if revision = kv.ModRevision; json.Unmarshal(kv.Value, &holder) == nil && holder.Folder != s.folder {
			return fmt.Errorf("another running node is also named %s", s.settings.Node)
		}
	}
	lease, err := s.etcd.Grant(ctx, leaseSeconds)
	if err != nil {
		return s.etcd.explain(err)
	}
	s.lease = lease.ID
	_, err = s.etcd.commit(ctx, []clientv3.Op{s.reportOp()}, unchangedSince(key, revision))
	return err
}

// keepReporting also notices an etcd that is gone, emptied or set back.
func (s *session) keepReporting() error {
	var last int64
	return s.every(reportInterval, func() error {
		ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
		defer cancel()
		if _, err := s.etcd.KeepAliveOnce(ctx, s.lease); err != nil {
			return fmt.Errorf("renewing this node's entry in etcd: %w", s.etcd.explain(err))
		}
		if s.loaded.Load() {
			s.echo.leave(last)
		}
		// The revision alone would not show a restore: other nodes' writes soon raise it again.
		intact := []clientv3.Cmp{s.enrolled(), notBefore(nodesKey+s.settings.Node, last)}
		if have := s.objects.applied.Load(); have != nil {
			intact = append(intact, notBefore(versionKey, have.revision))
		}
		revision, err := s.etcd.commit(ctx, []clientv3.Op{s.reportOp()}, intact...)
		switch {
		case errors.Is(err, errOvertaken):
			return errors.New("etcd has lost this node's entry, or gone back in time")
		case err == nil && s.deaf():
			return errors.New("the watch on etcd has stalled")
		}
		last = revision
		return err
	})
}

// leave tells the others at once of a clean stop. The node's registrations stay for their lifetime.
func (s *session) leave(parent context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(parent), time.Second)
	defer cancel()
	_, _ = s.etcd.Revoke(ctx, s.lease) // or it runs out
}

func (s *session) loadMembers(revision int64) error {
	present := map[string]bool{}
	err := s.etcd.scan(s.ctx, nodesKey, revision, func(page []*mvccpb.KeyValue) error {
		for _, kv := range page {
			present[s.noteMember(kv).Name] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, member := range s.members.list() {
		if !present[member.Name] {
			s.members.change(member.Name, (*Member).lose)
		}
	}
	s.members.markHeard()
	return nil
}

func (s *session) noteMember(kv *mvccpb.KeyValue) Member {
	name := strings.TrimPrefix(string(kv.Key), nodesKey)
	var r report
	if json.Unmarshal(kv.Value, &r) == nil {
		s.members.change(name, func(m *Member) { m.hear(r) })
	} else {
		s.members.change(name, (*Member).lose)
	}
	return s.members.get(name)
}

// hearMember takes a node's report, or the end of its lease.
func (s *session) hearMember(kv *mvccpb.KeyValue) error {
	before := s.members.get(strings.TrimPrefix(string(kv.Key), nodesKey))
	member := s.noteMember(kv)
	switch {
	case member.Name == s.settings.Node && !member.Alive:
		// If all keys were deleted, the registrations come next, and must not be followed.
		return errors.New("etcd has lost this node's entry")
	case member.Name == s.settings.Node:
		s.echo.arrive(kv.ModRevision)
		return nil
	case before.Alive != member.Alive:
		s.Log.Info("a node of the cluster has come or gone", "node", member.Name, "alive", member.Alive)
	}
	if !before.Alive {
		// Some of its registrations may have expired or been withdrawn here meanwhile.
		delete(s.reconciled, member.Name)
	}
	if member.Alive && member.Complete && !s.reconciled[member.Name] {
		return s.reconcile(member.Name, kv.ModRevision)
	}
	return nil
}

// buryTheDead removes a dead node's registrations from etcd as they go here, or
// the next comparison would bring them back.
func (s *session) buryTheDead() error {
	for _, member := range s.members.list() {
		if member.Alive || member.swept && member.remains == 0 || time.Since(member.died) < shortAbsence {
			continue
		}
		snapshot := s.DB.Snapshot()
		remains := countHeardBy(snapshot, member.Name)
		if member.swept && remains == member.remains {
			continue
		}
		if err := s.sweep(member.Name, snapshot); err == nil {
			s.members.change(member.Name, func(m *Member) { m.swept, m.remains = !m.Alive, remains })
		} else if !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return nil
}

// sweep deletes the keys of a node that a snapshot lacks, unless the node is back.
func (s *session) sweep(node string, snapshot *mapdb.Snapshot) error {
	return s.etcd.scan(s.ctx, claimsKey+node+"/", 0, func(page []*mvccpb.KeyValue) error {
		var ops []clientv3.Op
		for _, kv := range page {
			if _, eid := parseKey(kv.Key); eid.IsValid() && !snapshot.Get(eid).HeardBy(node) {
				ops = append(ops, clientv3.OpDelete(string(kv.Key)))
			}
		}
		return s.etcd.commitAll(s.ctx, ops, unchangedSince(nodesKey+node, 0))
	})
}
