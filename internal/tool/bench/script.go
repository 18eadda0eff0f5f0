package bench

import (
	"math"
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Script is a run whose datagrams someone else moves, so that making and checking them takes nothing from
// the measurement. The caller makes the messages first, and afterwards reports what left and what came.
// It is for the kinds that look up, and for at most a million messages.
type Script struct {
	loop *loop
	// ports has the number of each port.
	ports map[uint16]port
	made  uint64
}

// NewScript takes the port of o.Source that the messages are sent from.
func NewScript(o Options, from uint16) *Script {
	return &Script{
		loop:  newLoop(&o, netip.AddrPortFrom(o.Source, from), nil),
		ports: map[uint16]port{from: ownPort, lisp.DataPort: etrPort, lisp.ReplyPort: replyPort},
	}
}

// Target returns where the messages go.
func (s *Script) Target() netip.AddrPort { return s.loop.to }

// AppendMessage makes the next message.
func (s *Script) AppendMessage(b []byte) []byte {
	l := s.loop
	id := l.first + s.made
	s.made++
	index := l.nextIndex()
	l.ring[id%ringSize] = sentMessage{index: int32(index), awaited: l.awaited}
	return l.work.build(b, id, index)
}

// Sent notes that the next of the messages left. Times count from the first.
func (s *Script) Sent(at time.Duration) {
	l := s.loop
	l.ring[l.next%ringSize].sent = at
	l.next++
	l.counts.Sent++
	l.lastSend = at
}

// Received checks a datagram that came to one of our ports, after its message was noted as sent.
func (s *Script) Received(to netip.AddrPort, payload []byte, at time.Duration) {
	our, known := s.ports[to.Port()]
	if !known || to.Addr() != s.loop.Source {
		s.loop.counts.Stray++
		return
	}
	s.loop.take(our, payload, at)
}

// Result ends the run. What is still unanswered is lost.
func (s *Script) Result() Result {
	s.loop.expire(math.MaxInt64)
	return s.loop.result()
}
