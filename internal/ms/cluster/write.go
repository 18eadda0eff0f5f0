package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// restorePause gives a node with newer objects the time to reach an etcd that was refilled.
const restorePause = 8 * time.Second

// Write is catalog.Write through etcd. It returns once the change is in force on this node.
func (c *Cluster) Write(by audit.Actor, batch catalog.Batch, _ time.Time) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	s := c.session.Load()
	if s == nil {
		return c.unavailable()
	}
	ctx, cancel := context.WithTimeout(s.ctx, 3*requestTimeout)
	defer cancel()
	for {
		err := s.write(ctx, by, batch)
		if !errors.Is(err, errConflict) {
			return err
		}
	}
}

// CatchUp returns once every change that any node has acknowledged is in force here.
func (c *Cluster) CatchUp() error {
	s := c.session.Load()
	if s == nil {
		return c.unavailable()
	}
	if _, err := s.latest(s.ctx); err != nil {
		return s.unreachable(err)
	}
	return nil
}

func (s *session) unreachable(err error) error {
	return fmt.Errorf("this node cannot reach the cluster: %w", s.etcd.explain(cmp.Or(context.Cause(s.ctx), err)))
}

// write makes one attempt. It returns errConflict if the caller should try again.
func (s *session) write(ctx context.Context, by audit.Actor, batch catalog.Batch) error {
	base, err := s.latest(ctx)
	if err != nil {
		return s.unreachable(err)
	}
	wait := restorePause - time.Since(s.began)
	if base.Restored && wait > 0 {
		return pause(ctx, wait)
	}
	rows, err := s.Catalog.Prepare(batch, time.Now())
	if err != nil || len(rows) == 0 {
		return err
	}
	if err := s.checkNoneSkipped(rows); err != nil {
		return err
	}
	next := version{History: cmp.Or(base.History, rand.Text()), Generation: base.Generation + 1, Actor: by}
	ops := append(operations(rows), set(versionKey, next.encode()))
	n := s.etcd.countFitting(ops)
	if n < len(ops) {
		return fmt.Errorf("%w: %d of its %d objects fit 1 MiB; send it in parts", catalog.ErrTooLarge, n, len(rows))
	}
	revision, err := s.etcd.commit(ctx, ops, unchangedSince(versionKey, base.revision), unchangedSince(seedingKey, 0))
	if errors.Is(err, errConflict) {
		return pause(ctx, 5*time.Millisecond)
	}
	if err == nil {
		_, err = s.await(ctx, revision)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", catalog.ErrUncertain, err)
	}
	return nil
}

// pause waits, and returns errConflict to ask for another attempt. That attempt fails if ctx has ended.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return errConflict
}

// latest returns once this node has the version that etcd has.
func (s *session) latest(ctx context.Context) (*applied, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answer, err := s.etcd.Get(ctx, versionKey)
	if err != nil || len(answer.Kvs) == 0 {
		return s.objects.applied.Load(), err
	}
	return s.await(ctx, answer.Kvs[0].ModRevision)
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
