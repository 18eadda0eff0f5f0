package lisp

import (
	"net/netip"
	"slices"
)

// XTRID names one tunnel router (RFC 9301 §5.6).
type XTRID [16]byte

// Identity is the optional trailer that names the sender of a message.
type Identity struct {
	XTRID  XTRID
	SiteID uint64
}

const identityLen = 24

func (id *Identity) decode(b []byte) {
	*id = Identity{XTRID: XTRID(b)}
	// lispers.net ends a subscription with the xTR-ID alone.
	if len(b) >= identityLen {
		id.SiteID = be.Uint64(b[16:])
	}
}

func (id *Identity) appendTo(b []byte) []byte {
	return be.AppendUint64(append(b, id.XTRID[:]...), id.SiteID)
}

// Query is one EID that a Map-Request asks for.
type Query struct {
	EID      EID
	Encoding Encoding
	// Subscribe is the N bit of RFC 9437.
	Subscribe bool
}

// The flags of a Map-Request, with their letters and bytes.
const (
	requestAuthoritative = 0x08 // A, byte 0
	requestHasMapping    = 0x04 // M, byte 0
	requestProbe         = 0x02 // P, byte 0
	requestSolicit       = 0x01 // S, byte 0
	requestFromProxyITR  = 0x80 // p, byte 1
	requestSolicited     = 0x40 // s, byte 1
	requestHasIdentity   = 0x10 // I, byte 1
	requestLocalXTR      = 0x40 // L, byte 2
	requestNoReply       = 0x20 // D, byte 2
	requestITRRLOCCount  = 0x1f // IRC, byte 2: the number of ITR-RLOCs less one
	querySubscribe       = 0x80 // N, byte 0 of each query
)

// MapRequest is the message of RFC 9301 §5.2.
type MapRequest struct {
	Nonce uint64
	// SourceEID is the zero EID when there is none, or it is of an unsupported kind.
	SourceEID EID
	// ITRRLOCs holds 1 to 32 addresses. An entry without an IP address is the zero Addr.
	ITRRLOCs []netip.Addr
	Queries  []Query
	// Skipped lists what Decode has left out of Queries. It is not written.
	Skipped []Skipped
	// Mapping is the sender's own mapping, when HasMapping is set.
	Mapping  Record
	Identity Identity

	Authoritative, HasMapping, Probe, Solicit bool
	FromProxyITR, Solicited, HasIdentity      bool
	LocalXTR, NoReply                         bool
}

// Decode reads a Map-Request.
func (m *MapRequest) Decode(b []byte) error {
	if len(b) < headerLen || TypeOf(b) != TypeMapRequest {
		return ErrMalformed
	}
	m.Authoritative = b[0]&requestAuthoritative != 0
	m.HasMapping = b[0]&requestHasMapping != 0
	m.Probe = b[0]&requestProbe != 0
	m.Solicit = b[0]&requestSolicit != 0
	m.FromProxyITR = b[1]&requestFromProxyITR != 0
	m.Solicited = b[1]&requestSolicited != 0
	m.HasIdentity = b[1]&requestHasIdentity != 0
	m.LocalXTR = b[2]&requestLocalXTR != 0
	m.NoReply = b[2]&requestNoReply != 0
	m.Nonce = be.Uint64(b[4:])

	source, rest, err := cutEID(b[headerLen:])
	if err != nil {
		return err
	}
	_ = source.readHost(&m.SourceEID, new(Encoding)) // the answer does not depend on it
	if rest, err = m.decodeITRRLOCs(rest, int(b[2]&requestITRRLOCCount)+1); err != nil {
		return err
	}
	if rest, err = m.decodeQueries(rest, int(b[3])); err != nil {
		return err
	}
	if rest, err = m.decodeMapping(rest); err != nil {
		return err
	}
	m.Identity = Identity{}
	if m.HasIdentity {
		if len(rest) < len(XTRID{}) {
			return ErrMalformed
		}
		m.Identity.decode(rest)
	}
	return nothingLeft(len(m.Queries), m.Skipped)
}

