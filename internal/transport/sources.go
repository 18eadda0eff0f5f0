package transport

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

// SourceFilter keeps the datagrams of unlisted sources from the handlers, on whichever transport
// they came. The zero value lets all pass. It is safe for concurrent use.
type SourceFilter struct {
	// allowed is sorted, and none of its prefixes covers another.
	allowed atomic.Pointer[[]netip.Prefix]
	dropped atomic.Uint64
}

// Allow replaces the list. An empty one lets all pass.
func (f *SourceFilter) Allow(prefixes []netip.Prefix) {
	if len(prefixes) == 0 {
		f.allowed.Store(nil)
		return
	}
	var widest []netip.Prefix
	for _, p := range slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare) {
		if len(widest) == 0 || !widest[len(widest)-1].Contains(p.Addr()) {
			widest = append(widest, p)
		}
	}
	f.allowed.Store(&widest)
}

// Before returns a handler that gives next only what is allowed.
func (f *SourceFilter) Before(next Handler) Handler {
	return func(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
		allowed := f.allowed.Load()
		if allowed != nil {
			count := len(in)
			in = slices.DeleteFunc(in, func(d lisp.Datagram) bool { return !covers(*allowed, d.Remote.Addr()) })
			if len(in) < count {
				f.dropped.Add(uint64(count - len(in)))
			}
		}
		next(in, now, out)
	}
}

func covers(sorted []netip.Prefix, addr netip.Addr) bool {
	addr = addr.WithZone("")
	i, found := slices.BinarySearchFunc(sorted, addr, func(p netip.Prefix, a netip.Addr) int { return p.Addr().Compare(a) })
	return found || i > 0 && sorted[i-1].Contains(addr)
}

// Dropped counts the datagrams that were kept out.
func (f *SourceFilter) Dropped() uint64 { return f.dropped.Load() }
