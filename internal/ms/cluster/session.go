package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/catalog"
)

const (
	// leaseSeconds is how long after its last word a node counts as dead.
	leaseSeconds   = 10
	reportInterval = 2 * time.Second
	// eventsPerBatch bounds how long the mirror holds the database's lock.
	eventsPerBatch = 4096
)

// session is one unbroken link to etcd.
type session struct {
	*Cluster
	etcd  store
	ctx   context.Context
	end   context.CancelCauseFunc
	lease clientv3.LeaseID
	began time.Time

	// loaded means that this node has etcd's state, and complete that etcd has this node's.
	loaded, complete atomic.Bool
	objects          objectMirror
	echo             echo
	// heard is when, after began, the watch last made progress.
	heard  atomic.Int64
	warned time.Time
	// reconciled holds the nodes whose registrations here are exactly those in etcd. It is the watch's.
	reconciled map[string]bool
}

// runSession returns why the session ended.
func (c *Cluster) runSession(parent context.Context, inStep func()) error {
	s := &session{Cluster: c, began: time.Now(), reconciled: map[string]bool{}}
	s.objects.pending = catalog.Rows{}
	s.ctx, s.end = context.WithCancelCause(parent)
	defer s.end(nil)
	var err error
	if s.etcd, err = dial(parent, c.settings); err != nil {
		return fmt.Errorf("connecting to etcd: %w", err)
	}
	defer s.etcd.Close()
	if err := s.enrol(); err != nil {
		return err
	}
	var loops sync.WaitGroup
	start := func(loop func() error) { loops.Go(func() { s.end(loop()) }) }
	start(s.keepReporting)
	start(func() error {
		revision, err := s.synchronise()
		if err != nil {
			return err
		}
		s.heard.Store(int64(time.Since(s.began)))
		s.loaded.Store(true)
		start(s.keepPublishing)
		start(s.keepHouse)
		start(func() error { return s.follow(revision) })
		c.session.Store(s)
		c.synchronisations.Add(1)
		inStep()
		<-s.ctx.Done()
		return nil
	})
	<-s.ctx.Done()
	c.session.Store(nil)
	loops.Wait()
	c.session.Store(nil)
	c.outbox.close()
	if parent.Err() != nil {
		s.leave(parent)
	}
	return context.Cause(s.ctx)
}

// synchronise makes both sides hold what they should at one revision, which it returns.
func (s *session) synchronise() (revision int64, err error) {
	if revision, err = s.synchroniseObjects(); err != nil {
		return 0, err
	}
	if err := s.loadMembers(revision); err != nil {
		return 0, err
	}
	s.outbox.open()
	if err := s.compareOwn(revision); err != nil {
		return 0, err
	}
	nodes, err := s.publishers(revision)
	for _, node := range nodes {
		if err == nil && node != s.settings.Node {
			err = s.reconcile(node, revision)
		}
	}
	if err != nil {
		return 0, err
	}
	return revision, s.etcd.scan(s.ctx, usageKey, revision, s.mirrorUsage)
}

// follow applies what happens after a revision.
func (s *session) follow(revision int64) error {
	for answer := range s.etcd.Watch(clientv3.WithRequireLeader(s.ctx), "", clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
		if err := answer.Err(); err != nil {
			return fmt.Errorf("watching etcd: %w", err)
		}
		for events := answer.Events; len(events) > 0; {
			n, err := s.apply(events)
			if err != nil {
				return err
			}
			events = events[n:]
			s.heard.Store(int64(time.Since(s.began)))
		}
	}
	return errors.New("etcd ended the watch")
}

// apply takes the first events, as far as they are of one kind. A deleted key has no value.
func (s *session) apply(events []*clientv3.Event) (taken int, err error) {
	first := events[0].Kv
	kind, _, _ := strings.Cut(string(first.Key), "/")
	var run []*mvccpb.KeyValue
	for _, event := range events[:min(len(events), eventsPerBatch)] {
		if key := string(event.Kv.Key); len(run) > 0 && !strings.HasPrefix(key, kind+"/") {
			break
		}
		run = append(run, event.Kv)
	}
	switch kind + "/" {
	case claimsKey:
		err = s.mirrorClaims(run)
	case retractionsKey:
		err = s.mirrorRetractions(run)
	case usageKey:
		err = s.mirrorUsage(run)
	case objectsKey:
		s.objects.collect(run)
	case nodesKey:
		for i := 0; i < len(run) && err == nil; i++ {
			err = s.hearMember(run[i])
		}
	case versionKey + "/":
		err = s.commitObjects(first)
	}
	return len(run), err
}

func (s *session) deaf() bool {
	return s.loaded.Load() && time.Since(s.began)-time.Duration(s.heard.Load()) > deafAfter
}

// every calls step at once and then at intervals, until it fails or the session ends.
func (s *session) every(interval time.Duration, step func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		if err := step(); err != nil {
			return err
		}
		select {
		case <-s.ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// enrolled is the condition that keeps a late write of an ended session out.
func (s *session) enrolled() clientv3.Cmp {
	return clientv3.Compare(clientv3.LeaseValue(nodesKey+s.settings.Node), "=", s.lease)
}

func (s *session) keepHouse() error {
	const interval = 5 * time.Second
	usage := usagePublisher{session: s}
	return s.every(interval, func() error { return cmp.Or(usage.publish(), s.buryTheDead()) })
}
