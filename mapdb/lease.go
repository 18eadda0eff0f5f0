package mapdb

import (
	"sync/atomic"
	"time"
)

// lease is when a registration was last heard, in milliseconds since the epoch,
// above two flags. It is the only thing in a snapshot that changes, and is
// always reached atomically.
type lease int64

const (
	// unconfirmed: read from disk, and not heard since.
	unconfirmed lease = 1 << iota
	// frozen: the writer is copying it to a new entry, where a refresh would be missed.
	frozen
	leaseFlagBits = iota
)

func leaseAt(sinceEpoch time.Duration) lease {
	return lease(sinceEpoch.Milliseconds() << leaseFlagBits)
}

func (l lease) heard() time.Duration { return time.Duration(l>>leaseFlagBits) * time.Millisecond }

func (l *lease) load() lease { return lease(atomic.LoadInt64((*int64)(l))) }

func (l *lease) freeze() lease { return lease(atomic.OrInt64((*int64)(l), int64(frozen))) &^ frozen }

func (l *lease) thaw() { atomic.AndInt64((*int64)(l), ^int64(frozen)) }

// renew reports false if the lease is frozen.
func (l *lease) renew(now lease) bool {
	for {
		old := l.load()
		if old&frozen != 0 {
			return false
		}
		if atomic.CompareAndSwapInt64((*int64)(l), int64(old), int64(max(now, old&^unconfirmed))) {
			return true
		}
	}
}
