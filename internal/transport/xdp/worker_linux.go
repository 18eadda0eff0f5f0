package xdp

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

const (
	batchSize = 64
	// sendPatience is how long the kernel is reminded of frames that it has not taken, if nothing arrives meanwhile.
	sendPatience = 100 * time.Millisecond
)

// worker receives, handles and sends for one queue. It outlasts the queue, with its handlers and counts.
type worker struct {
	path     *Path
	handlers [2]transport.Handler
	sockets  transport.Sender

	in [2][]lisp.Datagram
	// out is what the handlers want sent, and rest the part of it for the sockets.
	out, rest lisp.Batch
	ipID      uint16

	received, sent, bySockets         atomic.Uint64
	malformed, badChecksum, badSource atomic.Uint64
}

func (p *Path) newWorker() *worker {
	return &worker{
		path:     p,
		handlers: [2]transport.Handler{p.cfg.NewHandler(lisp.ControlPlane), p.cfg.NewHandler(lisp.DataPlane)},
		sockets:  p.cfg.Sockets.NewSender(),
		in:       [2][]lisp.Datagram{make([]lisp.Datagram, 0, batchSize), make([]lisp.Datagram, 0, batchSize)},
	}
}

// run returns once the queue is interrupted and empty.
func (w *worker) run(q *queue, ifindex int) {
	hasFrames := func(uintptr) bool { return q.received.waiting() > 0 }
	for {
		for q.received.waiting() > 0 {
			w.handleBatch(q, ifindex)
		}
		finishSending(q)
		err := q.poller.Read(hasFrames)
		if errors.Is(err, os.ErrDeadlineExceeded) && q.received.waiting() == 0 {
			return
		}
		if err != nil {
			// The poller refuses to wait after an error event, until the next event.
			time.Sleep(time.Millisecond)
		}
	}
}

// finishSending is for a busy card. In copy mode, frames leave only during a system call.
// A zero-copy driver goes on by itself, and waiting for it would hold up the next frames.
func finishSending(q *queue) {
	const pause = 100 * time.Microsecond
	if q.zeroCopy {
		q.flush()
		return
	}
	for tries := 0; !q.flush() && q.received.waiting() == 0 && tries < int(sendPatience/pause); tries++ {
		time.Sleep(pause)
	}
}

func (w *worker) handleBatch(q *queue, ifindex int) {
	count := min(q.received.waiting(), batchSize)
	host := w.path.host.Load()
	for i := range count {
		var d lisp.Datagram
		err := readFrame(q.frame(i), host, &d)
		if err != nil {
			w.countDrop(err)
			continue
		}
		w.in[d.Plane] = append(w.in[d.Plane], d)
	}
	w.received.Add(uint64(count))
	now := time.Now()
	for plane, in := range w.in {
		if len(in) > 0 {
			w.handlers[plane](in, now, &w.out)
			w.in[plane] = in[:0]
		}
	}
	w.send(q, ifindex, now)
	q.release(count)
}

func (w *worker) countDrop(err error) {
	switch {
	case errors.Is(err, ippacket.ErrChecksum):
		w.badChecksum.Add(1)
	case errors.Is(err, errBadSource):
		w.badSource.Add(1)
	default:
		w.malformed.Add(1)
	}
}

func (w *worker) send(q *queue, ifindex int, now time.Time) {
	hops := w.path.hops.at(now)
	for i := range w.out.Datagrams {
		d := &w.out.Datagrams[i]
		if !w.enqueue(q, ifindex, &hops, d) {
			w.rest.Add(*d)
		}
	}
	w.sent.Add(uint64(q.queued))
	// The sockets go first, since it is a flow's earliest packets that find no next hop.
	if len(w.rest.Datagrams) > 0 {
		w.bySockets.Add(uint64(len(w.rest.Datagrams)))
		w.sockets.Send(&w.rest)
		w.rest.Reset()
	}
	q.flush()
	w.out.Reset()
}

// enqueue reports false if the datagram is one for the sockets.
func (w *worker) enqueue(q *queue, ifindex int, hops *hopLookup, d *lisp.Datagram) bool {
	source := w.path.cfg.Sockets.SourceOf(d)
	frame := q.nextFrame()
	if !source.IsValid() || frame == nil {
		return false
	}
	w.ipID++
	udp := ippacket.Datagram{
		Destination: d.Remote, Payload: d.Payload, TTL: cmp.Or(d.TTL, defaultTTL), TOS: d.TOS,
		DontFragment: d.Plane == lisp.DataPlane, ID: w.ipID,
	}
	hop := hops.find(flow{from: source.Addr(), to: d.Remote.Addr()}, udp.Size())
	if hop == nil || hop.ifindex != ifindex {
		return false
	}
	udp.Source = netip.AddrPortFrom(hop.source, source.Port())
	q.enqueue(putFrame(frame, &hop.link, &udp))
	return true
}
