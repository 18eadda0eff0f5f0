package cluster

import (
	"sync"

	"github.com/lispms/lispms/lisp"
)

const (
	// queueSlack is how many prefixes beyond the size of the table may wait.
	queueSlack = 1 << 20
	// maxWithdrawals bounds the waiting withdrawals. If one is dropped, its registration expires by itself.
	maxWithdrawals = 1 << 16
)

// publishQueue holds the prefixes whose change has yet to be written to etcd, each once. It is closed
// between sessions and takes nothing then, since each session begins by comparing everything.
type publishQueue struct {
	wake chan struct{}

	mu          sync.Mutex
	changed     map[lisp.EID]struct{} // nil when closed
	order       []lisp.EID
	withdrawals map[lisp.EID][]byte // heard here, of registrations at other nodes
	overflowed  bool
}

func (q *publishQueue) init() { q.wake = make(chan struct{}, 1) }

func (q *publishQueue) open() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.changed = map[lisp.EID]struct{}{}
	q.order = nil
	q.withdrawals = map[lisp.EID][]byte{}
	q.overflowed = false
}

func (q *publishQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.changed = nil
	q.order = nil
	q.withdrawals = nil
}

func (q *publishQueue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.order)
}

func (q *publishQueue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *publishQueue) addChange(eid lisp.EID, tableSize int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	_, queued := q.changed[eid]
	closed := q.changed == nil
	switch {
	case closed || queued:
		// Nothing to add.
	case len(q.order) > tableSize+queueSlack:
		q.overflowed = true
	default:
		q.changed[eid] = struct{}{}
		q.order = append(q.order, eid)
	}
	q.signal()
}

func (q *publishQueue) addWithdrawal(eid lisp.EID, withdrawal []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.withdrawals != nil && len(q.withdrawals) < maxWithdrawals {
		q.withdrawals[eid] = withdrawal
		q.signal()
	}
}

// take removes the n oldest changes and all withdrawals.
func (q *publishQueue) take(n int) (changed []lisp.EID, withdrawals map[lisp.EID][]byte, overflowed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	n = min(n, len(q.order))
	changed = q.order[:n]
	q.order = q.order[n:]
	for _, eid := range changed {
		delete(q.changed, eid)
	}
	if len(q.order) == 0 && n > 0 {
		// A Go map never shrinks, so replace it to free the memory of a burst.
		q.changed = map[lisp.EID]struct{}{}
		q.order = nil
	}
	withdrawals = q.withdrawals
	q.withdrawals = map[lisp.EID][]byte{}
	return changed, withdrawals, q.overflowed
}
