package webhook

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/ms/events"
)

const (
	pollInterval = 250 * time.Millisecond
	// A round sends up to roundSize events, for about roundTime, and then stores the position. A crash repeats one round.
	roundSize = 500
	roundTime = time.Second
	// The pause after a failure doubles from firstPause to longestPause.
	firstPause   = time.Second
	longestPause = 30 * time.Second
	// maxAge is how long an event is worth sending.
	maxAge = 72 * time.Hour
	// maxRejections keeps one event that a receiver objects to from holding up all later ones.
	maxRejections = 8
	logInterval   = time.Minute
)

// State says how a hook is doing.
type State string

// The states.
const (
	StateOK      State = "ok"
	StateFailing State = "failing"
	// StateStandby means that another node sends.
	StateStandby State = "standby"
	// StateWaiting means that the queue is out of reach.
	StateWaiting State = "waiting"
)

// DropReasons lists why an event is given up: the queue was full, it was older than maxAge, or the receiver rejected it.
var DropReasons = []string{dropOverflow, dropTooOld, dropRejected}

const (
	dropOverflow = "overflow"
	dropTooOld   = "too_old"
	dropRejected = "rejected"
)

// Status is a hook's state, and its counts since the server started.
type Status struct {
	Name  string
	Types []events.Type
	State State
	// Error is the cause of StateFailing or StateWaiting.
	Error string
	// Pending counts the events that the hook has yet to get or to pass over.
	Pending             uint64
	Delivered, Failures uint64
	Dropped             map[string]uint64
	LastDelivery        time.Time
}

// sender serves one hook.
type sender struct {
	hook   Hook
	queue  Queue
	client *http.Client
	log    *slog.Logger
	now    func() time.Time

	// failures counts the attempts in a row that have failed, and rejections those that rejected the next event.
	failures, rejections int
	// lastDone is the ID of the last event that was dealt with. The queue may have failed to store that.
	lastDone string
	// nextWarning is when a failure may be logged again, and nextDropWarning when a drop may.
	nextWarning, nextDropWarning time.Time
	warned                       bool

	mu     sync.Mutex
	status Status
}

func (s *sender) change(edit func(*Status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit(&s.status)
}

func (s *sender) currentStatus() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.status
	status.Dropped = maps.Clone(status.Dropped)
	return status
}

func (s *sender) setState(state State, cause string) {
	s.change(func(status *Status) {
		status.State = state
		status.Error = cause
	})
}

func (s *sender) run(ctx context.Context) {
	defer s.client.CloseIdleConnections()
	for ctx.Err() == nil {
		select {
		case <-time.After(s.round(ctx)):
		case <-ctx.Done():
		}
	}
}

// round sends some events, and returns how long to pause.
func (s *sender) round(ctx context.Context) time.Duration {
	done, newest, err := s.queue.Claim(ctx, s.hook.ID())
	if err == nil || errors.Is(err, ErrElsewhere) {
		s.change(func(status *Status) { status.Pending = newest - min(done, newest) })
	}
	var batch []events.Event
	if err == nil && done < newest {
		batch, err = s.queue.After(ctx, done, roundSize)
	}
	switch {
	case errors.Is(err, ErrElsewhere):
		s.setState(StateStandby, "")
		return time.Second
	case err != nil:
		s.setState(StateWaiting, err.Error())
		return time.Second
	case len(batch) == 0:
		s.setState(StateOK, "")
		return pollInterval
	}
	s.drop(dropOverflow, batch[0].Position-done-1)
	reached, failure := s.sendBatch(ctx, batch)
	s.change(func(status *Status) { status.Pending = newest - min(reached, newest) })
	if reached > done {
		saving, cancel := lingering(ctx)
		defer cancel()
		err = s.queue.Done(saving, s.hook.ID(), reached)
	}
	if failure != nil {
		return min(firstPause<<min(s.failures-1, 16), longestPause)
	}
	if err != nil {
		return time.Second
	}
	return 0
}

// sendBatch returns the position of the last event that the hook is done with.
func (s *sender) sendBatch(ctx context.Context, batch []events.Event) (reached uint64, failure error) {
	began := s.now()
	first := slices.IndexFunc(batch, func(e events.Event) bool { return e.ID == s.lastDone }) + 1
	reached = batch[0].Position + uint64(first) - 1
	for _, event := range batch[first:] {
		if s.roundIsOver(ctx, began) {
			break
		}
		if err := s.send(ctx, event); err != nil {
			return reached, err
		}
		reached = event.Position
		s.lastDone = event.ID
		s.rejections = 0
	}
	return reached, nil
}

func (s *sender) roundIsOver(ctx context.Context, began time.Time) bool {
	return ctx.Err() != nil || s.now().Sub(began) > roundTime
}

// send returns nil if the hook is done with an event.
func (s *sender) send(ctx context.Context, event events.Event) error {
	if !s.hook.wants(event.Type) {
		return nil
	}
	if s.now().Sub(event.Time) > maxAge {
		s.drop(dropTooOld, 1)
		return nil
	}
	err := post(ctx, s.client, s.hook, event, s.now())
	if err == nil {
		s.noteDelivery()
		return nil
	}
	s.noteFailure(err)
	if rejectsEvent(err) {
		s.rejections++
	}
	if s.rejections < maxRejections {
		return err
	}
	s.drop(dropRejected, 1)
	return nil
}

func (s *sender) noteDelivery() {
	if s.warned {
		s.log.Info("a webhook takes events again", "webhook", s.hook.Name)
	}
	s.warned = false
	s.failures = 0
	s.setState(StateOK, "")
	s.change(func(status *Status) {
		status.Delivered++
		status.LastDelivery = s.now()
	})
}

func (s *sender) noteFailure(err error) {
	s.failures++
	s.setState(StateFailing, err.Error())
	s.change(func(status *Status) { status.Failures++ })
	if !s.now().Before(s.nextWarning) {
		s.nextWarning = s.now().Add(logInterval)
		s.warned = true
		s.log.Warn("a webhook has failed, and is tried again", "webhook", s.hook.Name, "error", err)
	}
}

func (s *sender) drop(reason string, count uint64) {
	if count == 0 {
		return
	}
	s.change(func(status *Status) { status.Dropped[reason] += count })
	if !s.now().Before(s.nextDropWarning) {
		s.nextDropWarning = s.now().Add(logInterval)
		s.log.Error("events for a webhook were dropped", "webhook", s.hook.Name, "reason", reason)
	}
}
