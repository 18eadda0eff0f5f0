package rawlisp

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
)

// Data headers (RFC 9300 §5.3), in hex. The flags are N 80, L 40, E 20, V 10,
// I 08, G or P 04 and KK 03.
const (
	StockHeader = "00 000000 00000000"
	RelayedIPv4 = "04 000001 00000000"
	RelayedIPv6 = "04 000002 00000000"
)

// ImplicitRequest is the header of step 4.2.1: N and E set.
func ImplicitRequest(nonce uint32) string { return fmt.Sprintf("a0 %06x 00000000", nonce) }

// Encapsulate puts a data header, in hex, before a packet.
func Encapsulate(header string, inner []byte) []byte { return append(Unhex(header), inner...) }

// HostPacket is a UDP packet from a host of leaf A.
func HostPacket(destination string) []byte {
	if netip.MustParseAddr(destination).Is6() {
		return FlowPacket("2001:db8:a::1", 40000, destination)
	}
	return FlowPacket("198.51.100.1", 40000, destination)
}

// FlowPacket is a UDP packet to the discard port.
func FlowPacket(source string, port int, destination string) []byte {
	return pcap.Frame{Src: At(source, uint16(port)), Dst: At(destination, 9), Payload: []byte("first packet")}.Packet()
}

// EthernetFrame holds an IPv4 packet.
func EthernetFrame(destination string) []byte {
	mac := []byte(check.Must(net.ParseMAC(destination)))
	return slices.Concat(mac, Unhex("02aa00000001 0800"), HostPacket("10.9.9.9"))
}

// NSHPacket has a base header without metadata (RFC 8300 §2.2).
func NSHPacket(path uint32, index byte) []byte {
	return slices.Concat(Unhex("0fc2 02 01"), Uint32(path<<8|uint32(index)), HostPacket("10.9.9.9"))
}

// NumberedPacket is the nth packet of one flow.
func NumberedPacket(n int) []byte {
	return pcap.Frame{Src: At("198.51.100.1", 40000), Dst: At("203.0.113.7", 9), Payload: Uint16(n)}.Packet()
}

// The UDP ports.
const (
	DataPort    = 4341
	ControlPort = 4342
	ReplyPort   = 4343
)

// At joins an address and a port.
func At(address string, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(address), port)
}

// FirstPacket goes from a host of leaf A to one of leaf B.
var FirstPacket = HostPacket("203.0.113.7")

// OverIPv4 is the size of the outer IPv4, UDP and LISP headers.
const OverIPv4 = 20 + 8 + 8

// OverIPv6 is the size of the outer IPv6, UDP and LISP headers.
const OverIPv6 = 40 + 8 + 8
