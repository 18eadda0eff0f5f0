package offload

import "github.com/lispms/lispms/internal/ippacket"

// Splitter turns what a device gave into packets that are ready for the wire.
type Splitter struct {
	packet []byte
	// next is the offset of the first byte that has not been given out.
	next int

	// The rest is set only for a packet that is cut. Each segment repeats its first headersLen bytes.
	tcpStart, headersLen, segmentSize int
	pseudoHeader                      uint32
	segments                          uint16
}

// Reset starts on a packet, which it may change. If the header does not fit the packet, it
// reports false and gives out nothing.
func (s *Splitter) Reset(header Header, packet []byte) bool {
	*s = Splitter{packet: packet}
	var ok bool
	if header[kindAt] == kindSingle {
		ok = completeChecksum(&header, packet)
	} else {
		ok = s.planSegments(&header)
	}
	if !ok {
		*s = Splitter{}
	}
	return ok
}

// completeChecksum works for any protocol, since the header says where the checksum is.
func completeChecksum(header *Header, packet []byte) bool {
	if header[flagsAt]&needsChecksum == 0 {
		return true
	}
	start := header.field(checksumStartAt)
	at := start + header.field(checksumOffsetAt)
	if at+2 > len(packet) {
		return false
	}
	checksum := ^ippacket.Sum(0, packet[start:])
	if checksum == 0 {
		checksum = 0xffff // the same number, but to UDP zero means "no checksum"
	}
	be.PutUint16(packet[at:], checksum)
	return true
}

// planSegments disregards the header's length of the headers, which Linux sets to what it has in one piece.
func (s *Splitter) planSegments(header *Header) bool {
	var ip ippacket.Header
	if !ip.Decode(s.packet) || header[kindAt] != kindOf(s.packet) || len(s.packet) > maxPacket+ippacket.IPv6HeaderLen {
		return false
	}
	ipHeaderLen := len(s.packet) - len(ip.Payload)
	isPartial := header[flagsAt]&needsChecksum != 0
	switch {
	case isPartial && header.field(checksumOffsetAt) == tcpChecksumAt:
		s.tcpStart = header.field(checksumStartAt) // past any IPv6 extension headers
	case !isPartial && ip.Protocol == ippacket.TCP:
		s.tcpStart = ipHeaderLen // a network card has coalesced it
	default:
		return false
	}
	s.headersLen = payloadStart(s.packet, s.tcpStart)
	s.segmentSize = header.field(segmentSizeAt)
	s.next = s.headersLen
	if s.tcpStart < ipHeaderLen || s.headersLen == 0 || s.headersLen == len(s.packet) ||
		s.segmentSize == 0 || s.NextLen() > maxPacket {
		return false
	}
	s.pseudoHeader = pseudoHeaderSum(s.packet)
	if isPartial {
		// Only the host's sum is right with a source route. Adding a complement takes the length out of it.
		tcp := s.packet[s.tcpStart:]
		s.pseudoHeader = uint32(be.Uint16(tcp[tcpChecksumAt:])) + uint32(^uint16(len(tcp)))
	}
	return true
}

// NextLen returns the length of the next packet, or 0 if none is left.
func (s *Splitter) NextLen() int {
	left := len(s.packet) - s.next
	if s.segmentSize == 0 || left == 0 {
		return left
	}
	return s.headersLen + min(left, s.segmentSize)
}

// Next writes the next packet to a buffer of NextLen bytes.
func (s *Splitter) Next(to []byte) {
	if s.segmentSize == 0 {
		s.next = copy(to, s.packet)
		return
	}
	sentBefore := s.next - s.headersLen
	copy(to, s.packet[:s.headersLen])
	s.next += copy(to[s.headersLen:], s.packet[s.next:])

	if isIPv4(to) {
		be.PutUint16(to[ipv4IDAt:], be.Uint16(to[ipv4IDAt:])+s.segments)
	}
	ippacket.SetLength(to)
	s.segments++

	tcp := to[s.tcpStart:]
	be.PutUint32(tcp[tcpSequenceAt:], be.Uint32(tcp[tcpSequenceAt:])+uint32(sentBefore))
	if sentBefore > 0 {
		tcp[tcpFlagsAt] &^= cwr // RFC 3168 §6.1.2
	}
	if s.next < len(s.packet) {
		tcp[tcpFlagsAt] &^= fin | psh
	}
	be.PutUint16(tcp[tcpChecksumAt:], 0)
	be.PutUint16(tcp[tcpChecksumAt:], ^ippacket.Sum(s.pseudoHeader+uint32(len(tcp)), tcp))
}
