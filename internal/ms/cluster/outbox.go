package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/internal/ms/webhook"
)

// The keys of the outbox. docs/cluster.md describes their values.
const (
	eventsKey      = "webhooks/events/"
	newestEventKey = "webhooks/newest"
	doneKey        = "webhooks/done/"
	senderKey      = "webhooks/sender/"
)

// Outbox is the webhook.Queue of a cluster. Every node offers it its own events, and it takes each change
// once (offer.go). One node at a time sends to a hook, for as long as its lease lasts.
type Outbox struct {
	cluster *Cluster
	log     *events.Log
	hooks   atomic.Pointer[[]string]
	// claimed has the IDs of the hooks that this node has asked to send to, each with true.
	claimed sync.Map
	offerer
}

// OpenOutbox returns the queue to which the events of a log go. It does not connect to etcd.
func (c *Cluster) OpenOutbox(log *events.Log) (*Outbox, error) {
	o := &Outbox{cluster: c, log: log}
	o.hooks.Store(new([]string))
	stored, err := stateRow(c.DB, offeredRow)
	o.offered = log.Last()
	if stored != nil {
		o.offered = parsePosition(stored)
	}
	o.isStored = stored != nil
	return o, err
}

func eventKey(position uint64) string { return fmt.Sprintf("%s%016x", eventsKey, position) }

func formatPosition(position uint64) string { return strconv.FormatUint(position, 10) }

func parsePosition(value []byte) uint64 {
	position, _ := strconv.ParseUint(string(value), 10, 64) // a missing value is 0
	return position
}

// SetHooks implements webhook.Queue.
func (o *Outbox) SetHooks(ids []string) { o.hooks.Store(&ids) }

// sessionFor returns the current session, and a context for one request to it.
func (o *Outbox) sessionFor(ctx context.Context) (*session, context.Context, context.CancelFunc, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	s := o.cluster.session.Load()
	if s == nil {
		return nil, ctx, cancel, o.cluster.unavailable()
	}
	stop := context.AfterFunc(s.ctx, cancel)
	return s, ctx, func() {
		stop()
		cancel()
	}, nil
}

// putIfAbsent is an operation that leaves an existing key alone.
func putIfAbsent(key, value string, options ...clientv3.OpOption) clientv3.Op {
	return clientv3.OpTxn([]clientv3.Cmp{unchangedSince(key, 0)}, []clientv3.Op{clientv3.OpPut(key, value, options...)}, nil)
}

// Claim implements webhook.Queue. It writes only if the hook has no sender or no position.
func (o *Outbox) Claim(ctx context.Context, id string) (done, newest uint64, err error) {
	s, ctx, cancel, err := o.sessionFor(ctx)
	defer cancel()
	if err != nil {
		return 0, 0, err
	}
	o.claimed.Store(id, true)
	for {
		answer, err := s.etcd.Txn(ctx).Then(
			clientv3.OpGet(senderKey+id), clientv3.OpGet(doneKey+id), clientv3.OpGet(newestEventKey)).Commit()
		if err != nil {
			return 0, 0, s.etcd.explain(err)
		}
		senders := answer.Responses[0].GetResponseRange().Kvs
		positions := answer.Responses[1].GetResponseRange().Kvs
		for _, kv := range answer.Responses[2].GetResponseRange().Kvs {
			newest = parsePosition(kv.Value)
		}
		if len(senders) > 0 && len(positions) > 0 {
			if clientv3.LeaseID(senders[0].Lease) != s.lease {
				err = webhook.ErrElsewhere
			}
			return parsePosition(positions[0].Value), newest, err
		}
		_, err = s.etcd.commit(ctx, []clientv3.Op{
			putIfAbsent(senderKey+id, s.settings.Node, clientv3.WithLease(s.lease)),
			putIfAbsent(doneKey+id, formatPosition(newest)),
		})
		if err != nil {
			return 0, 0, err
		}
	}
}

// releaseRemoved lets another node send to each hook that this one no longer has. What fails stays due.
func (o *Outbox) releaseRemoved(ctx context.Context) {
	for key := range o.claimed.Range {
		id := key.(string)
		if slices.Contains(*o.hooks.Load(), id) {
			continue
		}
		o.claimed.Delete(id)
		if o.release(ctx, id) != nil {
			o.claimed.Store(id, true)
		}
	}
}

func (o *Outbox) release(ctx context.Context, id string) error {
	s, ctx, cancel, err := o.sessionFor(ctx)
	defer cancel()
	if err != nil {
		return err
	}
	_, err = s.etcd.commit(ctx, []clientv3.Op{clientv3.OpDelete(senderKey + id)}, s.sendsTo(id))
	if errors.Is(err, errConflict) {
		return nil // another node has it
	}
	return err
}

// sendsTo is the condition that this node is a hook's sender.
func (s *session) sendsTo(id string) clientv3.Cmp {
	return clientv3.Compare(clientv3.LeaseValue(senderKey+id), "=", s.lease)
}

// After implements webhook.Queue.
func (o *Outbox) After(ctx context.Context, position uint64, limit int) ([]events.Event, error) {
	s, ctx, cancel, err := o.sessionFor(ctx)
	defer cancel()
	if err != nil {
		return nil, err
	}
	return s.readEvents(ctx, position, limit)
}

func (s *session) readEvents(ctx context.Context, after uint64, limit int) (found []events.Event, err error) {
	end := clientv3.WithRange(clientv3.GetPrefixRangeEnd(eventsKey))
	answer, err := s.etcd.Get(ctx, eventKey(after+1), end, clientv3.WithLimit(int64(limit)))
	if err != nil {
		return nil, s.etcd.explain(err)
	}
	for _, kv := range answer.Kvs {
		var event events.Event
		event.Position, err = strconv.ParseUint(strings.TrimPrefix(string(kv.Key), eventsKey), 16, 64)
		if err == nil {
			err = json.Unmarshal(kv.Value, &event)
		}
		if err != nil {
			return nil, fmt.Errorf("reading %s in etcd: %w", kv.Key, err)
		}
		found = append(found, event)
	}
	return found, nil
}

// Done implements webhook.Queue.
func (o *Outbox) Done(ctx context.Context, id string, position uint64) error {
	s, ctx, cancel, err := o.sessionFor(ctx)
	defer cancel()
	if err != nil {
		return err
	}
	_, err = s.etcd.commit(ctx, []clientv3.Op{clientv3.OpPut(doneKey+id, formatPosition(position))}, s.sendsTo(id))
	return err
}
