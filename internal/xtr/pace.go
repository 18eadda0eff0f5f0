package xtr

import (
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
)

// The pace of Map-Requests (RFC 9301 §5.3), which SMRs keep too (RFC 9302 §7.1).
const (
	retryInterval = mapclient.RetryInterval
	maxTries      = 10
	holdDown      = 30 * time.Second
)

// Rates that keep the router from being a reflector.
const (
	errorsPerSecond   = 100
	solicitsPerSecond = 1000
	logsPerSecond     = 10
	// repliesPerSecond is for each target.
	repliesPerSecond = 1000
)

// pace is a token bucket one second deep. It holds the time up to which it is spent.
type pace struct{ spent atomic.Int64 }

func (p *pace) allow(perSecond time.Duration, now instant) bool {
	for {
		old := p.spent.Load()
		next := max(instant(old), now) + time.Second/perSecond
		if allowed := next <= now+time.Second; !allowed || p.spent.CompareAndSwap(old, int64(next)) {
			return allowed
		}
	}
}
