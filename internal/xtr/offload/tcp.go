package offload

import (
	"encoding/binary"

	"github.com/lispms/lispms/internal/ippacket"
)

// maxPacket is the most that the length field of IPv4 can hold.
const maxPacket = 65535

// Offsets in the IP headers.
const (
	ipv4LengthAt = 2
	ipv4IDAt     = 4
	ipv4FlagsAt  = 6
	ipv4SumAt    = 10
	ipv6LengthAt = 4
	ipv6NextAt   = 6
)

// The TCP header (RFC 9293 §3.1).
const (
	tcpSequenceAt = 4
	tcpAckAt      = 8
	tcpOffsetAt   = 12
	tcpFlagsAt    = 13
	tcpWindowAt   = 14
	tcpChecksumAt = 16
	tcpUrgentAt   = 18
	tcpHeaderLen  = 20

	fin = 0x01
	psh = 0x08
	ack = 0x10
	ece = 0x40
	cwr = 0x80
)

var be = binary.BigEndian

func isIPv4(packet []byte) bool { return packet[0]>>4 == 4 }

func kindOf(packet []byte) byte {
	if isIPv4(packet) {
		return kindTCPv4
	}
	return kindTCPv6
}

// addresses returns the source and the destination, which lie side by side.
func addresses(packet []byte) []byte {
	if isIPv4(packet) {
		return packet[12:20]
	}
	return packet[8:40]
}

// pseudoHeaderSum leaves out the length, which differs between a packet and its segments.
func pseudoHeaderSum(packet []byte) uint32 {
	return uint32(ippacket.Sum(ippacket.TCP, addresses(packet)))
}

// payloadStart returns where the data follows a TCP header, or 0 if that is not whole.
func payloadStart(packet []byte, tcpStart int) int {
	if tcpStart+tcpHeaderLen > len(packet) {
		return 0
	}
	size := 4 * int(packet[tcpStart+tcpOffsetAt]>>4)
	if size < tcpHeaderLen || tcpStart+size > len(packet) {
		return 0
	}
	return tcpStart + size
}
