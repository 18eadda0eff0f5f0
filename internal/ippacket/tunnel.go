package ippacket

// These functions take packets that Header.Decode has accepted.

// ECN code points (RFC 3168).
const (
	notECT  = 0
	ect1    = 1
	ect0    = 2
	ce      = 3
	ecnMask = 3
)

func isIPv4(packet []byte) bool { return packet[0]>>4 == 4 }

// TTLAndTOS returns the hop limit, and the DSCP and ECN bits.
func TTLAndTOS(packet []byte) (ttl, tos uint8) {
	if isIPv4(packet) {
		return packet[8], packet[1]
	}
	return packet[7], uint8(be.Uint16(packet) >> 4)
}

// MayFragment reports whether routers may cut the packet up.
func MayFragment(packet []byte) bool { return isIPv4(packet) && packet[6]&0x40 == 0 }

// Inherit copies the outer header's TTL, if it is lower, its DSCP and its congestion mark to the inner packet (RFC
// 9300 §5.3, RFC 6040 §4.2). An outer TTL of 0 is unknown. It returns false if the packet met congestion that it
// cannot report, and so must be dropped.
func Inherit(packet []byte, outerTTL, outerTOS uint8) bool {
	oldTTL, oldTOS := TTLAndTOS(packet)
	ecn := oldTOS & ecnMask
	outer := outerTOS & ecnMask
	switch {
	case ecn == notECT && outer == ce:
		return false
	case ecn != notECT && outer == ce, ecn == ect0 && outer == ect1:
		ecn = outer
	}
	ttl := oldTTL
	tos := outerTOS&^ecnMask | ecn
	if outerTTL != 0 {
		ttl = min(ttl, outerTTL)
	}
	switch {
	case ttl == oldTTL && tos == oldTOS:
	case isIPv4(packet):
		// Patched rather than redone, so that a damaged header stays detectable (RFC 1624).
		sum := uint32(^be.Uint16(packet[10:])) + uint32(^be.Uint16(packet)) + uint32(^be.Uint16(packet[8:]))
		packet[8] = ttl
		packet[1] = tos
		be.PutUint16(packet[10:], checksum(add(sum, packet[:2]), packet[8:10]))
	default:
		packet[7] = ttl
		be.PutUint16(packet, be.Uint16(packet)&0xf00f|uint16(tos)<<4)
	}
	return true
}
