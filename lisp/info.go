package lisp

import (
	"bytes"
	"hash/fnv"
	"net/netip"
)

const (
	infoReply = 0x08 // R, byte 0
	// infoFixedLen is the TTL, a reserved byte and the mask length.
	infoFixedLen = 6
	// MaxRTRs is how many RTRs of an Info-Reply are read.
	MaxRTRs = 16
)

// Info is an Info-Request or, with Reply set, an Info-Reply (draft-ermagan-lisp-nat-traversal §4.2, §4.3).
// A router asks with it how a NAT shows it to the world, and which RTRs may take its traffic.
//
// Records has the one prefix that the message is about, with the TTL of the reply and no locators.
// lispers.net sends neither a prefix nor a MAC, and gives its Name.
type Info struct {
	SignedBody
	Reply bool
	// Name is only in a request.
	Name []byte
	// Public is the source that the request arrived with, and Server where it arrived. They and RTRs are only in a reply.
	Public, Server netip.AddrPort
	RTRs           []netip.Addr
}

// Decode reads an Info-Request or an Info-Reply. It does not check the MAC; see Signer.
func (m *Info) Decode(b []byte) error {
	m.reset()
	*m = Info{SignedBody: m.SignedBody, RTRs: m.RTRs[:0]}
	if TypeOf(b) != TypeInfo {
		return ErrMalformed
	}
	m.Reply = b[0]&infoReply != 0
	rest, err := m.decodeAuth(b)
	if err != nil {
		return err
	}
	if rest, err = m.decodePrefix(rest); err != nil {
		return err
	}
	last, after, err := cutAddress(rest)
	switch {
	case err != nil:
		return err
	case m.Reply && !last.isLCAF(lcafNAT):
		return ErrMalformed
	case m.Reply:
		// lispers.net declares too short a length, so the body is read to the end of the message.
		return m.decodeTranslation(rest[lcafHeaderLen:])
	case last.afi() == afiName && len(after) == 0:
		m.Name = last.name()
	}
	return nil
}

func (m *Info) decodePrefix(b []byte) (rest []byte, err error) {
	if len(b) < infoFixedLen {
		return nil, ErrMalformed
	}
	a, rest, err := cutAddress(b[infoFixedLen:])
	if err != nil {
		return nil, err
	}
	record := Record{TTL: be.Uint32(b)}
	if err := a.readEID(&record.EID, &record.Encoding, b[5]); err != nil {
		return nil, err
	}
	if record.EID.IsValid() {
		m.Records = append(m.Records, record)
	}
	return rest, nil
}

// decodeTranslation reads the body of a NAT-Traversal LCAF (RFC 8060 §4.4).
func (m *Info) decodeTranslation(body []byte) error {
	rest, ok := after(body, 4)
	if !ok {
		return ErrMalformed
	}
	// The public address, the server's and the private one come first.
	var fixed [3]address
	var err error
	for i := range fixed {
		if fixed[i], rest, err = cutAddress(rest); err != nil {
			return err
		}
	}
	m.Public = netip.AddrPortFrom(fixed[0].ip(), be.Uint16(body[2:]))
	m.Server = netip.AddrPortFrom(fixed[1].ip(), be.Uint16(body))
	for len(rest) > 0 && len(m.RTRs) < MaxRTRs {
		var rtr address
		if rtr, rest, err = cutAddress(rest); err != nil {
			return err
		}
		if rtr.ip().IsValid() {
			m.RTRs = append(m.RTRs, rtr.ip())
		}
	}
	return nil
}

// AppendTo appends the message with a MAC of zeros, for Signer.Sign to fill in.
func (m *Info) AppendTo(b []byte) []byte {
	b = appendHeader(b, TypeInfo, [3]uint8{flag(m.Reply, infoReply)}, 0, m.Nonce)
	b = m.Auth.appendTo(b)
	var record Record
	if len(m.Records) > 0 {
		record = m.Records[0]
	}
	b = be.AppendUint32(b, record.TTL)
	b = append(b, 0, record.Encoding.maskLen(&record.EID))
	b = record.Encoding.appendEID(b, &record.EID)
	switch {
	case m.Reply:
		return m.appendTranslation(b)
	case len(m.Name) > 0:
		b = be.AppendUint16(b, afiName)
		b = append(b, m.Name...)
		return append(b, 0)
	}
	return be.AppendUint16(b, afiNone)
}

func (m *Info) appendTranslation(b []byte) []byte {
	b, start := openLCAF(b, lcafNAT, 0)
	b = be.AppendUint16(b, m.Server.Port())
	b = be.AppendUint16(b, m.Public.Port())
	b = appendIP(b, m.Public.Addr())
	b = appendIP(b, m.Server.Addr())
	b = be.AppendUint16(b, afiNone) // only the router knows its private address
	for _, rtr := range m.RTRs {
		b = appendIP(b, rtr)
	}
	return closeLCAF(b, start)
}

// NameHash identifies a lispers.net router, by the Name of its Info-Request or of its locator, to
// which it adds "@tp-" and a port. It is stored, so it stays the 64-bit FNV-1a.
func NameHash(name []byte) uint64 {
	name, _, _ = bytes.Cut(name, []byte("@tp-"))
	hash := fnv.New64a()
	hash.Write(name)
	return hash.Sum64()
}
