package mapdb

import (
	"sync/atomic"
	"time"
)

// lease is when a registration was last heard, in milliseconds since the epoch,
// with flags in its lowest bits. Readers of a snapshot renew it, so it is
// always read and written atomically.
type lease int64

const (
	// unconfirmed means that it was read from disk, and its ETR has not been heard since.
	unconfirmed lease = 1 << iota
	// frozen means that the writer is copying it to a new entry, which would miss a refresh.
	frozen
	// replaced means that the entry is no longer in the table. It is set only in state.lease.
	replaced
	leaseFlagBits = iota
)

func leaseAt(sinceEpoch time.Duration) lease {
	return lease(sinceEpoch.Milliseconds() << leaseFlagBits)
}

func (l lease) heard() time.Duration { return time.Duration(l>>leaseFlagBits) * time.Millisecond }

func (l *lease) load() lease { return lease(atomic.LoadInt64((*int64)(l))) }

// freeze returns the lease as it was, without the flag.
func (l *lease) freeze() lease { return lease(atomic.OrInt64((*int64)(l), int64(frozen))) &^ frozen }

func (l *lease) unfreeze() { atomic.AndInt64((*int64)(l), ^int64(frozen)) }

func (l *lease) markReplaced() { atomic.OrInt64((*int64)(l), int64(replaced)) }

// renew reports false if the lease is frozen.
func (l *lease) renew(now lease) bool {
	for {
		old := l.load()
		if old&frozen != 0 {
			return false
		}
		renewed := max(now, old&^unconfirmed)
		if atomic.CompareAndSwapInt64((*int64)(l), int64(old), int64(renewed)) {
			return true
		}
	}
}
