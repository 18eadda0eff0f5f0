package offload

import (
	"bytes"

	"github.com/lispms/lispms/internal/ippacket"
)

// segment is an IP packet, as the Coalescer sees it.
type segment struct {
	packet []byte
	// tcpStart and headersLen are 0 unless a whole TCP header follows a plain IP header.
	tcpStart, headersLen int
}

// parseSegment reports false for what is no IP packet.
func parseSegment(packet []byte) (segment, bool) {
	s := segment{packet: packet}
	var ip ippacket.Header
	if !ip.Decode(packet) {
		return s, false
	}
	tcpStart := ippacket.IPv6HeaderLen
	statedLen := ippacket.IPv6HeaderLen + int(be.Uint16(packet[ipv6LengthAt:]))
	if isIPv4(packet) {
		tcpStart = ippacket.IPv4HeaderLen
		statedLen = int(be.Uint16(packet[ipv4LengthAt:]))
	}
	hasOptions := tcpStart+len(ip.Payload) != len(packet)
	if ip.Protocol != ippacket.TCP || ip.Fragment || hasOptions || statedLen != len(packet) {
		return s, true
	}
	s.headersLen = payloadStart(packet, tcpStart)
	if s.headersLen != 0 {
		s.tcpStart = tcpStart
	}
	return s, true
}

func (s *segment) isTCP() bool     { return s.tcpStart != 0 }
func (s *segment) tcp() []byte     { return s.packet[s.tcpStart:] }
func (s *segment) payload() []byte { return s.packet[s.headersLen:] }
func (s *segment) isPushed() bool  { return s.tcp()[tcpFlagsAt]&psh != 0 }

// isPlainData reports whether it has data, and no flag that must stay with this very segment.
func (s *segment) isPlainData() bool {
	return s.isTCP() && len(s.payload()) > 0 && s.tcp()[tcpFlagsAt]&^(psh|ece) == ack
}

// mayShareFlow goes by the addresses alone where the ports are hidden, as they are in a fragment.
func (s *segment) mayShareFlow(first *segment) bool {
	if !bytes.Equal(addresses(s.packet), addresses(first.packet)) {
		return false
	}
	return !s.isTCP() || be.Uint32(s.tcp()) == be.Uint32(first.tcp())
}

// repeatsHeaders reports whether segmentation would give s the headers that it has, apart from lengths,
// checksums, the ID, the sequence number and PSH. So a change of TTL or a congestion mark is never lost.
func (s *segment) repeatsHeaders(first *segment) bool {
	same := func(from, to int) bool { return bytes.Equal(s.packet[from:to], first.packet[from:to]) }
	if s.tcpStart != first.tcpStart || s.headersLen != first.headersLen {
		return false
	}
	var sameIP bool
	if isIPv4(s.packet) {
		sameIP = same(0, ipv4LengthAt) && same(ipv4FlagsAt, ipv4SumAt)
	} else {
		sameIP = same(0, ipv6LengthAt) && same(ipv6NextAt, ipv6NextAt+2)
	}
	tcp := s.tcpStart
	return sameIP &&
		same(tcp+tcpAckAt, tcp+tcpFlagsAt) &&
		s.tcp()[tcpFlagsAt]&^psh == first.tcp()[tcpFlagsAt] &&
		same(tcp+tcpWindowAt, tcp+tcpChecksumAt) &&
		same(tcp+tcpUrgentAt, s.headersLen)
}

// isIntact verifies the checksums, which the host cannot do once the segment is part of a larger one.
func (s *segment) isIntact() bool {
	if isIPv4(s.packet) && ippacket.Sum(0, s.packet[:s.tcpStart]) != 0xffff {
		return false
	}
	return ippacket.Sum(pseudoHeaderSum(s.packet)+uint32(len(s.tcp())), s.tcp()) == 0xffff
}
