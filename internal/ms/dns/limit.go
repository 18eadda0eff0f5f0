package dns

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

// limiter counts each source network's queries in the present second. It
// stores no addresses, so no flood can fill it; networks that collide share a limit.
type limiter struct {
	seed    maphash.Seed
	windows [1 << 14]struct {
		sync.Mutex
		second int64
		count  int
	}
}

// networkOf groups the addresses that a forged flood would hurt together.
func networkOf(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return netip.PrefixFrom(addr, 24).Masked()
	}
	return netip.PrefixFrom(addr, 56).Masked()
}

// judge lets every other query over the limit slip, so that a real client
// whose address is being forged can turn to TCP.
func (l *limiter) judge(from netip.Addr, perSecond int, now time.Time) result {
	if perSecond == 0 {
		return answered
	}
	w := &l.windows[maphash.Comparable(l.seed, networkOf(from))%uint64(len(l.windows))]
	w.Lock()
	defer w.Unlock()
	if w.second != now.Unix() {
		w.second, w.count = now.Unix(), 0
	}
	switch w.count++; {
	case w.count <= perSecond:
		return answered
	case (w.count-perSecond)%2 == 1:
		return slipped
	}
	return rateLimited
}
