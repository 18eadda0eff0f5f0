package udp

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// maxRetries bounds the attempts for one datagram while ICMP errors pour in.
const maxRetries = 64

// outgoing is a datagram with the source address to ask for, if any.
type outgoing struct {
	*lisp.Datagram
	source netip.Addr
	// alone keeps it out of runs.
	alone bool
}

// writer sends up to batchSize datagrams without blocking. It returns how many
// went, or the error of the first if none did.
type writer interface {
	write(sock *socket, queue []outgoing) (int, error)
}

// Sender sends batches. It belongs to one goroutine at a time.
type Sender struct {
	sockets *Sockets
	worker  int
	writer  writer
	// runWriter is set if the sockets have offloads. It takes up to maxRunBatch datagrams.
	runWriter writer
	// queues has a queue for each socket, and busy lists those in use.
	queues [][]outgoing
	busy   []*socket
}

// NewSender returns a Sender for a goroutine that is not a worker.
func (s *Sockets) NewSender() transport.Sender { return s.newSender(0) }

func (s *Sockets) newSender(worker int) *Sender {
	sender := &Sender{sockets: s, worker: worker, queues: make([][]outgoing, len(s.all)), writer: portableWriter{}}
	if !s.portable {
		sender.writer = newBatchWriter()
	}
	sender.writer = s.withReserve(sender.writer)
	if s.segments {
		sender.runWriter = s.withReserve(newRunWriter())
	}
	return sender
}

// Send sends the batch without blocking, and does not reset it. A datagram that
// cannot go is counted in Stats and does not hold up the others.
func (s *Sender) Send(batch *lisp.Batch) {
	s.sockets.mu.RLock()
	defer s.sockets.mu.RUnlock()
	if s.sockets.closed {
		s.sockets.counters.sendFailed.Add(uint64(len(batch.Datagrams)))
		return
	}
	s.send(batch.Datagrams)
}

func (s *Sender) send(datagrams []lisp.Datagram) {
	for i := range datagrams {
		d := &datagrams[i]
		sock, source := s.sockets.route(d, s.worker)
		if sock == nil {
			s.sockets.counters.noRoute.Add(1)
			continue
		}
		queue := &s.queues[sock.index]
		if len(*queue) == 0 {
			s.busy = append(s.busy, sock)
		}
		alone := s.sockets.segments && s.sockets.rawReaders.has(d.Remote.Addr())
		*queue = append(*queue, outgoing{d, source, alone})
	}
	for _, sock := range s.busy {
		queue := s.queues[sock.index]
		if s.runWriter != nil {
			s.flushRuns(sock, queue)
		} else {
			s.flush(sock, queue)
		}
		s.queues[sock.index] = queue[:0]
	}
	s.busy = s.busy[:0]
}

func (s *Sender) flush(sock *socket, queue []outgoing) {
	for len(queue) > 0 {
		chunk := queue[:min(len(queue), batchSize)]
		sent, err := s.writer.write(sock, chunk)
		switch {
		case err != nil:
			s.rescue(sock, chunk[:1], err)
			sent = 1
		case sent < len(chunk) && sock.hearsICMP:
			// The error that cut the call short is not returned, but is queued.
			s.sockets.drainErrors(sock.fd)
		}
		queue = queue[sent:]
	}
}

// rescue sends a datagram that failed with err by other means, or counts it.
func (s *Sender) rescue(sock *socket, one []outgoing, err error) {
	err = s.retry(sock, one, err)
	if errors.Is(err, unix.EMSGSIZE) && sock.fragmenting != nil {
		_, err = s.writer.write(sock.fragmenting, one)
		if err = s.retry(sock.fragmenting, one, err); err == nil {
			s.sockets.counters.fragmented.Add(1)
		}
	}
	if err != nil {
		s.sockets.counters.countSendError(err)
	}
}

// retry sends again while err may be that of an earlier datagram: Linux reports
// an ICMP error by failing the socket's next send.
func (s *Sender) retry(sock *socket, one []outgoing, err error) error {
	for tries := 0; err != nil && sock.hearsICMP && !isFull(err) && tries < maxRetries; tries++ {
		icmp, local := s.sockets.drainErrors(sock.fd)
		// An empty queue proves nothing the first time: another goroutine may
		// have drained it. A refusal is never known at the time of sending.
		if !icmp && (local || tries > 0) && !errors.Is(err, unix.ECONNREFUSED) {
			break
		}
		_, err = s.writer.write(sock, one)
	}
	return err
}