// decodeMapping clears HasMapping if the record that the M bit announces is missing or cannot be used.
func (m *MapRequest) decodeMapping(b []byte) (rest []byte, err error) {
	m.Mapping = Record{}
	// A record and an xTR-ID together are longer than either form of the trailer.
	onlyTrailer := m.HasIdentity && (len(b) == identityLen || len(b) == len(XTRID{}))
	if !m.HasMapping || len(b) == 0 || onlyTrailer {
		m.HasMapping = false
		return b, nil
	}
	var fault Skipped
	rest, whole := m.Mapping.decode(b, &fault)
	if !whole {
		return nil, fault.Err
	}
	if fault.Err != nil {
		m.HasMapping = false
		m.Mapping = Record{}
	}
	return rest, nil
}

func (m *MapRequest) decodeITRRLOCs(b []byte, count int) ([]byte, error) {
	m.ITRRLOCs = m.ITRRLOCs[:0]
	for range count {
		a, rest, err := cutAddress(b)
		if err != nil {
			return nil, err
		}
		var l Locator
		if err := l.describe(a, 0); err != nil {
			return nil, err
		}
		m.ITRRLOCs = append(m.ITRRLOCs, l.Addr)
		b = rest
	}
	return b, nil
}

func (m *MapRequest) decodeQueries(b []byte, count int) ([]byte, error) {
	room := slices.Grow(m.Queries[:0], count)[:count]
	m.Queries = room[:0]
	m.Skipped = m.Skipped[:0]
	for range count {
		if len(b) < 2 {
			return nil, ErrMalformed
		}
		a, rest, err := cutEID(b[2:])
		if err != nil {
			m.Skipped = append(m.Skipped[:0], Skipped{Err: err})
			return nil, err
		}
		q := &room[len(m.Queries)]
		q.Subscribe = b[0]&querySubscribe != 0
		if err := a.readEID(&q.EID, &q.Encoding, b[1]); err != nil {
			m.Skipped = append(m.Skipped, skippedEID(a, err))
		} else {
			m.Queries = room[:len(m.Queries)+1]
		}
		b = rest
	}
	return b, nil
}

// AppendTo appends the message. With no ITR-RLOCs it writes one of AFI 0.
func (m *MapRequest) AppendTo(b []byte) []byte {
	var flags [3]uint8
	flags[0] = flag(m.Authoritative, requestAuthoritative) |
		flag(m.HasMapping, requestHasMapping) |
		flag(m.Probe, requestProbe) |
		flag(m.Solicit, requestSolicit)
	flags[1] = flag(m.FromProxyITR, requestFromProxyITR) |
		flag(m.Solicited, requestSolicited) |
		flag(m.HasIdentity, requestHasIdentity)
	flags[2] = flag(m.LocalXTR, requestLocalXTR) |
		flag(m.NoReply, requestNoReply) |
		uint8(max(len(m.ITRRLOCs)-1, 0))
	b = appendHeader(b, TypeMapRequest, flags, len(m.Queries), m.Nonce)
	b = Encoding{}.appendEID(b, &m.SourceEID)
	if len(m.ITRRLOCs) == 0 {
		b = appendIP(b, netip.Addr{})
	}
	for _, rloc := range m.ITRRLOCs {
		b = appendIP(b, rloc)
	}
	for i := range m.Queries {
		q := &m.Queries[i]
		b = append(b, flag(q.Subscribe, querySubscribe), q.Encoding.maskLen(&q.EID))
		b = q.Encoding.appendEID(b, &q.EID)
	}
	if m.HasMapping {
		b = m.Mapping.AppendTo(b)
	}
	if m.HasIdentity {
		b = m.Identity.appendTo(b)
	}
	return b
}
