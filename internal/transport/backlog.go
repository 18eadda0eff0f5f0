package transport

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

// datagramOverhead is about what a waiting datagram costs beyond its payload.
const datagramOverhead = 160

// Backlog receives for a program that is not yet ready to handle, such as one that loads a large
// table. It keeps the datagrams in memory, which has far more room than the sockets' buffers.
type Backlog struct {
	transport Transport
	room      atomic.Int64
	dropped   atomic.Uint64
	workers   []*backlogWorker
}

type backlogWorker struct {
	plane lisp.Plane
	// handler is set once nothing waits any longer.
	handler atomic.Pointer[Handler]

	mu      sync.Mutex
	waiting []waitingBatch
}

type waitingBatch struct {
	datagrams []lisp.Datagram
	arrived   time.Time
}

// NewBacklog starts a transport's workers, in place of its Serve. It keeps up to maxBytes.
// The transport's set of listeners must not change.
func NewBacklog(t Transport, maxBytes int) *Backlog {
	b := &Backlog{transport: t}
	b.room.Store(int64(maxBytes))
	t.Serve(func(plane lisp.Plane) Handler {
		w := &backlogWorker{plane: plane}
		b.workers = append(b.workers, w)
		return func(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
			if w.handler.Load() != nil || !b.keep(w, in, now) {
				(*w.handler.Load())(in, now, out)
			}
		}
	})
	return b
}

// keep reports false if the worker has got its handler meanwhile.
func (b *Backlog) keep(w *backlogWorker, in []lisp.Datagram, now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.handler.Load() != nil {
		return false
	}
	batch := waitingBatch{arrived: now}
	for _, d := range in {
		if b.room.Add(-costOf(&d)) < 0 {
			b.room.Add(costOf(&d))
			b.dropped.Add(1)
			continue
		}
		d.Payload = bytes.Clone(d.Payload)
		batch.datagrams = append(batch.datagrams, d)
	}
	if len(batch.datagrams) > 0 {
		w.waiting = append(w.waiting, batch)
	}
	return true
}

func costOf(d *lisp.Datagram) int64 { return int64(len(d.Payload) + datagramOverhead) }

// Serve is Transport.Serve. It returns once the handlers have had what waited, in its order.
func (b *Backlog) Serve(newHandler func(lisp.Plane) Handler) {
	var running sync.WaitGroup
	for _, w := range b.workers {
		handle := newHandler(w.plane)
		running.Go(func() { b.catchUp(w, handle) })
	}
	running.Wait()
}

// catchUp ends after a few rounds even under a load that it cannot keep up with: in the
// last round it holds the lock, so that new datagrams stay in the socket.
func (b *Backlog) catchUp(w *backlogWorker, handle Handler) {
	const openRounds = 4
	sender := b.transport.NewSender()
	for range openRounds {
		w.mu.Lock()
		waiting := w.waiting
		w.waiting = nil
		w.mu.Unlock()
		b.replay(waiting, handle, sender)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	b.replay(w.waiting, handle, sender)
	w.waiting = nil
	w.handler.Store(&handle)
}

// replay gives each batch its time of arrival, or rate limits would take them all for one burst.
func (b *Backlog) replay(waiting []waitingBatch, handle Handler, sender Sender) {
	var out lisp.Batch
	for _, batch := range waiting {
		for i := range batch.datagrams {
			b.room.Add(costOf(&batch.datagrams[i]))
		}
		handle(batch.datagrams, batch.arrived, &out)
		sender.Send(&out)
		out.Reset()
	}
}

// Dropped counts the datagrams that found no room.
func (b *Backlog) Dropped() uint64 { return b.dropped.Load() }
