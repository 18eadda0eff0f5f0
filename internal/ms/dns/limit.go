package dns

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ratelimit"
)

const limiterSize = 1 << 14

// limiter holds each source network to a rate of queries.
type limiter struct {
	networks ratelimit.Table
	// excess counts the queries over the limit, for each bucket of networks.
	excess [limiterSize]atomic.Uint32
}

// admit lets every other query over the limit slip through to a truncated reply,
// so that a real client whose address is being forged can turn to TCP.
func (l *limiter) admit(from netip.Addr, perSecond int, now time.Time) result {
	network := ratelimit.Network(from).Addr()
	if l.networks.Allow(network, ratelimit.Cost(perSecond), now) {
		return answered
	}
	excess := l.excess[l.networks.Index(network)].Add(1)
	if excess%2 == 1 {
		return slipped
	}
	return rateLimited
}
