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

// prefetchFrom is the number of prefixes from which a table no longer fits the processor's caches.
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
	var candidates [eidtree.MaxPrefetch]*entry
	var answers [eidtree.MaxPrefetch]*sharedRegistration
	// Go has no prefetch instruction, so this adds up values from the memory it wants.
	sum := 0
	for batch := range slices.Chunk(eids, eidtree.MaxPrefetch) {
		s.entries.Prefetch(batch, &candidates)
		for i, e := range candidates[:len(batch)] {
			answers[i] = nil
			if e != nil {
				answers[i] = e.Value.answer
				sum += e.EID.Bits()
			}
		}
		for _, reg := range answers[:len(batch)] {
			if reg != nil {
				sum += int(reg.TTL) + len(reg.Site) + int(reg.inline[0])
			}
		}
	}
	runtime.KeepAlive(sum)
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
	out, answer, fits := s.appendWhole(records, best, mayNest, q.Encoding, room)
	if fits {
		return out, answer
	}
	// The query may be a prefix, whose first address has a longer match with fewer more-specifics.
	address := q.EID.First()
	if address != q.EID {
		inner, mayNest := s.longest(address)
		if inner != best {
			best = inner
			out, answer, fits = s.appendWhole(records, best, mayNest, q.Encoding, room)
			if fits {
				return out, answer
			}
		}
	}
	return s.appendPart(records, best, q)
}

// appendPart appends one record for the widest prefix around the query's first address
// that hides nothing. It is a part of best, or negative if best is nil.
func (s *Snapshot) appendPart(records []lisp.Record, best *entry, q *lisp.Query) ([]lisp.Record, Answer) {
	address := q.EID.First()
	length := max(s.entries.Clearance(address), s.nestedSpaces.Clearance(address))
	record := lisp.Record{Action: lisp.NativelyForward, TTL: outsideSitesTTL}
	answer := Answer{Mapping: Mapping{best}}
	if best != nil {
		record = answer.Mapping.Record()
	} else {
		space, _ := s.spaces.Longest(address)
		if space != nil {
			answer.Unregistered = true
			record.TTL = insideSiteTTL
			length = max(length, space.EID.Bits())
		} else {
			foreign, _ := s.foreign.Longest(address)
			answer.Foreign = foreign != nil
			length = max(length, s.spaces.Clearance(address), s.foreign.Clearance(address))
		}
	}
	if address.Family() == lisp.Name {
		// A name's length is in whole characters, and every name covers those that begin
		// with it. If even the whole name hides a longer one, the answer must not be cached.
		length = (length + 7) &^ 7
		if length > q.EID.Bits() {
			length = q.EID.Bits()
			record.TTL = 0
		}
	}
	record.EID = address.Truncate(length)
	record.Encoding = q.Encoding
	if q.Encoding.HostOnly() {
		record.EID = q.EID
	}
	return append(records, record), answer
}

// appendWhole appends best and its more-specifics, if they fit.
func (s *Snapshot) appendWhole(
	records []lisp.Record, best *entry, mayNest bool, encoding lisp.Encoding, room int,
) (out []lisp.Record, answer Answer, fits bool) {
	if best == nil || s.coversNestedSpace(best.EID) {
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
		out = append(out, record)
		room -= record.Size()
		ttl = min(ttl, record.TTL)
		answer.AskETR = answer.AskETR && e.Value.answer.ETR.Addr == lead.ETR.Addr
		return room >= 0 || e == best
	})
	// All get the shortest TTL. If a more-specific expired first, the ITR would send its traffic by the wider prefix.
	for i := len(records); i < len(out); i++ {
		out[i].TTL = ttl
	}
	return out, answer, room >= 0 || len(out) == len(records)+1
}

// Refresh renews a registration that repeats what its ETR has already
// registered. If it reports false, the registration needs Tx.Register.
func (s *Snapshot) Refresh(eid lisp.EID, r *Registration, now time.Time) bool {
	renewed, _ := s.Renew(eid, r, now)
	return renewed
}
