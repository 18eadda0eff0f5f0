package cluster

import (
	"sync"

	"github.com/lispms/lispms/lisp"
)

const (
	// outboxSlack is how many prefixes beyond the size of the table may wait.
	outboxSlack = 1 << 20
	// maxRetractions bounds those that wait. A lost one leaves a registration to expire.
	maxRetractions = 1 << 16
)

// outbox holds the prefixes that etcd has an old state of. It is closed between
// sessions, since each begins by comparing everything.
type outbox struct {
	wake chan struct{}

	mu          sync.Mutex
	changed     map[lisp.EID]struct{} // nil when closed
	order       []lisp.EID
	retractions map[lisp.EID][]byte
	overflowed  bool
}

func (o *outbox) init() { o.wake = make(chan struct{}, 1) }

func (o *outbox) open() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.changed, o.retractions, o.order, o.overflowed = map[lisp.EID]struct{}{}, map[lisp.EID][]byte{}, nil, false
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.changed, o.retractions, o.order = nil, nil, nil
}

func (o *outbox) len() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.order)
}

func (o *outbox) signal() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *outbox) change(eid lisp.EID, tableSize int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch _, waits := o.changed[eid]; {
	case o.changed == nil || waits:
	case len(o.order) > tableSize+outboxSlack:
		o.overflowed = true
	default:
		o.changed[eid], o.order = struct{}{}, append(o.order, eid)
	}
	o.signal()
}

func (o *outbox) retract(eid lisp.EID, withdrawal []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.retractions != nil && len(o.retractions) < maxRetractions {
		o.retractions[eid] = withdrawal
		o.signal()
	}
}

// take removes the n oldest changes and all retractions.
func (o *outbox) take(n int) (changed []lisp.EID, retractions map[lisp.EID][]byte, overflowed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	n = min(n, len(o.order))
	changed, o.order = o.order[:n], o.order[n:]
	for _, eid := range changed {
		delete(o.changed, eid)
	}
	if len(o.order) == 0 && n > 0 {
		o.changed, o.order = map[lisp.EID]struct{}{}, nil // a map keeps the room that it once needed
	}
	retractions, o.retractions = o.retractions, map[lisp.EID][]byte{}
	return changed, retractions, o.overflowed
}
