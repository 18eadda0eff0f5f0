package lisp

import (
	"errors"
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

// MapRequest is the message of RFC 9301 §5.2.
type MapRequest struct {
	Nonce uint64
	// SourceEID is the zero EID when there is none, or it is of an unsupported kind.
	SourceEID EID
	// ITRRLOCs holds 1 to 32 addresses. An entry without an IP address is the zero Addr.
	ITRRLOCs []netip.Addr
	Queries  []Query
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
	m.Authoritative, m.HasMapping, m.Probe, m.Solicit = b[0]&0x08 != 0, b[0]&0x04 != 0, b[0]&0x02 != 0, b[0]&0x01 != 0
	m.FromProxyITR, m.Solicited, m.HasIdentity = b[1]&0x80 != 0, b[1]&0x40 != 0, b[1]&0x10 != 0
	m.LocalXTR, m.NoReply = b[2]&0x40 != 0, b[2]&0x20 != 0
	m.Nonce = be.Uint64(b[4:])

	var unused Encoding
	rest, err := decodeHost(&m.SourceEID, &unused, b[headerLen:])
	if err != nil && !errors.Is(err, ErrUnsupportedEID) {
		return err
	}
	if rest, err = m.decodeITRRLOCs(rest, int(b[2]&0x1f)+1); err != nil {
		return err
	}
	if rest, err = m.decodeQueries(rest, int(b[3])); err != nil {
		return err
	}
	m.Mapping, m.Identity = Record{}, Identity{}
	if m.HasMapping {
		if rest, err = m.Mapping.Decode(rest); err != nil {
			return err
		}
	}
	if m.HasIdentity {
		if len(rest) < len(XTRID{}) {
			return ErrMalformed
		}
		m.Identity.decode(rest)
	}
	return nil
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
		m.ITRRLOCs, b = append(m.ITRRLOCs, l.Addr), rest
	}
	return b, nil
}

func (m *MapRequest) decodeQueries(b []byte, count int) (rest []byte, err error) {
	m.Queries = slices.Grow(m.Queries[:0], count)[:count]
	for i := range m.Queries {
		if len(b) < 2 {
			return nil, ErrMalformed
		}
		q := &m.Queries[i]
		q.Subscribe = b[0]&0x80 != 0
		if b, err = decodeEID(&q.EID, &q.Encoding, b[1], b[2:]); err != nil {
			return nil, err
		}
	}
	return b, nil
}

// AppendTo appends the message. With no ITR-RLOCs it writes one of AFI 0.
func (m *MapRequest) AppendTo(b []byte) []byte {
	b = appendHeader(b, TypeMapRequest, [3]uint8{
		flag(m.Authoritative, 0x08) | flag(m.HasMapping, 0x04) | flag(m.Probe, 0x02) | flag(m.Solicit, 0x01),
		flag(m.FromProxyITR, 0x80) | flag(m.Solicited, 0x40) | flag(m.HasIdentity, 0x10),
		flag(m.LocalXTR, 0x40) | flag(m.NoReply, 0x20) | uint8(max(len(m.ITRRLOCs)-1, 0)),
	}, len(m.Queries), m.Nonce)
	b = Encoding{}.appendEID(b, &m.SourceEID)
	if len(m.ITRRLOCs) == 0 {
		b = appendIP(b, netip.Addr{})
	}
	for _, rloc := range m.ITRRLOCs {
		b = appendIP(b, rloc)
	}
	for i := range m.Queries {
		q := &m.Queries[i]
		b = q.Encoding.appendEID(append(b, flag(q.Subscribe, 0x80), q.Encoding.maskLen(&q.EID)), &q.EID)
	}
	if m.HasMapping {
		b = m.Mapping.AppendTo(b)
	}
	if m.HasIdentity {
		b = m.Identity.appendTo(b)
	}
	return b
}
