package transport

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// SourceFilter keeps the datagrams of unlisted sources from the handlers, on whichever transport
// they came. The zero value lets all pass. It is safe for concurrent use.
type SourceFilter struct {
	allowed atomic.Pointer[eidtree.AllowList] // nil if all may pass
	dropped atomic.Uint64
}

// Allow replaces the list. An empty one lets all pass.
func (f *SourceFilter) Allow(prefixes []netip.Prefix) {
	if len(prefixes) == 0 {
		f.allowed.Store(nil)
		return
	}
	var eids []lisp.EID
	for _, p := range prefixes {
		eids = append(eids, lisp.PrefixEID(0, p))
	}
	allowed := eidtree.NewAllowList(eids)
	f.allowed.Store(&allowed)
}

// Before returns a handler that gives next only what is allowed.
func (f *SourceFilter) Before(next Handler) Handler {
	return func(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
		allowed := f.allowed.Load()
		if allowed != nil {
			count := len(in)
			in = slices.DeleteFunc(in, func(d lisp.Datagram) bool { return !allowed.Allows(lisp.AddrEID(0, d.Remote.Addr())) })
			if len(in) < count {
				f.dropped.Add(uint64(count - len(in)))
			}
		}
		next(in, now, out)
	}
}

// Dropped counts the datagrams that were kept out.
func (f *SourceFilter) Dropped() uint64 { return f.dropped.Load() }
