package cluster

import (
	"context"
	"encoding/json"
	"maps"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/mapdb"
)

const (
	// offeredRow is the position in this node's event log up to which the outbox has been offered it.
	offeredRow    = "offered"
	offerInterval = 250 * time.Millisecond
	offerBatch    = 500
	// settleTime is how long a node that was out of step looks at the cluster's state before it offers what it saw alone.
	settleTime = 4 * time.Second
)

// offerer is the state of Outbox.Run.
type offerer struct {
	offered  uint64
	isStored bool

	// latest has each subject's last event in the outbox, up to the position read, as the session readIn has it.
	latest map[string]taken
	read   uint64
	readIn *session
	// inStepSince is when readIn was first seen.
	inStepSince time.Time
}

// taken is an event in the outbox.
type taken struct {
	position  uint64
	eventType events.Type
	time      time.Time
}

// covers reports whether an event only repeats what another node has said. One that is older than the
// subject's previous event at this node does not count: the outbox has missed that, or etcd was restored.
func (t taken) covers(event events.Event) bool {
	return t.eventType == event.Type && !t.time.Before(event.Previous)
}

// Run offers this node's events until ctx ends. What fails is tried again, and the hooks' status shows the cause.
func (o *Outbox) Run(ctx context.Context) {
	ticker := time.NewTicker(offerInterval)
	defer ticker.Stop()
	for {
		o.releaseRemoved(ctx)
		more := true
		for more && ctx.Err() == nil {
			more = o.offerNext(ctx)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// offerNext offers a batch, and reports whether that has worked.
func (o *Outbox) offerNext(ctx context.Context) bool {
	hooks := *o.hooks.Load()
	if len(hooks) == 0 {
		o.offered = o.log.Last()
		o.storeOffered(false)
		return false
	}
	if !o.isStored {
		o.storeOffered(true)
	}
	s := o.cluster.session.Load()
	if s == nil {
		return false
	}
	if s != o.readIn {
		// etcd may have been restored since the last session.
		o.latest = map[string]taken{}
		o.read = 0
		o.readIn = s
		o.inStepSince = time.Now()
	}
	batch, err := o.log.After(o.offered, offerBatch)
	if err != nil || len(batch) == 0 {
		return false
	}
	if batch[0].Time.Before(o.inStepSince) && time.Since(o.inStepSince) < settleTime {
		return false
	}
	if o.catchUp(ctx, s) != nil || o.offer(ctx, s, batch, hooks) != nil {
		return false
	}
	o.offered = batch[len(batch)-1].Position
	o.storeOffered(true)
	return true
}

// storeOffered stores the position, or deletes it for a node without hooks.
func (o *Outbox) storeOffered(wanted bool) {
	if !wanted && !o.isStored {
		return
	}
	// After a failure, a restart offers some events again, which the outbox does not take twice.
	_ = o.cluster.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
		if wanted {
			tx.Put(stateTable, []byte(offeredRow), []byte(formatPosition(o.offered)))
		} else {
			tx.Delete(stateTable, []byte(offeredRow))
		}
		return nil
	})
	o.isStored = wanted
}

// catchUp reads the outbox to its end.
func (o *Outbox) catchUp(ctx context.Context, s *session) error {
	for {
		request, cancel := context.WithTimeout(ctx, bulkTimeout)
		page, err := s.readEvents(request, o.read, pageSize)
		cancel()
		for _, event := range page {
			o.latest[event.Subject] = taken{position: event.Position, eventType: event.Type, time: event.Time}
			o.read = event.Position
		}
		if len(o.latest) > 2*events.Capacity {
			maps.DeleteFunc(o.latest, func(_ string, t taken) bool { return t.position+events.Capacity < o.read })
		}
		if len(page) < pageSize {
			return err
		}
	}
}

// news returns the events of a batch that the outbox lacks. Of those that have waited, as while
// etcd was away, only a subject's last counts, since another node may have told the later ones already.
func (o *Outbox) news(batch []events.Event) (news []events.Event, err error) {
	last := map[string]uint64{}
	for _, event := range batch {
		last[event.Subject] = event.Position
	}
	for _, event := range batch {
		holds, err := o.log.StillHolds(event)
		if err != nil {
			return nil, err
		}
		if holds && last[event.Subject] == event.Position && !o.latest[event.Subject].covers(event) {
			news = append(news, event)
		}
	}
	return news, nil
}

// offer appends a batch's news. It fails if another node has appended since catchUp.
func (o *Outbox) offer(ctx context.Context, s *session, batch []events.Event, hooks []string) error {
	news, err := o.news(batch)
	if len(news) == 0 {
		return err
	}
	var ops []clientv3.Op
	for _, id := range hooks {
		ops = append(ops, putIfAbsent(doneKey+id, formatPosition(o.read)))
	}
	position := o.read
	for _, event := range news {
		position++
		value, _ := json.Marshal(event) // our own type
		ops = append(ops, set(eventKey(position), value))
	}
	ops = append(ops, clientv3.OpPut(newestEventKey, formatPosition(position)))
	if position > events.Capacity {
		ops = append(ops, clientv3.OpDelete(eventsKey, clientv3.WithRange(eventKey(position-events.Capacity+1))))
	}
	_, err = s.etcd.commit(ctx, ops, unchangedSince(eventKey(o.read+1), 0), s.holdsLease())
	return err
}
