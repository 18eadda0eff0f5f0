package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// Seeding is a change of objects that takes several transactions. No node applies rows before their version
// arrives, so it is still whole or not at all:
//
//	lock     put "seeding", and "seeder" on the session's lease
//	rows     as many transactions as they need
//	finish   put "version", and delete both keys
//
// Nobody else writes or loads objects while "seeding" is there. If it outlasts "seeder", the writer has died.
// A node that has the last version on its disk then puts those rows back.

// lockPause is how often a node looks whether another has finished seeding.
const lockPause = 100 * time.Millisecond

// seeding is the lock, held by this session since a revision.
type seeding struct {
	*session
	since int64
	// damaged means that the lock was taken over from a dead writer, so the rows that were found must not be released.
	damaged bool
}

// lock returns errConflict if another node holds the lock, or a condition fails.
func (s *session) lock(conditions ...clientv3.Cmp) (seeding, error) {
	ops := []clientv3.Op{
		clientv3.OpPut(seedingKey, s.settings.Node),
		clientv3.OpPut(seederKey, s.settings.Node, clientv3.WithLease(s.lease)),
	}
	since, err := s.etcd.commit(s.ctx, ops, append(conditions, unchangedSince(seederKey, 0))...)
	if err != nil && !errors.Is(err, errConflict) {
		// The lock may be ours. The next session frees it, by ending this one's lease.
		s.end(err)
	}
	return seeding{session: s, since: since}, err
}

func (l seeding) held() clientv3.Cmp { return unchangedSince(seederKey, l.since) }

// unlock gives the lock up, in one transaction with some operations.
func (l seeding) unlock(with ...clientv3.Op) (revision int64, err error) {
	ops := slices.Concat(with, []clientv3.Op{clientv3.OpDelete(seedingKey), clientv3.OpDelete(seederKey)})
	revision, err = l.etcd.commit(l.ctx, ops, l.held())
	if err != nil {
		l.end(fmt.Errorf("finishing a change of objects: %w", err))
	}
	return revision, err
}

// put turns one set of stored rows into another. If that fails, it undoes what it wrote and
// gives the lock up, so that the other nodes need not wait.
func (l seeding) put(before, after catalog.Rows) error {
	err := l.etcd.commitAll(l.ctx, operations(storedDifference(before, after)), l.held())
	if err == nil {
		return nil
	}
	undoErr := l.etcd.commitAll(l.ctx, operations(storedDifference(after, before)), l.held())
	if undoErr == nil && !l.damaged {
		_, _ = l.unlock() // a failure ends the session
	} else {
		l.end(err)
	}
	return err
}

// seed replaces the objects that etcd was seen to have by others, under a version.
func (s *session) seed(theirs *etcdObjects, stored catalog.Rows, v version) error {
	l, err := s.lock(unchangedSince(versionKey, theirs.version.revision), unchangedSince(seedingKey, theirs.lockedAt))
	if err != nil {
		return err
	}
	l.damaged = theirs.abandoned
	if err := l.put(theirs.stored, stored); err != nil {
		return err
	}
	v.Actor = audit.Actor{Name: "node " + s.settings.Node}
	_, err = l.unlock(set(versionKey, v.encode()))
	return err
}

func operations(stored catalog.Rows) (ops []clientv3.Op) {
	for _, key := range slices.Sorted(maps.Keys(stored)) {
		ops = append(ops, set(objectsKey+key, stored[key]))
	}
	return ops
}

// lockState is what etcd says of the version and the lock, at one revision.
type lockState struct {
	version  *applied
	revision int64
	// lockedAt is the revision of the key "seeding", or 0. holder is its value.
	lockedAt  int64
	holder    string
	abandoned bool
}

func (s *session) readLock(ctx context.Context) (lockState, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	reads := []clientv3.Op{clientv3.OpGet(versionKey), clientv3.OpGet(seedingKey), clientv3.OpGet(seederKey)}
	answer, err := s.etcd.Txn(ctx).Then(reads...).Commit()
	if err != nil {
		return lockState{}, s.etcd.explain(err)
	}
	state := lockState{version: new(applied), revision: answer.Header.Revision}
	for _, kv := range answer.Responses[0].GetResponseRange().Kvs {
		state.version, err = decodeVersion(kv)
	}
	noSeeder := len(answer.Responses[2].GetResponseRange().Kvs) == 0
	for _, kv := range answer.Responses[1].GetResponseRange().Kvs {
		state.lockedAt = kv.ModRevision
		state.holder = string(kv.Value)
		// The first release writes no "seeder", and has "seeding" itself on its lease.
		state.abandoned = noSeeder && kv.Lease == 0
	}
	return state, err
}

// awaitUnlocked returns once no running node is seeding.
func (s *session) awaitUnlocked(ctx context.Context) (lockState, error) {
	for {
		state, err := s.readLock(ctx)
		if err != nil || state.lockedAt == 0 || state.abandoned {
			return state, err
		}
		select {
		case <-ctx.Done():
			return state, fmt.Errorf("node %s is still writing a large change", state.holder)
		case <-time.After(lockPause):
		}
	}
}

// undoAbandoned puts back the objects that a writer changed before it died, if there is one.
func (s *session) undoAbandoned() error {
	state, err := s.readLock(s.ctx)
	if err != nil || !state.abandoned {
		return err
	}
	theirs, err := s.readObjects(state)
	if err != nil {
		return err
	}
	// No version can follow this one while it is locked, so the catalog stays as it is.
	ours, err := s.await(s.ctx, state.version.revision)
	if err != nil {
		return err
	}
	err = s.refillEtcd(ours.version, theirs)
	if errors.Is(err, errConflict) {
		return nil
	}
	return err
}
