package xdp

import (
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// A next hop goes stale in three ways, and then the sockets send until the resolver has asked again:
//
//	a route, rule, address, link or its neighbour changes   at once, by the kernel's event
//	the neighbour dies silently                             the kernel finds out, since every recheck sends by a socket
//	ICMP lowers the path's MTU, or redirects                at the next recheck, as these have no event
const (
	recheckAfter = 5 * time.Second
	// recheckLargeAfter is for packets that not every path can carry.
	recheckLargeAfter = time.Second
	// recheckGrace is how long a hop is still used while its recheck is under way.
	recheckGrace = time.Second
	// retryAfter is for a flow that had no usable hop.
	retryAfter = 100 * time.Millisecond

	hopSets = 1 << 14
)

// flow is a source and a destination. An unspecified source is the routing table's to choose.
type flow struct{ from, to netip.Addr }

// hop is the kernel's answer for a flow. Only asked changes.
type hop struct {
	flow
	// ifindex carries the frames. It is 0 if only the kernel can send them.
	ifindex int
	source  netip.Addr
	link    linkHeader
	mtu     int

	generation uint64
	resolved   time.Duration // since the table's start
	asked      atomic.Bool
}

// hopTable has a fixed size. Workers read it without a lock, and only the resolver writes.
type hopTable struct {
	start time.Time
	seed  uint64
	// generation rises when all hops have gone stale.
	generation atomic.Uint64
	sets       [hopSets][4]atomic.Pointer[hop]
	// questions goes to the resolver. What does not fit is asked again by a later packet.
	questions chan flow
}

func newHopTable(now time.Time) *hopTable {
	return &hopTable{start: now, seed: rand.Uint64(), questions: make(chan flow, 1024)}
}

func (t *hopTable) setOf(f flow) *[4]atomic.Pointer[hop] {
	from := lisp.AddrEID(0, f.from)
	to := lisp.AddrEID(0, f.to)
	return &t.sets[to.Hash(from.Hash(t.seed))%hopSets]
}

func (t *hopTable) get(f flow) *hop {
	set := t.setOf(f)
	for i := range set {
		h := set[i].Load()
		if h != nil && h.flow == f {
			return h
		}
	}
	return nil
}

// put takes the place of the flow's old hop, or else of the oldest in its set.
func (t *hopTable) put(h *hop) {
	set := t.setOf(h.flow)
	oldest := &set[0]
	for i := range set {
		other := set[i].Load()
		if other == nil || other.flow == h.flow {
			oldest = &set[i]
			break
		}
		if other.resolved < oldest.Load().resolved {
			oldest = &set[i]
		}
	}
	oldest.Store(h)
}

// hopLookup finds the hops of one batch.
type hopLookup struct {
	table      *hopTable
	generation uint64
	now        time.Duration
	last       *hop
}

func (t *hopTable) at(now time.Time) hopLookup {
	return hopLookup{table: t, generation: t.generation.Load(), now: now.Sub(t.start)}
}

// find returns the hop for an IP packet of a size, or nil if a socket must send it.
func (l *hopLookup) find(f flow, size int) *hop {
	if l.last == nil || l.last.flow != f {
		l.last = l.table.get(f)
	}
	h := l.last
	if h == nil {
		l.ask(f)
		return nil
	}
	age := l.now - h.resolved
	due := h.recheckAfter(size)
	stale := h.generation != l.generation
	if (stale || age > due) && !h.asked.Swap(true) {
		h.asked.Store(l.ask(f))
		return nil
	}
	if stale || age > due+recheckGrace || size > h.mtu {
		return nil
	}
	return h
}

func (h *hop) recheckAfter(size int) time.Duration {
	switch {
	case h.ifindex == 0:
		return retryAfter
	case size > ippacket.MinIPv6MTU:
		return recheckLargeAfter
	}
	return recheckAfter
}

// ask reports false if the resolver has too much to do.
func (l *hopLookup) ask(f flow) bool {
	select {
	case l.table.questions <- f:
		return true
	default:
		return false
	}
}
