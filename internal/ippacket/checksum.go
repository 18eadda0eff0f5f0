package ippacket

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// setIPv4Checksum recomputes the header checksum.
func setIPv4Checksum(packet []byte) {
	be.PutUint16(packet[10:], 0)
	be.PutUint16(packet[10:], checksum(0, packet[:4*int(packet[0]&0x0f)]))
}

func pseudoHeaderSum(source, destination netip.Addr, protocol uint8, size int) uint32 {
	from := source.As16()
	to := destination.As16()
	start := 0
	if destination.Is4() {
		start = 12
	}
	sum := uint32(protocol) + uint32(size)
	sum = add(sum, from[start:])
	return add(sum, to[start:])
}

// add adds the 16-bit words of b to sum. It takes eight bytes at a time and in the order
// of most processors, which only swaps the bytes of the result (RFC 1071 §2).
func add(sum uint32, b []byte) uint32 {
	le := binary.LittleEndian
	var wide, carry uint64
	for ; len(b) >= 32; b = b[32:] {
		wide, carry = bits.Add64(wide, le.Uint64(b), carry)
		wide, carry = bits.Add64(wide, le.Uint64(b[8:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(b[16:]), carry)
		wide, carry = bits.Add64(wide, le.Uint64(b[24:]), carry)
	}
	wide = wide>>32 + wide&0xffffffff + carry
	for ; len(b) >= 4; b = b[4:] {
		wide += uint64(le.Uint32(b))
	}
	for i, last := range b {
		wide += uint64(last) << (8 * i)
	}
	return sum + uint32(bits.ReverseBytes16(fold(wide)))
}

// fold adds the carries of a sum back in.
func fold(sum uint64) uint16 {
	sum = sum>>32 + sum&0xffffffff
	sum = sum>>16 + sum&0xffff
	sum = sum>>16 + sum&0xffff
	return uint16(sum>>16 + sum)
}

// checksum is the Internet checksum (RFC 1071) of b, begun with sum.
func checksum(sum uint32, b []byte) uint16 { return ^fold(uint64(add(sum, b))) }
