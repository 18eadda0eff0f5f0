package udp

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Stats counts datagrams since Open. All but Fragmented are drops. macOS reports
// neither ICMP errors nor overflows to a socket.
type Stats struct {
	// Fragmented data was too big for the path and left in fragments.
	Fragmented uint64
	// SendFailed is any failure that has no other name here.
	SendFailed uint64
	// NoRoute means no socket or route here, or ICMP unreachable from further on.
	NoRoute uint64
	// SendBufferFull means that the socket's or the interface's queue was full.
	SendBufferFull uint64
	// TooBig means ICMP too-big from further on, or more than UDP can carry.
	TooBig uint64
	// ReceiveOverflow was dropped by the kernel before a worker read it.
	ReceiveOverflow uint64
	// Truncated did not fit the receive buffer.
	Truncated uint64
}

type counters struct {
	fragmented, sendFailed, noRoute, sendBufferFull, tooBig, receiveOverflow, truncated atomic.Uint64
}

// Stats asks the kernel about every socket, so it is not for the packet path.
func (s *Sockets) Stats() Stats {
	s.collect()
	c := &s.counters
	return Stats{
		Fragmented:      c.fragmented.Load(),
		SendFailed:      c.sendFailed.Load(),
		NoRoute:         c.noRoute.Load(),
		SendBufferFull:  c.sendBufferFull.Load(),
		TooBig:          c.tooBig.Load(),
		ReceiveOverflow: c.receiveOverflow.Load(),
		Truncated:       c.truncated.Load(),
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
		if drops, ok := receiveDrops(sock.fd); ok {
			// The kernel's counter wraps, and so does this difference.
			s.counters.receiveOverflow.Add(uint64(drops - sock.kernelDrops))
			sock.kernelDrops = drops
		}
		sock.mu.Unlock()
	}
}

func (c *counters) countSendError(err error) {
	switch {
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

// Drops returns the drops by the names that they have in metrics.
func (s Stats) Drops() map[string]uint64 {
	return map[string]uint64{
		"send_failed": s.SendFailed, "no_route": s.NoRoute, "send_buffer_full": s.SendBufferFull,
		"too_big": s.TooBig, "receive_overflow": s.ReceiveOverflow, "truncated": s.Truncated,
	}
}

// DescribeDrop puts one of the names of Drops into words.
func DescribeDrop(name string) string {
	return map[string]string{
		"send_failed":      "the system refused to send the packet",
		"no_route":         "there is no route to the target, or ICMP reported it unreachable",
		"send_buffer_full": "the socket's or the interface's queue was full",
		"too_big":          "the packet was too big for a link further along",
		"receive_overflow": "packets came faster than they were read, and the kernel dropped them",
		"truncated":        "the packet was larger than the receive buffer",
	}[name]
}
