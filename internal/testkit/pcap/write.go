package pcap

import (
	"encoding/binary"
	"os"
	"slices"
)

// WriteFile stores frames in order, with raw IP framing. Their numbers are
// ignored.
func WriteFile(path string, frames []Frame) error {
	le := binary.LittleEndian
	var data []byte
	// Magic, version 2.4, time zone, accuracy, snapshot length, link type.
	for _, word := range []uint32{magicMicroseconds, 4<<16 | 2, 0, 0, 1 << 18, linkRawIP} {
		data = le.AppendUint32(data, word)
	}
	for i, frame := range frames {
		packet := frame.Packet()
		// Seconds, microseconds, stored length, original length.
		for _, word := range []int{i, 0, len(packet), len(packet)} {
			data = le.AppendUint32(data, uint32(word))
		}
		data = append(data, packet...)
	}
	return os.WriteFile(path, data, 0o600)
}

// Packet returns the datagram as an IP packet with a TTL of 64 and correct
// checksums. Src and Dst must be of one family.
func (f Frame) Packet() []byte {
	be := binary.BigEndian
	addresses := append(f.Src.Addr().AsSlice(), f.Dst.Addr().AsSlice()...)
	length := uint16(8 + len(f.Payload))

	udp := append(make([]byte, 8), f.Payload...)
	be.PutUint16(udp, f.Src.Port())
	be.PutUint16(udp[2:], f.Dst.Port())
	be.PutUint16(udp[4:], length)
	sum := checksum(slices.Concat(addresses, []byte{0, protocolUDP}, udp[4:6], udp))
	if sum == 0 {
		sum = 0xffff // zero would mean "no checksum" (RFC 768)
	}
	be.PutUint16(udp[6:], sum)

	if f.Src.Addr().Is6() {
		return slices.Concat([]byte{0x60, 0, 0, 0}, udp[4:6], []byte{protocolUDP, 64}, addresses, udp)
	}
	header := append([]byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocolUDP, 0, 0}, addresses...)
	be.PutUint16(header[2:], 20+length)
	be.PutUint16(header[10:], checksum(header))
	return append(header, udp...)
}

// checksum is the Internet checksum of RFC 1071.
func checksum(data []byte) uint16 {
	var sum uint64
	for i, b := range data {
		sum += uint64(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
