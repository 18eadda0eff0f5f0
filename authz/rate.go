package authz

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

// epoch turns times into numbers on the monotonic clock.
var epoch = time.Now()

// intervalOf returns the time that one event costs at a rate, or 0 for no limit.
func intervalOf(perSecond int) time.Duration {
	if perSecond <= 0 {
		return 0
	}
	return time.Second / time.Duration(perSecond)
}

// pace is a token bucket of one second's depth in one word: the time up to
// which its rate has been spent.
type pace struct{ spentUntil atomic.Int64 }

func (p *pace) allow(interval time.Duration, now time.Time) bool {
	if interval == 0 {
		return true
	}
	at := int64(now.Sub(epoch))
	for {
		old := p.spentUntil.Load()
		next := max(old, at) + int64(interval)
		if next > at+int64(time.Second) {
			return false
		}
		if p.spentUntil.CompareAndSwap(old, next) {
			return true
		}
	}
}

// addressLimiter stores no addresses, so no flood can fill it or push anyone
// out. Two addresses share a limit once in 65,536, by a secret hash.
type addressLimiter struct {
	seed  uint64
	paces [1 << 16]pace
}

func (l *addressLimiter) allow(a netip.Addr, interval time.Duration, now time.Time) bool {
	key := lisp.AddrEID(0, a)
	return l.paces[uint16(key.Hash(l.seed))].allow(interval, now)
}
