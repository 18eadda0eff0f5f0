package ippacket

import "net/netip"

// The smallest MTUs that hosts accept, which also bound an ICMP error.
const (
	MinIPv4MTU = 576
	MinIPv6MTU = 1280
)

const icmpHeaderLen = 8

// Fault is what an ICMP error reports.
type Fault uint8

// The faults.
const (
	TooBig Fault = iota
	Unreachable
	Prohibited
)

// typeAndCode is from RFC 792, RFC 1812 §5.2.7.1 and RFC 4443.
var typeAndCode = [...]struct{ v4, v6 [2]byte }{
	TooBig:      {[2]byte{3, 4}, [2]byte{2, 0}},
	Unreachable: {[2]byte{3, 1}, [2]byte{1, 3}},
	Prohibited:  {[2]byte{3, 13}, [2]byte{1, 1}},
}

// AppendError appends the ICMP error about a packet; mtu is for TooBig. It comes
// from the packet's destination, since a host drops one that bears its own address.
// Nothing is appended about a later fragment or another error (RFC 1812 §4.3.2.7).
func AppendError(b, packet []byte, fault Fault, mtu int) []byte {
	var h Header
	if !h.Decode(packet) || isLaterFragment(packet) || h.isError() {
		return b
	}
	from, _ := netip.AddrFromSlice(h.Destination)
	to, _ := netip.AddrFromSlice(h.Source)
	protocol := uint8(ICMP)
	kind := typeAndCode[fault].v4
	room := MinIPv4MTU - IPv4HeaderLen
	if !isIPv4(packet) {
		protocol = ICMPv6
		kind = typeAndCode[fault].v6
		room = MinIPv6MTU - IPv6HeaderLen
	}
	size := min(icmpHeaderLen+len(packet), room)
	b = appendHeader(b, from, to, protocol, size)
	start := len(b)
	b = append(b, kind[0], kind[1], 0, 0)
	b = be.AppendUint32(b, uint32(mtu))
	b = append(b, packet[:size-icmpHeaderLen]...)
	var sum uint32
	if protocol == ICMPv6 {
		sum = pseudoHeaderSum(from, to, protocol, size)
	}
	be.PutUint16(b[start+2:], checksum(sum, b[start:]))
	return b
}

// isLaterFragment reports whether packet is an IPv4 fragment other than the first.
func isLaterFragment(packet []byte) bool {
	return isIPv4(packet) && be.Uint16(packet[6:])&fragmentOffset != 0
}

// isError reports whether the packet is an ICMP error message.
func (h *Header) isError() bool {
	if len(h.Payload) == 0 {
		return false
	}
	kind := h.Payload[0]
	switch h.Protocol {
	case ICMP:
		// Unreachable, source quench, redirect, time exceeded and parameter problem.
		return kind == 3 || kind == 4 || kind == 5 || kind == 11 || kind == 12
	case ICMPv6:
		return kind < 128
	}
	return false
}
