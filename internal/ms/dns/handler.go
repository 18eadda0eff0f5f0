// Package dns is an authoritative name server for one zone, which tells
// routers where the Map-Resolvers and the relays are.
package dns

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

const (
	headerLen   = 12
	responseBit = 0x80
)

// result is what became of a query.
type result uint8

const (
	answered result = iota
	noData
	noName
	refused
	malformed
	notImplemented
	badVersion
	failed
	truncated
	slipped
	rateLimited
	ignored
	connectionLimit
	resultCount
)

var resultNames = [resultCount]string{
	"answered", "nodata", "nxdomain", "refused", "formerr", "notimp", "badvers", "servfail",
	"truncated", "slipped", "rate_limited", "ignored", "connection_limit",
}

var responseCodes = [resultCount]int{
	noName: dns.RcodeNameError, refused: dns.RcodeRefused, malformed: dns.RcodeFormatError,
	notImplemented: dns.RcodeNotImplemented, badVersion: dns.RcodeBadVers,
}

// Sources are asked at each query, from several goroutines.
type Sources struct {
	Nodes func() []Node
	// Mapping returns the best match for an EID, or a negative record.
	Mapping func(lisp.EID) Mapping
}

// Mapping is a record, and the other provider that answers for it, if one does.
type Mapping struct {
	lisp.Record
	Peer string
	// Uncached means that the peer's answer is not known, and only the EID is set.
	Uncached bool
}

// Handler answers queries. It has no sockets and no clock.
type Handler struct {
	sources Sources
	zone    atomic.Pointer[zone]
	limiter limiter
	counts  [resultCount]atomic.Uint64
}

// NewHandler returns a Handler that refuses everything until Configure.
func NewHandler(sources Sources) *Handler {
	return &Handler{sources: sources, limiter: limiter{networks: ratelimit.NewTable(limiterSize)}}
}

// Configure replaces the settings, and raises the serial number. Call it from one goroutine.
func (h *Handler) Configure(settings Settings, now time.Time) {
	serial := uint32(now.Unix())
	if old := h.zone.Load(); old != nil {
		serial = max(serial, old.serial+1)
	}
	h.zone.Store(&zone{settings, serial})
}

// Results counts the queries by what became of them.
func (h *Handler) Results() map[string]uint64 {
	counts := map[string]uint64{}
	for i, name := range resultNames {
		counts[name] = h.counts[i].Load()
	}
	return counts
}

// Answer returns the response to a query, or nil if it gets none.
func (h *Handler) Answer(query []byte, from netip.Addr, overTCP bool, now time.Time) []byte {
	response, outcome := h.respond(query, from.Unmap().WithZone(""), overTCP, now)
	h.counts[outcome].Add(1)
	return response
}

func (h *Handler) respond(wire []byte, from netip.Addr, overTCP bool, now time.Time) ([]byte, result) {
	if len(wire) < headerLen || wire[2]&responseBit != 0 {
		return nil, ignored
	}
	z, verdict := h.zone.Load(), answered
	if z != nil && !overTCP {
		if verdict = h.limiter.admit(from, z.QueriesPerSecond, now); verdict == rateLimited {
			return nil, rateLimited
		}
	}
	var query, reply dns.Msg
	room, outcome := begin(wire, &query, &reply)
	switch {
	case verdict == slipped:
		reply.Truncated, outcome = true, slipped
	case outcome != answered:
	case z == nil:
		outcome = refused
	default:
		outcome = h.resolve(z, query.Question[0], from, &reply)
	}
	if overTCP {
		room = dns.MaxMsgSize
	}
	reply.Rcode = responseCodes[outcome]
	if !fit(&reply, room) {
		outcome = truncated
	}
	response, err := reply.Pack()
	switch {
	case err != nil:
		return []byte{wire[0], wire[1], responseBit, dns.RcodeServerFailure, headerLen - 1: 0}, failed
	case outcome == slipped && len(response) > len(wire): // the question was compressed
		return nil, rateLimited
	}
	return response, outcome
}

// begin reads a query and starts its reply. room is the size that the client takes over UDP.
func begin(wire []byte, query, reply *dns.Msg) (room int, outcome result) {
	err := query.Unpack(wire)
	reply.SetReply(query)
	reply.Compress, room = true, dns.MinMsgSize
	if err != nil {
		reply.Question = nil
		return room, malformed
	}
	options := 0
	for _, record := range query.Extra {
		if record.Header().Rrtype == dns.TypeOPT {
			options++
		}
	}
	edns := query.IsEdns0()
	if edns != nil {
		reply.SetEdns0(discover.UDPSize, edns.Do())
		room = min(max(int(edns.UDPSize()), room), discover.UDPSize)
	}
	switch {
	case options > 1 || edns != nil && edns.Hdr.Name != ".": // RFC 6891 §6.1
		return room, malformed
	case edns != nil && edns.Version() != 0:
		return room, badVersion
	case query.Opcode != dns.OpcodeQuery:
		return room, notImplemented
	case binary.BigEndian.Uint16(wire[4:]) != 1 || len(query.Question) != 1 || query.Question[0].Qclass == 0:
		// The library reads a question that is cut short as one of class 0.
		reply.Question = nil
		return room, malformed
	}
	return room, answered
}

func (h *Handler) resolve(z *zone, q dns.Question, from netip.Addr, reply *dns.Msg) result {
	name := dns.CanonicalName(q.Name)
	if q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || !dns.IsSubDomain(z.Zone, name) {
		return refused
	}
	var exists bool
	negativeTTL := z.TTL
	rs := z.records(h.sources.Nodes())
	if origin := mappingLabel + "." + z.Zone; len(z.TXTNetworks) > 0 && dns.IsSubDomain(origin, name) && !rs.exists(name) {
		if !slices.ContainsFunc(z.TXTNetworks, func(p netip.Prefix) bool { return p.Contains(from) }) {
			return refused
		}
		var eid lisp.EID
		if eid, exists = parseMappingName(name[:len(name)-len(origin)]); eid.IsValid() {
			reply.Answer = ofType(describe(name, h.sources.Mapping(eid)), q.Qtype)
		}
		negativeTTL = 0
	} else {
		reply.Answer, exists = ofType(rs[name], q.Qtype), rs.exists(name)
		if q.Qtype != dns.TypeANY {
			reply.Extra = append(rs.addressesFor(reply.Answer), reply.Extra...)
		}
	}
	reply.Authoritative = true
	for _, record := range reply.Answer {
		record.Header().Name = q.Name
	}
	if len(reply.Answer) > 0 {
		return answered
	}
	if reply.Ns = []dns.RR{z.soa(negativeTTL)}; exists {
		return noData
	}
	return noName
}

// fit drops the additional addresses, which needs no TC bit (RFC 2181 §9), and
// then everything. It reports whether the answer is still there.
func fit(reply *dns.Msg, room int) bool {
	if reply.Len() > room {
		reply.Extra = ofType(reply.Extra, dns.TypeOPT)
	}
	if reply.Len() <= room {
		return true
	}
	reply.Answer, reply.Ns, reply.Truncated = nil, nil, true
	return false
}
