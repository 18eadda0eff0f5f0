package udp

import "github.com/lispms/lispms/lisp"

// With Config.Offload, a run of datagrams crosses the kernel as one: UDP GSO on the way out,
// and UDP GRO on the way in. The wire, handlers and counters still see single datagrams.

const (
	// maxRunLength is the limit of the oldest kernels that segment.
	maxRunLength = 64
	// maxRunBytes is the largest UDP payload over IPv4.
	maxRunBytes = maxDatagram - 20 - 8
	// maxRunBatch is how many datagrams a writer of runs takes in one call.
	maxRunBatch = 256
)

// startOffloads also clears what an old program has set on an inherited socket.
func (s *Sockets) startOffloads(wanted bool) {
	wanted = wanted && !s.portable
	s.segments = wanted && len(s.all) > 0 && canSegment(s.all[0].fd)
	for _, l := range s.listeners {
		for _, sock := range l.sockets {
			setCoalescing(sock.fd, wanted && l.plane == lisp.DataPlane)
		}
	}
}

// runLength returns how many datagrams at the head of a queue can go as one. They have the same
// outer headers and the same size, except that the last may be shorter.
func runLength(queue []outgoing) int {
	first := queue[0]
	size := len(first.Payload)
	if first.Plane != lisp.DataPlane || first.alone {
		return 1
	}
	length := 1
	total := size
	for _, d := range queue[1:min(len(queue), maxRunLength)] {
		sameHeaders := d.Remote == first.Remote && d.source == first.source && d.TTL == first.TTL && d.TOS == first.TOS
		total += len(d.Payload)
		if !sameHeaders || len(d.Payload) == 0 || len(d.Payload) > size || total > maxRunBytes {
			break
		}
		length++
		if len(d.Payload) < size {
			break
		}
	}
	return length
}

// flushRuns is flush for a Sender with offloads.
func (s *Sender) flushRuns(sock *socket, queue []outgoing) {
	for len(queue) > 0 {
		chunk := queue[:min(len(queue), maxRunBatch)]
		sent, err := s.runWriter.write(sock, chunk)
		// An ICMP error is queued, whether it failed the call or only cut it short.
		if sent < len(chunk) && sock.hearsICMP {
			s.sockets.drainErrors(sock.fd)
		}
		if err != nil {
			sent = runLength(chunk)
			s.rescueRun(sock, chunk[:sent], err)
		}
		queue = queue[sent:]
	}
}

// rescueRun sends the datagrams of a run that failed one by one. That works where the route
// cannot segment, as with IPsec, and it fragments or counts each that is too big.
func (s *Sender) rescueRun(sock *socket, run []outgoing, err error) {
	if !isFull(err) {
		s.flush(sock, run)
		return
	}
	for range run {
		s.sockets.counters.countSendError(err)
	}
}
