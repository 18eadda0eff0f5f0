// Package ratelimit has the token bucket behind every rate limit, and a table
// of such buckets by address. Neither locks nor allocates when it is used.
package ratelimit

import (
	"sync/atomic"
	"time"
)

// epoch turns times into numbers on the monotonic clock. It lies so far back
// that a zero Bucket is full at any time that a caller may pass.
var epoch = time.Now().Add(-100 * 365 * 24 * time.Hour)

// Cost returns the time that one event uses up at a rate. A rate of 0 means no limit, and costs nothing.
func Cost(perSecond int) time.Duration {
	if perSecond <= 0 {
		return 0
	}
	return time.Second / time.Duration(perSecond)
}

// Bucket is a token bucket whose tokens are time: it holds one second, refills
// as time passes, and each event takes out its Cost. So a burst may be one
// second's worth of events. The zero value is full. It is safe for concurrent use.
type Bucket struct {
	// fullAt is when the bucket will have refilled, in nanoseconds since epoch.
	fullAt atomic.Int64
}

// Allow takes cost out of the bucket. If there is not enough, it takes nothing and reports false.
func (b *Bucket) Allow(cost time.Duration, now time.Time) bool {
	if cost == 0 {
		return true
	}
	at := int64(now.Sub(epoch))
	for {
		old := b.fullAt.Load()
		next := max(old, at) + int64(cost)
		if next > at+int64(time.Second) {
			return false
		}
		if b.fullAt.CompareAndSwap(old, next) {
			return true
		}
	}
}

// WouldAllow reports what Allow would, and takes nothing.
func (b *Bucket) WouldAllow(cost time.Duration, now time.Time) bool {
	var copied Bucket
	copied.fullAt.Store(b.fullAt.Load())
	return copied.Allow(cost, now)
}
