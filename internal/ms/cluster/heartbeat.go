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
	// cleanupDelay is how long a node must be dead before its keys are cleaned up. It is less than the
	// shortest lifetime of a registration, so there is nothing to delete sooner.
	cleanupDelay = 30 * time.Second
	// watchTimeout ends a session whose watch is silent. A working watch brings this node's own report every few seconds.
	watchTimeout = 20 * time.Second
)

// lagMeter times how long this node's reports take to come back through etcd and the watch.
type lagMeter struct {
	mu sync.Mutex
	// sent is when the report being timed was written, or zero if none is. revision is that of the report before it.
	sent     time.Time
	revision int64
	took     time.Duration
}

func (m *lagMeter) start(lastRevision int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sent.IsZero() {
		m.sent = time.Now()
		m.revision = lastRevision
	}
}

func (m *lagMeter) stop(revision int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.sent.IsZero() && revision > m.revision {
		m.took = time.Since(m.sent)
		m.sent = time.Time{}
	}
}

func (m *lagMeter) current() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sent.IsZero() {
		return m.took
	}
	return max(m.took, time.Since(m.sent))
}

func (s *session) reportOp() clientv3.Op {
	value, _ := json.Marshal(report{ // our own type
		Description: s.Describe(),
		Folder:      s.folder,
		Loaded:      (s.loaded.Load() || s.resumed) && !s.Loading(),
		Complete:    s.complete.Load(),
		Mappings:    s.DB.Snapshot().Len(),
		Lag:         s.lag.current(),
		Unpublished: s.queue.len(),
	})
	return clientv3.OpPut(nodesKey+s.settings.Node, string(value), clientv3.WithLease(s.lease))
}

// readName returns the revision and lease of this node's key, which an earlier session may have left.
func (s *session) readName() (revision int64, earlier clientv3.LeaseID, err error) {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	answer, err := s.etcd.Get(ctx, nodesKey+s.settings.Node)
	if err != nil {
		return 0, 0, s.etcd.explain(err)
	}
	for _, kv := range answer.Kvs {
		revision = kv.ModRevision
		earlier = clientv3.LeaseID(kv.Lease)
		var existing report
		err := json.Unmarshal(kv.Value, &existing)
		if err == nil && existing.Folder != s.folder {
			s.headStart = max(s.headStart, repairPatience)
			return 0, 0, fmt.Errorf("another running node is also named %s", s.settings.Node)
		}
	}
	return revision, earlier, nil
}

// acquireName writes this node's key on a new lease. It may take the key over from an earlier session of the same node.
func (s *session) acquireName() error {
	revision, earlier, err := s.readName()
	if err != nil {
		return err
	}
	s.letOthersGoFirst()
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	lease, err := s.etcd.Grant(ctx, leaseSeconds)
	if err != nil {
		return s.etcd.explain(err)
	}
	s.lease = lease.ID
	s.joinedAt, err = s.etcd.commit(ctx, []clientv3.Op{s.reportOp()}, unchangedSince(nodesKey+s.settings.Node, revision))
	if err == nil && earlier != clientv3.NoLease {
		// The earlier session may have held the lock for seeding.
		_, _ = s.etcd.Revoke(ctx, earlier) // if this fails, the lease expires
	}
	return err
}

// reportSoon has keepReporting write the next report at once.
func (s *session) reportSoon() {
	select {
	case s.reportWanted <- struct{}{}:
	default:
	}
}

// vouches reports whether a node has said during this session that etcd has all its state.
// An earlier report may have come back with a snapshot, and says nothing of the present.
func (s *session) vouches(member Member) bool {
	return member.Alive && member.Complete && member.revision > s.joinedAt
}

