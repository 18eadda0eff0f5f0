package webhook

import (
	"context"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"time"
)

// Dispatcher runs a sender for each hook. It is safe for concurrent use.
type Dispatcher struct {
	queue Queue
	log   *slog.Logger

	// control is held while senders start or stop, and guards the fields up to the next blank line.
	control sync.Mutex
	hooks   []Hook
	cancel  context.CancelFunc // nil while stopped
	running sync.WaitGroup

	mu      sync.Mutex
	senders []*sender
}

// New returns a stopped Dispatcher without hooks.
func New(queue Queue, log *slog.Logger) *Dispatcher { return &Dispatcher{queue: queue, log: log} }

// SetHooks replaces the hooks. One whose URL stays keeps its pending events and its counts.
func (d *Dispatcher) SetHooks(hooks []Hook) {
	d.control.Lock()
	defer d.control.Unlock()
	if len(hooks) > 0 && reflect.DeepEqual(hooks, d.hooks) {
		return
	}
	if d.cancel != nil {
		d.stop()
		defer d.start()
	}
	d.hooks = hooks
	var ids []string
	var senders []*sender
	for _, hook := range hooks {
		ids = append(ids, hook.ID())
		senders = append(senders, d.senderFor(hook))
	}
	d.queue.SetHooks(ids)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.senders = senders
}

func (d *Dispatcher) senderFor(hook Hook) *sender {
	s := &sender{queue: d.queue, client: newClient(), log: d.log, now: time.Now}
	s.status = Status{State: StateWaiting, Dropped: map[string]uint64{}}
	known := slices.IndexFunc(d.senders, func(old *sender) bool { return old.hook.URL == hook.URL })
	if known >= 0 {
		s.status = d.senders[known].currentStatus()
		s.lastDone = d.senders[known].lastDone
	}
	s.hook = hook
	s.status.Name = hook.Name
	s.status.Types = hook.Types
	return s
}

// Run sends until ctx ends. It may be called again afterwards.
func (d *Dispatcher) Run(ctx context.Context) {
	d.control.Lock()
	d.start()
	d.control.Unlock()
	<-ctx.Done()
	d.control.Lock()
	defer d.control.Unlock()
	d.stop()
}

func (d *Dispatcher) start() {
	ctx, cancel := context.WithCancel(context.Background())
	d.cancel = cancel
	for _, s := range d.senders {
		d.running.Go(func() { s.run(ctx) })
	}
}

func (d *Dispatcher) stop() {
	d.cancel()
	d.running.Wait()
	d.cancel = nil
}

// Statuses returns those of the hooks, in their order.
func (d *Dispatcher) Statuses() (all []Status) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.senders {
		all = append(all, s.currentStatus())
	}
	return all
}
