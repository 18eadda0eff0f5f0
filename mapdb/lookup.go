package mapdb

import (
	"runtime"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// Negative TTLs in minutes (RFC 9301 §8.3).
const (
	outsideSitesTTL = 15
	insideSiteTTL   = 1
)

// prefetchFrom is a size of table that no longer stays in the processor's caches.
const prefetchFrom = 10_000

// Match returns the longest mapping that covers eid, unless eid is in a more
// specific space of another site.
func (s *Snapshot) Match(eid lisp.EID) Mapping {
	e, _ := s.longest(eid)
	return Mapping{e}
}

// Prefetch makes the lookups of several EIDs faster, by waiting for the memory of
// all at once. Call it just before them.
func (s *Snapshot) Prefetch(eids []lisp.EID) {
	if s.entries.Len() < prefetchFrom {
		return
	}
	var likely [eidtree.MaxPrefetch]*entry
	var answers [eidtree.MaxPrefetch]*claim
	touched := 0
	for lanes := range slices.Chunk(eids, eidtree.MaxPrefetch) {
		s.entries.Prefetch(lanes, &likely)
		for i, e := range likely[:len(lanes)] {
			if answers[i] = nil; e != nil {
				answers[i], touched = e.Value.answer, touched+e.EID.Bits()
			}
		}
		for _, c := range answers[:len(lanes)] {
			if c != nil {
				touched += int(c.TTL) + len(c.Site) + int(c.inline[0])
			}
		}
	}
	runtime.KeepAlive(touched)
}

// Answer describes the records that Lookup appended.
type Answer struct {
	// Mapping is the best match. It is not valid if the answer is negative.
	Mapping Mapping
	// AskETR means that the ETR wants to answer by itself, and that its answer
	// would hide no more-specific that another has registered.
	AskETR bool
	// Unregistered means that the answer is negative, and within a site.
	Unregistered bool
	// Foreign means that another mapping system has the answer. The negative record
	// is then no answer, but the widest prefix around the query that is all that system's.
	Foreign bool
}

// Lookup appends to records the whole answer to a query: the best match and
// its more-specifics (RFC 9301 §5.5), or one negative record. If those take
// more than room bytes, it appends the widest part of the match around the
// query's first address that hides none. It always appends a record.
func (s *Snapshot) Lookup(records []lisp.Record, q *lisp.Query, room int) ([]lisp.Record, Answer) {
	best, mayNest := s.longest(q.EID)
	if out, answer, fits := s.appendWhole(records, best, mayNest, q.Encoding, room); fits {
		return out, answer
	}
	address := q.EID.First()
	if address != q.EID {
		if inner, mayNest := s.longest(address); inner != best {
			best = inner
			if out, answer, fits := s.appendWhole(records, best, mayNest, q.Encoding, room); fits {
				return out, answer
			}
		}
	}
	record, length := lisp.Record{Action: lisp.NativelyForward, TTL: outsideSitesTTL}, max(s.entries.Clearance(address), s.fences.Clearance(address))
	answer := Answer{Mapping: Mapping{best}}
	if best != nil {
		record = Mapping{best}.Record()
	} else if space, _ := s.spaces.Longest(address); space != nil {
		answer.Unregistered, record.TTL, length = true, insideSiteTTL, max(length, space.EID.Bits())
	} else {
		length = max(length, s.spaces.Clearance(address), s.foreign.Clearance(address))
		handedOver, _ := s.foreign.Longest(address)
		answer.Foreign = handedOver != nil
	}
	if address.Family() == lisp.Name {
		// Names part at whole characters, and every name covers those that begin
		// with it. If even the whole name hides one, the answer must not be cached.
		if length = (length + 7) &^ 7; length > q.EID.Bits() {
			length, record.TTL = q.EID.Bits(), 0
		}
	}
	record.EID, record.Encoding = address.Truncate(length), q.Encoding
	if q.Encoding.HostOnly() {
		record.EID = q.EID
	}
	return append(records, record), answer
}

// appendWhole appends best and its more-specifics, if they fit.
func (s *Snapshot) appendWhole(records []lisp.Record, best *entry, mayNest bool, encoding lisp.Encoding, room int) (out []lisp.Record, answer Answer, fits bool) {
	if best == nil || s.coversFence(best.EID) {
		return records, answer, false
	}
	lead := best.Value.answer
	answer = Answer{Mapping: Mapping{best}, AskETR: !lead.ProxyReply && !lead.Static}
	if !mayNest {
		record := answer.Mapping.Record()
		record.Encoding = encoding
		return append(records, record), answer, true
	}
	out = records
	ttl := lead.TTL
	s.entries.Within(best.EID, func(e *entry) bool {
		record := Mapping{e}.Record()
		record.Encoding = encoding
		out, room, ttl = append(out, record), room-record.Size(), min(ttl, record.TTL)
		answer.AskETR = answer.AskETR && e.Value.answer.ETR.Addr == lead.ETR.Addr
		return room >= 0 || e == best
	})
	// One TTL for all, or the ITR would outlive a more-specific with its cover.
	for i := len(records); i < len(out); i++ {
		out[i].TTL = ttl
	}
	return out, answer, room >= 0 || len(out) == len(records)+1
}

// Refresh renews a registration that repeats what its ETR has already
// registered. If it reports false, the registration needs Tx.Register.
func (s *Snapshot) Refresh(eid lisp.EID, r *Registration, now time.Time) bool {
	e := s.entries.Get(eid)
	return e != nil && e.Value.refresh(r, leaseAt(now.Sub(s.epoch)))
}