// keepReporting renews the lease and writes this node's report. It fails if etcd is unreachable,
// has been emptied, or has been restored from an older snapshot.
func (s *session) keepReporting() error {
	var last int64
	return s.every(reportInterval, s.reportWanted, func() error {
		ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
		defer cancel()
		if _, err := s.etcd.KeepAliveOnce(ctx, s.lease); err != nil {
			return fmt.Errorf("renewing this node's entry in etcd: %w", s.etcd.explain(err))
		}
		if s.loaded.Load() {
			s.lag.start(last)
		}
		// Check the keys that this node knows. After a restore, other nodes' writes soon raise etcd's revision again.
		intact := []clientv3.Cmp{s.holdsLease(), notBefore(nodesKey+s.settings.Node, last)}
		have := s.objects.applied.Load()
		if have != nil {
			intact = append(intact, notBefore(versionKey, have.revision))
		}
		revision, err := s.etcd.commit(ctx, []clientv3.Op{s.reportOp()}, intact...)
		switch {
		case errors.Is(err, errConflict):
			return errors.New("etcd has lost this node's entry, or gone back in time")
		case err == nil && s.watchStalled():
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
	_, _ = s.etcd.Revoke(ctx, s.lease) // if this fails, the lease expires
}

// loadMembers reads all nodes' reports, and marks the known nodes that have none as dead.
func (s *session) loadMembers(revision int64) error {
	present := map[string]bool{}
	err := s.etcd.scan(s.ctx, nodesKey, revision, func(page []*mvccpb.KeyValue) error {
		for _, kv := range page {
			member := s.recordReport(kv)
			present[member.Name] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, member := range s.members.list() {
		if !present[member.Name] {
			s.members.change(member.Name, (*Member).markDead)
		}
	}
	s.members.markLoaded()
	return nil
}

func (s *session) recordReport(kv *mvccpb.KeyValue) Member {
	name := strings.TrimPrefix(string(kv.Key), nodesKey)
	var r report
	err := json.Unmarshal(kv.Value, &r) // a deleted key has no value, and so fails
	if err == nil {
		s.members.change(name, func(m *Member) { m.markAlive(r, kv.ModRevision) })
	} else {
		s.members.change(name, (*Member).markDead)
	}
	return s.members.get(name)
}

// mirrorMember applies a node's report, or the end of its lease.
func (s *session) mirrorMember(kv *mvccpb.KeyValue) error {
	before := s.members.get(strings.TrimPrefix(string(kv.Key), nodesKey))
	member := s.recordReport(kv)
	switch {
	case member.Name == s.settings.Node && !member.Alive:
		// Someone may have deleted all keys. End the session before the watch deletes the registrations here too.
		return errEntryLost
	case member.Name == s.settings.Node:
		s.lag.stop(kv.ModRevision)
		return nil
	case before.Alive != member.Alive:
		s.Log.Info("a node of the cluster has come or gone", "node", member.Name, "alive", member.Alive)
	}
	if !before.Alive || s.mayAllowMore(member.Name) {
		// Some of its registrations may have expired, or been withdrawn or refused here meanwhile.
		delete(s.reconciled, member.Name)
	}
	if member.Alive && !member.Complete && s.complete.Load() {
		// It has begun a session, and waits for this node to vouch.
		s.reportSoon()
	}
	if !s.reconciled[member.Name] && (s.vouches(member) || !member.Alive) {
		return s.reconcile(member.Name, kv.ModRevision, member.Alive)
	}
	return nil
}

// cleanUpDeadNodes deletes a dead node's registrations from etcd once they have expired here.
// Otherwise the next session would import them again.
func (s *session) cleanUpDeadNodes() error {
	for _, member := range s.members.list() {
		finished := member.cleanedUp && member.keysLeft == 0
		if member.Alive || finished || time.Since(member.died) < cleanupDelay {
			continue
		}
		snapshot := s.DB.Snapshot()
		keysLeft := countHeardBy(snapshot, member.Name)
		if member.cleanedUp && keysLeft == member.keysLeft {
			continue
		}
		err := s.deleteExpired(member.Name, snapshot)
		if errors.Is(err, errConflict) {
			continue // the node is back
		}
		if err != nil {
			return err
		}
		s.members.change(member.Name, func(m *Member) {
			m.cleanedUp = !m.Alive
			m.keysLeft = keysLeft
		})
	}
	return nil
}

// deleteExpired deletes the keys of a node that a snapshot lacks, unless the node is back.
func (s *session) deleteExpired(node string, snapshot *mapdb.Snapshot) error {
	return s.etcd.scan(s.ctx, registrationsKey+node+"/", 0, func(page []*mvccpb.KeyValue) error {
		var ops []clientv3.Op
		for _, kv := range page {
			_, eid := parseKey(kv.Key)
			if eid.IsValid() && !snapshot.Get(eid).HeardBy(node) {
				ops = append(ops, clientv3.OpDelete(string(kv.Key)))
			}
		}
		return s.etcd.commitAll(s.ctx, ops, unchangedSince(nodesKey+node, 0))
	})
}
