// Package dns is an authoritative name server for one zone, which tells
// routers where the Map-Resolvers and the relays are.
//
//	Server (UDP, TCP) --> Handler --> limiter (UDP only)
//	                         +--> zone: SOA, NS, SRV, A and AAAA, from Sources.Nodes
//	                         +--> ADDRESS.eid.ZONE: TXT, from Sources.Mapping
package dns

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/internal/guard"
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
	slipped     // over the rate limit, and answered with only the TC bit
	rateLimited // over the rate limit, and not answered
	ignored     // too short, a response, or from an unsafe address
	connectionLimit
	internalError
	resultCount
)

var resultNames = [resultCount]string{
	"answered", "nodata", "nxdomain", "refused", "formerr", "notimp", "badvers", "servfail",
	"truncated", "slipped", "rate_limited", "ignored", "connection_limit", "internal_error",
}

var responseCodes = [resultCount]int{
	noName:         dns.RcodeNameError,
	refused:        dns.RcodeRefused,
	malformed:      dns.RcodeFormatError,
	failed:         dns.RcodeServerFailure,
	notImplemented: dns.RcodeNotImplemented,
	badVersion:     dns.RcodeBadVers,
}

// Sources are asked at each query, from several goroutines.
type Sources struct {
	Nodes func() []Node
	// Mapping returns the best match for an EID, or a negative record.
	Mapping func(lisp.EID) Mapping
	// Loading reports whether the other two are still incomplete. Queries then fail, so that a resolver
	// asks another server. Nil means never.
	Loading func() bool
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
	guard   guard.Guard
	counts  [resultCount]atomic.Uint64
}

// NewHandler returns a Handler that refuses everything until Configure.
func NewHandler(sources Sources, log *slog.Logger) *Handler {
	return &Handler{
		sources: sources,
		guard:   guard.Guard{Log: log},
		limiter: limiter{networks: ratelimit.NewTable(limiterSize)},
	}
}

// Configure replaces the settings, and raises the serial number. Call it from one goroutine.
func (h *Handler) Configure(settings Settings, now time.Time) {
	serial := uint32(now.Unix())
	old := h.zone.Load()
	if old != nil {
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
	var response []byte
	outcome := internalError
	h.guard.Run(now, nil, func() { response, outcome = h.respond(query, from.Unmap().WithZone(""), overTCP, now) })
	h.counts[outcome].Add(1)
	return response
}

func (h *Handler) respond(wire []byte, from netip.Addr, overTCP bool, now time.Time) ([]byte, result) {
	if len(wire) < headerLen || wire[2]&responseBit != 0 {
		return nil, ignored
	}
	z := h.zone.Load()
	verdict := answered
	if z != nil && !overTCP {
		verdict = h.limiter.admit(from, z.QueriesPerSecond, now)
		if verdict == rateLimited {
			return nil, rateLimited
		}
	}
	var query, reply dns.Msg
	room, outcome := startReply(wire, &query, &reply)
	switch {
	case verdict == slipped:
		reply.Truncated = true
		outcome = slipped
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
	complete := truncateToFit(&reply, room)
	if !complete {
		outcome = truncated
	}
	response, err := reply.Pack()
	switch {
	case err != nil:
		// A bare header, with the query's ID.
		return []byte{wire[0], wire[1], responseBit, dns.RcodeServerFailure, headerLen - 1: 0}, failed
	case outcome == slipped && len(response) > len(wire):
		// A compressed question grows when it is repeated. Over the limit, never send more than came.
		return nil, rateLimited
	}
	return response, outcome
}

// startReply reads a query and starts its reply. room is the size that the client takes over UDP.
func startReply(wire []byte, query, reply *dns.Msg) (room int, outcome result) {
	err := query.Unpack(wire)
	reply.SetReply(query)
	reply.Compress = true
	room = dns.MinMsgSize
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

// resolve fills in the reply to a well-formed question.
func (h *Handler) resolve(z *zone, q dns.Question, from netip.Addr, reply *dns.Msg) result {
	name := dns.CanonicalName(q.Name)
	if q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || !dns.IsSubDomain(z.Zone, name) {
		return refused
	}
	if h.sources.Loading != nil && h.sources.Loading() {
		return failed
	}
	var exists bool
	negativeTTL := z.TTL
	rs := z.records(h.sources.Nodes())
	origin := mappingLabel + "." + z.Zone
	if len(z.TXTNetworks) > 0 && dns.IsSubDomain(origin, name) && !rs.exists(name) {
		if !slices.ContainsFunc(z.TXTNetworks, func(p netip.Prefix) bool { return p.Contains(from) }) {
			return refused
		}
		var eid lisp.EID
		eid, exists = parseMappingName(name[:len(name)-len(origin)])
		if eid.IsValid() {
			reply.Answer = ofType(mappingTXT(name, h.sources.Mapping(eid)), q.Qtype)
		}
		negativeTTL = 0
	} else {
		reply.Answer = ofType(rs[name], q.Qtype)
		exists = rs.exists(name)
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
	reply.Ns = []dns.RR{z.soa(negativeTTL)}
	if exists {
		return noData
	}
	return noName
}

// truncateToFit makes a reply fit, and reports whether its answer is still there. It first drops
// the additional addresses, which needs no TC bit (RFC 2181 §9), and then everything.
func truncateToFit(reply *dns.Msg, room int) bool {
	if reply.Len() > room {
		reply.Extra = ofType(reply.Extra, dns.TypeOPT)
	}
	if reply.Len() <= room {
		return true
	}
	reply.Answer = nil
	reply.Ns = nil
	reply.Truncated = true
	return false
}
