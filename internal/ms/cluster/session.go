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
	// leaseSeconds is how long after its last renewal a node counts as dead.
	leaseSeconds   = 10
	reportInterval = 2 * time.Second
	// eventsPerBatch bounds how long the mirror holds the database's lock.
	eventsPerBatch = 4096
)

// session is one unbroken connection to one member of etcd.
type session struct {
	*Cluster
	etcd  store
	ctx   context.Context
	end   context.CancelCauseFunc
	lease clientv3.LeaseID
	began time.Time
	// joinedAt is the revision of this session's first report.
	joinedAt int64
	// resumed means that the node was in step a moment ago, and so stays listed as up while it compares.
	resumed      bool
	reportWanted chan struct{}

	// loaded means that this node has etcd's state, and complete that etcd has this node's.
	loaded, complete atomic.Bool
	objects          objectMirror
	lag              lagMeter
	// lastProgress is when the watch last made progress, as a time.Duration since began.
	lastProgress atomic.Int64
	// applying is set while the watch waits for this node, and not for etcd.
	applying atomic.Bool
	// warned is when unreadable registrations were last logged.
	warned time.Time
	// reconciled holds the nodes whose registrations here are exactly those in etcd.
	// Once the session has loaded, only the watch goroutine uses it and the next two.
	reconciled    map[string]bool
	judged        judgedUnder
	unstoredMarks map[string]mark
}

// runSession connects, calls inStep once this node has etcd's state, and returns why the session ended.
func (c *Cluster) runSession(parent context.Context, inStep func()) error {
	s := &session{
		Cluster:       c,
		reportWanted:  make(chan struct{}, 1),
		reconciled:    map[string]bool{},
		judged:        judgedUnder{},
		unstoredMarks: map[string]mark{},
	}
	s.objects.pending = catalog.Rows{}
	s.ctx, s.end = context.WithCancelCause(parent)
	defer s.end(nil)
	var err error
	dialled := time.Now()
	s.etcd, err = dial(parent, c.settings)
	if err != nil || time.Since(dialled) > promptDial {
		c.headStart = returnPatience
	}
	if err != nil {
		return fmt.Errorf("connecting to etcd: %w", err)
	}
	defer s.etcd.Close()
	s.began = time.Now()
	s.resumed = c.sinceInStep() < leaseSeconds*time.Second
	if err := s.acquireName(); err != nil {
		return err
	}
	// The first loop to return ends the session.
	var loops sync.WaitGroup
	start := func(loop func() error) { loops.Go(func() { s.end(loop()) }) }
	start(func() error { return s.etcd.awaitBreak(s.ctx) })
	start(s.keepReporting)
	start(func() error {
		revision, err := s.synchronise()
		if err != nil {
			return err
		}
		if err := s.finishLoading(); err != nil {
			return err
		}
		s.noteProgress()
		s.loaded.Store(true)
		start(s.keepPublishing)
		start(s.keepMaintaining)
		start(func() error { return s.follow(revision) })
		c.session.Store(s)
		c.synchronisations.Add(1)
		inStep()
		<-s.ctx.Done()
		return nil
	})
	<-s.ctx.Done()
	if s.loaded.Load() {
		c.noteLoss(context.Cause(s.ctx))
	}
	c.session.Store(nil)
	loops.Wait()
	c.session.Store(nil) // again, in case loading finished just as the session ended
	c.queue.close()
	cause := context.Cause(s.ctx)
	if parent.Err() != nil || needsOperator(cause) {
		s.leave(parent)
	}
	return cause
}

