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
	if !h.Decode(packet) || isIPv4(packet) && be.Uint16(packet[6:])&0x1fff != 0 || h.isError() {
		return b
	}
	from, _ := netip.AddrFromSlice(h.Destination)
	to, _ := netip.AddrFromSlice(h.Source)
	protocol, kind, room := uint8(ICMP), typeAndCode[fault].v4, MinIPv4MTU-IPv4HeaderLen
	if !isIPv4(packet) {
		protocol, kind, room = ICMPv6, typeAndCode[fault].v6, MinIPv6MTU-IPv6HeaderLen
	}
	size := min(icmpHeaderLen+len(packet), room)
	b = appendHeader(b, from, to, protocol, size)
	start := len(b)
	b = append(be.AppendUint32(append(b, kind[0], kind[1], 0, 0), uint32(mtu)), packet[:size-icmpHeaderLen]...)
	var sum uint32
	if protocol == ICMPv6 {
		sum = pseudoHeaderSum(from, to, protocol, size)
	}
	be.PutUint16(b[start+2:], checksum(sum, b[start:]))
	return b
}

func (h *Header) isError() bool {
	if len(h.Payload) == 0 {
		return false
	}
	switch kind := h.Payload[0]; h.Protocol {
	case ICMP:
		return kind == 3 || kind == 4 || kind == 5 || kind == 11 || kind == 12
	case ICMPv6:
		return kind < 128
	}
	return false
}
