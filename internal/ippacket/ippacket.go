// Package ippacket reads and writes the few IP and UDP header fields that a
// tunnel needs, without allocating.
package ippacket

import (
	"encoding/binary"
	"net/netip"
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
	size := UDPHeaderLen + len(payload)
	b = appendHeader(b, source.Addr(), destination.Addr(), UDP, size)
	start := len(b)
	b = be.AppendUint16(b, source.Port())
	b = be.AppendUint16(b, destination.Port())
	b = be.AppendUint16(b, uint16(size))
	b = append(b, 0, 0) // checksum
	b = append(b, payload...)
	sum := checksum(pseudoHeaderSum(source.Addr(), destination.Addr(), UDP, size), b[start:])
	if sum == 0 {
		sum = 0xffff // zero would mean "no checksum"
	}
	be.PutUint16(b[start+6:], sum)
	return b
}

func appendHeader(b []byte, source, destination netip.Addr, protocol uint8, payloadLen int) []byte {
	from := source.As16()
	to := destination.As16()
	if !destination.Is4() {
		b = append(b, 0x60, 0, 0, 0) // version, traffic class and flow label
		b = be.AppendUint16(b, uint16(payloadLen))
		b = append(b, protocol, defaultTTL)
		b = append(b, from[:]...)
		return append(b, to[:]...)
	}
	start := len(b)
	b = append(b, 0x45, 0) // version, header length and TOS
	b = be.AppendUint16(b, uint16(IPv4HeaderLen+payloadLen))
	b = append(b, 0, 0, 0, 0) // ID, flags and fragment offset
	b = append(b, defaultTTL, protocol)
	b = append(b, 0, 0) // checksum
	b = append(b, from[12:]...)
	b = append(b, to[12:]...)
	setIPv4Checksum(b[start:])
	return b
}
