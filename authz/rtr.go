package authz

import (
	"sync/atomic"
	"time"
)

// expiry is a time in Unix seconds that only moves on.
type expiry struct{ atomic.Int64 }

func (e *expiry) extend(to int64) {
	for {
		old := e.Load()
		if old >= to || e.CompareAndSwap(old, to) {
			return
		}
	}
}

func (e *expiry) isAfter(now time.Time) bool { return e.Load() > now.Unix() }

// NoteRTR notes that ITRs may have this node in their caches as a site's RTR, until some time.
func (a *Authority) NoteRTR(site *ActiveSite, until time.Time) {
	site.Activity.rtrCached.extend(until.Unix())
	a.rtrCached.extend(until.Unix())
}

// IsCachedAsRTR reports whether an ITR may still take this node for the RTR of any site.
func (a *Authority) IsCachedAsRTR(now time.Time) bool { return a.rtrCached.isAfter(now) }

// HasCachedRTR reports whether an ITR may still take this node for the site's RTR.
func (s *ActiveSite) HasCachedRTR(now time.Time) bool { return s.Activity.rtrCached.isAfter(now) }
