package server

import (
	"sync/atomic"

	"github.com/lispms/lispms/lisp"
)

// loopDetector remembers forwarded requests. Between servers that name each other as
// ETR, one with several records would otherwise multiply at every hop.
type loopDetector struct {
	seed uint64
	// A mark is a request's hash, with the TTL it came with as the low byte.
	marks [1 << 14]atomic.Uint64
}

// cameBack marks a request, and reports whether it has been here with a higher
// TTL. A retransmission has the same one. A hash collision costs only a proxy reply.
func (l *loopDetector) cameBack(m *lisp.MapRequest, ttl uint8) bool {
	hash := m.Queries[0].EID.Hash(l.seed ^ m.Nonce ^ uint64(len(m.Queries)))
	mark := &l.marks[hash%uint64(len(l.marks))]
	old := mark.Load()
	if old>>8 == hash>>8 && uint8(old) > ttl {
		return true
	}
	mark.Store(hash&^0xff | uint64(ttl))
	return false
}
