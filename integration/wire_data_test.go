package integration_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/testkit/pcap"
)

// Data headers (RFC 9300 §5.3), in hex. The flags are N 80, L 40, E 20, V 10,
// I 08, G or P 04 and KK 03.
const (
	stockHeader = "00 000000 00000000"
	relayedIPv4 = "04 000001 00000000"
	relayedIPv6 = "04 000002 00000000"
)

// implicitRequest is the header of step 4.2.1: N and E set.
func implicitRequest(nonce uint32) string { return fmt.Sprintf("a0 %06x 00000000", nonce) }

func encapsulate(header string, inner []byte) []byte { return append(unhex(header), inner...) }

// hostPacket is a UDP packet from a host of leaf A.
func hostPacket(destination string) []byte {
	if netip.MustParseAddr(destination).Is6() {
		return flowPacket("2001:db8:a::1", 40000, destination)
	}
	return flowPacket("198.51.100.1", 40000, destination)
}

func flowPacket(source string, port int, destination string) []byte {
	return pcap.Frame{Src: at(source, uint16(port)), Dst: at(destination, 9), Payload: []byte("first packet")}.Packet()
}

func ethernetFrame(destination string) []byte {
	return slices.Concat([]byte(valid(net.ParseMAC(destination))), unhex("02aa00000001 0800"), hostPacket("10.9.9.9"))
}

// nshPacket has a base header without metadata (RFC 8300 §2.2).
func nshPacket(path uint32, index byte) []byte {
	return slices.Concat(unhex("0fc2 02 01"), be32(path<<8|uint32(index)), hostPacket("10.9.9.9"))
}

// numberedPacket is the nth packet of one flow.
func numberedPacket(n int) []byte {
	return pcap.Frame{Src: at("198.51.100.1", 40000), Dst: at("203.0.113.7", 9), Payload: be16(n)}.Packet()
}