// synchronise compares all state with etcd's at one revision, and returns that revision for the watch to start from.
func (s *session) synchronise() (revision int64, err error) {
	revision, err = s.synchroniseObjects()
	if err != nil {
		return 0, err
	}
	if err := s.loadMembers(revision); err != nil {
		return 0, err
	}
	if s.Loading() {
		if err := s.inherit(revision); err != nil {
			return 0, err
		}
	}
	if err := s.resumeMarks(revision); err != nil {
		return 0, err
	}
	s.queue.open()
	if err := s.queueDifferences(revision); err != nil {
		return 0, err
	}
	nodes, err := s.publishers(revision)
	if err != nil {
		return 0, err
	}
	for _, node := range nodes {
		if node == s.settings.Node {
			continue
		}
		if err := s.reconcile(node, revision, s.vouches(s.members.get(node))); err != nil {
			return 0, err
		}
	}
	return revision, s.etcd.scan(s.ctx, usageKey, revision, s.mirrorUsage)
}

// follow applies what happens after a revision.
func (s *session) follow(revision int64) error {
	ctx := clientv3.WithRequireLeader(s.ctx)
	watch := s.etcd.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(revision+1))
	for answer := range watch {
		if err := answer.Err(); err != nil {
			return fmt.Errorf("watching etcd: %w", err)
		}
		s.applying.Store(true)
		events := answer.Events
		for len(events) > 0 {
			n, err := s.apply(events)
			if err != nil {
				return err
			}
			events = events[n:]
			s.noteProgress()
		}
		s.applying.Store(false)
		if err := s.finishLoading(); err != nil {
			return err
		}
	}
	return errors.New("etcd ended the watch")
}

// apply applies the leading events whose keys are of one kind, and returns how many those are.
// A deleted key arrives without a value.
func (s *session) apply(events []*clientv3.Event) (taken int, err error) {
	first := events[0].Kv
	kind, _, _ := strings.Cut(string(first.Key), "/")
	var run []*mvccpb.KeyValue
	for _, event := range events[:min(len(events), eventsPerBatch)] {
		sameKind := strings.HasPrefix(string(event.Kv.Key), kind+"/")
		if len(run) > 0 && !sameKind {
			break
		}
		run = append(run, event.Kv)
	}
	switch kind + "/" {
	case registrationsKey:
		err = s.mirrorRegistrations(s.withoutRepairs(run))
	case withdrawalsKey:
		err = s.mirrorWithdrawals(run)
	case usageKey:
		err = s.mirrorUsage(run)
	case objectsKey:
		s.objects.collect(run)
	case marksKey:
		for _, kv := range run {
			if err := s.mirrorMark(kv); err != nil {
				return len(run), err
			}
		}
	case nodesKey:
		for _, kv := range run {
			if err := s.mirrorMember(kv); err != nil {
				return len(run), err
			}
		}
	case versionKey + "/":
		err = s.commitObjects(first)
	}
	return len(run), err
}

func (s *session) noteProgress() {
	s.lastProgress.Store(int64(time.Since(s.began)))
}

func (s *session) watchStalled() bool {
	silence := time.Since(s.began) - time.Duration(s.lastProgress.Load())
	return s.loaded.Load() && !s.applying.Load() && silence > watchTimeout
}

// every calls step at once, and then at intervals and on wake, until it fails or the session ends.
func (s *session) every(interval time.Duration, wake <-chan struct{}, step func() error) error {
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
		case <-wake:
		}
	}
}

// holdsLease is the condition that this session still owns the node's key.
// It stops a delayed write of an ended session from overwriting a newer one.
func (s *session) holdsLease() clientv3.Cmp {
	return clientv3.Compare(clientv3.LeaseValue(nodesKey+s.settings.Node), "=", s.lease)
}

var errEntryLost = errors.New("etcd has lost this node's entry")

// explainLease names the cause if a write has failed on the condition holdsLease.
func explainLease(err error) error {
	if errors.Is(err, errConflict) {
		return errEntryLost
	}
	return err
}

// keepMaintaining publishes usage and cleans up after dead nodes.
func (s *session) keepMaintaining() error {
	const interval = 5 * time.Second
	usage := usagePublisher{session: s}
	return s.every(interval, nil, func() error {
		publishErr := usage.publish()
		cleanupErr := s.cleanUpDeadNodes()
		undoErr := s.undoAbandoned()
		return cmp.Or(publishErr, cleanupErr, undoErr)
	})
}
