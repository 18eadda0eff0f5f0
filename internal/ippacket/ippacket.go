// Package ippacket reads and writes the few IP and UDP header fields that a
// tunnel needs, without allocating.
package ippacket

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// Header sizes without options or extensions.
const (
	IPv4HeaderLen = 20
	IPv6HeaderLen = 40
	UDPHeaderLen  = 8
)

// IP protocol numbers.
const (
	ICMP   = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
	SCTP   = 132

	IPv6Fragment = 44
)

const defaultTTL = 64

// Fields of bytes 6 and 7 of an IPv4 header.
const (
	moreFragments  = 0x2000
	fragmentOffset = 0x1fff
)

var be = binary.BigEndian

// Header is a view of an IPv4 or IPv6 packet.
type Header struct {
	// Source and Destination have 4 or 16 bytes.
	Source, Destination []byte
	// Payload is all that follows the header, IPv6 extension headers included.
	Payload  []byte
	Protocol uint8
	// Fragment is set for any part of a fragmented IPv4 packet.
	Fragment bool
}

// Decode reports whether packet begins with a whole IP header, and reads it.
func (h *Header) Decode(packet []byte) bool {
	switch {
	case len(packet) >= IPv4HeaderLen && packet[0]>>4 == 4:
		size := 4 * int(packet[0]&0x0f)
		if size < IPv4HeaderLen || size > len(packet) {
			return false
		}
		h.Source = packet[12:16]
		h.Destination = packet[16:20]
		h.Payload = packet[size:]
		h.Protocol = packet[9]
		h.Fragment = be.Uint16(packet[6:])&(moreFragments|fragmentOffset) != 0
	case len(packet) >= IPv6HeaderLen && packet[0]>>4 == 6:
		h.Source = packet[8:24]
		h.Destination = packet[24:40]
		h.Payload = packet[IPv6HeaderLen:]
		h.Protocol = packet[6]
		h.Fragment = false
	default:
		return false
	}
	return true
}

// Transport returns the protocol and ports that tell flows between two hosts
// apart. It is 0 where there are no ports, and for fragments, which must stay together.
func (h *Header) Transport() uint64 {
	if h.Fragment || len(h.Payload) < 4 || h.Protocol != TCP && h.Protocol != UDP && h.Protocol != SCTP {
		return 0
	}
	return uint64(h.Protocol)<<32 | uint64(be.Uint32(h.Payload))
}

// AppendUDP appends an IP packet that holds a UDP datagram. Both addresses are of one family.
func AppendUDP(b []byte, source, destination netip.AddrPort, payload []byte) []byte {
	d := Datagram{Source: source, Destination: destination, Payload: payload, TTL: defaultTTL}
	start := len(b)
	b = slices.Grow(b, d.Size())[:start+d.Size()]
	d.Put(b[start:])
	return b
}

func appendHeader(b []byte, source, destination netip.Addr, protocol uint8, payloadLen int) []byte {
	d := Datagram{Source: netip.AddrPortFrom(source, 0), Destination: netip.AddrPortFrom(destination, 0), TTL: defaultTTL}
	if destination.Is4() {
		var header [IPv4HeaderLen]byte
		d.putIPv4Header(&header, protocol, payloadLen)
		return append(b, header[:]...)
	}
	var header [IPv6HeaderLen]byte
	d.putIPv6Header(&header, protocol, payloadLen)
	return append(b, header[:]...)
}
