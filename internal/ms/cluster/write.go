package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// restorePause gives a node with newer objects the time to reach an etcd that was refilled. It counts
// from the refill and not from the session's start, since that node may have been waiting for the lock.
const restorePause = 8 * time.Second

// writeTimeout lets a write wait for another node's large one, within the minute that the API gives a request.
const writeTimeout = 50 * time.Second

// readAttempts outlasts a silent member: one read times out, the next ends with its session, and the third is answered.
const readAttempts = 3

// Write is catalog.Write through etcd. It returns once the change is in force on this node.
func (c *Cluster) Write(by audit.Actor, batch catalog.Batch, _ time.Time) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	s, err := c.currentSession()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.ctx, writeTimeout)
	defer cancel()
	// The error alone cannot end this, since a conflict may also be why the session has ended.
	for ctx.Err() == nil {
		err := s.write(ctx, by, batch)
		if !errors.Is(err, errConflict) {
			return err
		}
	}
	return s.unreachable(ctx.Err())
}

// CatchUp returns once every change that any node has acknowledged is in force here.
func (c *Cluster) CatchUp() error {
	s, state, err := c.answeringSession()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(s.ctx, bulkTimeout)
	defer cancel()
	if _, err := s.await(ctx, state.version.revision); err != nil {
		return s.unreachable(err)
	}
	return nil
}

// answeringSession returns a session whose member of etcd has just answered, and that answer. A member shows
// only after some seconds that it has lost its quorum, so a failed read is repeated, perhaps in the next session.
func (c *Cluster) answeringSession() (*session, lockState, error) {
	for attempt := 1; ; attempt++ {
		s, err := c.currentSession()
		if err != nil {
			return nil, lockState{}, err
		}
		state, err := s.readLock(s.ctx)
		if err == nil {
			return s, state, nil
		}
		if attempt == readAttempts {
			return nil, lockState{}, s.unreachable(err)
		}
	}
}

func (s *session) unreachable(err error) error {
	return fmt.Errorf("this node cannot reach the cluster: %w", s.etcd.explain(cmp.Or(context.Cause(s.ctx), err)))
}

// change is a batch that has been checked against one version.
type change struct {
	base *applied
	// before and after are the rows that it touches, as etcd stores them.
	before, after catalog.Rows
}

func (s *session) prepare(base *applied, batch catalog.Batch) (change, error) {
	before, after, err := s.Catalog.Prepare(batch, time.Now())
	if err == nil {
		err = s.checkNoneSkipped(after)
	}
	return change{base, split(before), split(after)}, err
}

func (c change) versionOp(by audit.Actor) clientv3.Op {
	next := version{History: cmp.Or(c.base.History, rand.Text()), Generation: c.base.Generation + 1, Actor: by}
	return set(versionKey, next.encode())
}

// write makes one attempt. It returns errConflict if the caller should try again.
func (s *session) write(ctx context.Context, by audit.Actor, batch catalog.Batch) error {
	base, err := s.latest(ctx)
	if err != nil {
		return s.unreachable(err)
	}
	wait := restorePause - time.Since(base.at)
	if base.Restored && wait > 0 {
		return pause(ctx, wait)
	}
	c, err := s.prepare(base, batch)
	if err != nil || len(c.after) == 0 || batch.DryRun {
		return err
	}
	ops := append(operations(storedDifference(c.before, c.after)), c.versionOp(by))
	if s.etcd.countFitting(ops) < len(ops) {
		return s.writeLarge(ctx, by, batch, c)
	}
	revision, err := s.etcd.commit(ctx, ops, unchangedSince(versionKey, base.revision), unchangedSince(seedingKey, 0))
	switch {
	case errors.Is(err, errConflict):
		return pause(ctx, 5*time.Millisecond)
	case isTooLarge(err):
		return s.writeLarge(ctx, by, batch, c)
	}
	return s.confirm(ctx, revision, err)
}

// writeLarge is write for a change that no single transaction holds.
func (s *session) writeLarge(ctx context.Context, by audit.Actor, batch catalog.Batch, c change) error {
	l, err := s.lock(unchangedSince(seedingKey, 0))
	if err != nil {
		return err
	}
	// The check takes long, so small writes could overtake it for ever. Under the lock they cannot.
	state, err := s.readLock(ctx)
	if err == nil && state.version.revision != c.base.revision {
		var base *applied
		base, err = s.await(ctx, state.version.revision)
		if err == nil {
			c, err = s.prepare(base, batch)
		}
	}
	if err != nil {
		_, _ = l.unlock() // a failure ends the session
		return err
	}
	if err := l.put(c.before, c.after); err != nil {
		return err
	}
	revision, err := l.unlock(c.versionOp(by))
	return s.confirm(ctx, revision, err)
}

// confirm takes the result of writing a version, and waits until that is in force here.
func (s *session) confirm(ctx context.Context, revision int64, err error) error {
	if err == nil {
		_, err = s.await(ctx, revision)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", catalog.ErrUncertain, err)
	}
	return nil
}

// pause waits, and returns errConflict to ask for another attempt.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return errConflict
}

// latest returns once no node is seeding, and this one has the version that etcd has.
func (s *session) latest(ctx context.Context) (*applied, error) {
	state, err := s.awaitUnlocked(ctx)
	if err == nil && state.abandoned {
		err = s.undoAbandoned()
	}
	if err != nil {
		return nil, err
	}
	return s.await(ctx, state.version.revision)
}

// await returns once this node has applied the version written at a revision, or a later one.
func (s *session) await(ctx context.Context, revision int64) (*applied, error) {
	for {
		have := s.objects.applied.Load()
		if have.revision >= revision {
			return have, nil
		}
		select {
		case <-have.next:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
