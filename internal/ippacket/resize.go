package ippacket

// Sum adds the 16-bit words of b to sum in one's complement (RFC 1071). A checksum is the
// complement of the result, and bytes that hold a right checksum add up to 0xffff.
func Sum(sum uint32, b []byte) uint16 { return ^checksum(sum, b) }

// SetLength writes a packet's length into its header, which Header.Decode has accepted.
func SetLength(packet []byte) {
	if !isIPv4(packet) {
		be.PutUint16(packet[4:], uint16(len(packet)-IPv6HeaderLen))
		return
	}
	be.PutUint16(packet[2:], uint16(len(packet)))
	setIPv4Checksum(packet)
}
