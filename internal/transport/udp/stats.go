package udp

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/transport"
)

type counters struct {
	fragmented, sendFailed, noRoute, sendBufferFull, tooBig, receiveOverflow, truncated atomic.Uint64

	neighbourUnresolved atomic.Uint64
}

// Stats asks the kernel about every socket. macOS reports neither ICMP errors nor overflows.
func (s *Sockets) Stats() transport.Stats {
	s.collect()
	c := s.counters
	return transport.Stats{
		Fragmented:      c.fragmented.Load(),
		SendFailed:      c.sendFailed.Load(),
		NoRoute:         c.noRoute.Load(),
		SendBufferFull:  c.sendBufferFull.Load(),
		TooBig:          c.tooBig.Load(),
		ReceiveOverflow: c.receiveOverflow.Load(),
		Truncated:       c.truncated.Load(),

		NeighbourUnresolved: c.neighbourUnresolved.Load(),
	}
}

// collect adds the drops that only the kernel knows of.
func (s *Sockets) collect() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return
	}
	for _, sock := range s.all {
		if sock.hearsICMP {
			s.drainErrors(sock.fd)
		}
		if sock.file == nil {
			continue
		}
		sock.mu.Lock()
		drops, ok := receiveDrops(sock.fd)
		if ok {
			// The kernel's counter wraps, and so does this difference.
			s.counters.receiveOverflow.Add(uint64(drops - sock.kernelDrops))
			sock.kernelDrops = drops
		}
		sock.mu.Unlock()
	}
}

func (c *counters) countSendError(err error) {
	switch {
	case errors.Is(err, errUnresolved):
		c.neighbourUnresolved.Add(1)
	case isFull(err):
		c.sendBufferFull.Add(1)
	case errors.Is(err, unix.EMSGSIZE):
		c.tooBig.Add(1)
	case isUnreachable(err):
		c.noRoute.Add(1)
	default:
		c.sendFailed.Add(1)
	}
}

func isFull(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOBUFS) }

func isUnreachable(err error) bool {
	return errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH) ||
		errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.EADDRNOTAVAIL)
}
