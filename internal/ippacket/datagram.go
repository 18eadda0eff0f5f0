package ippacket

import (
	"errors"
	"net/netip"
)

// The errors of Datagram.Decode.
var (
	ErrMalformed = errors.New("not a whole UDP datagram")
	ErrChecksum  = errors.New("wrong checksum")
)

const dontFragment = 0x4000

// Datagram is a UDP datagram with its IP header, for those who do without the kernel's.
type Datagram struct {
	Source, Destination netip.AddrPort
	Payload             []byte
	TTL, TOS            uint8
	// Unchecked says that a decoded datagram has no UDP checksum.
	Unchecked bool
	// DontFragment and ID are written into an IPv4 header.
	DontFragment bool
	ID           uint16
}

// Decode reads and checks a packet without IPv6 extension headers. Bytes may follow it.
func (d *Datagram) Decode(packet []byte) error {
	var h Header
	if !h.Decode(packet) || h.Protocol != UDP || h.Fragment || len(h.Payload) < UDPHeaderLen {
		return ErrMalformed
	}
	headerLen := len(packet) - len(h.Payload)
	ipPayloadLen := int(be.Uint16(packet[4:]))
	if isIPv4(packet) {
		ipPayloadLen = int(be.Uint16(packet[2:])) - headerLen
	}
	size := int(be.Uint16(h.Payload[4:]))
	if size < UDPHeaderLen || size > ipPayloadLen || ipPayloadLen > len(h.Payload) {
		return ErrMalformed
	}
	udp := h.Payload[:size:size]
	source, _ := netip.AddrFromSlice(h.Source)
	destination, _ := netip.AddrFromSlice(h.Destination)
	d.Source = netip.AddrPortFrom(source, be.Uint16(udp))
	d.Destination = netip.AddrPortFrom(destination, be.Uint16(udp[2:]))
	d.Payload = udp[UDPHeaderLen:]
	d.TTL, d.TOS = TTLAndTOS(packet)
	d.Unchecked = be.Uint16(udp[6:]) == 0
	if isIPv4(packet) && checksum(0, packet[:headerLen]) != 0 || !d.Unchecked && !hasRightChecksum(&h, udp) {
		return ErrChecksum
	}
	return nil
}

func hasRightChecksum(h *Header, udp []byte) bool {
	pseudoHeader := add(add(uint32(UDP+len(udp)), h.Source), h.Destination)
	// A sender on the same machine leaves the pseudo-header's sum, for a network card that the packet never passes.
	return checksum(pseudoHeader, udp) == 0 || be.Uint16(udp[6:]) == fold(uint64(pseudoHeader))
}

// Size returns the length of the IP packet.
func (d *Datagram) Size() int {
	if d.Destination.Addr().Is4() {
		return IPv4HeaderLen + UDPHeaderLen + len(d.Payload)
	}
	return IPv6HeaderLen + UDPHeaderLen + len(d.Payload)
}

// Put writes the packet with its checksums into b, which has room for Size bytes. Both addresses are of one family.
func (d *Datagram) Put(b []byte) {
	size := UDPHeaderLen + len(d.Payload)
	var addresses, udp []byte
	if d.Destination.Addr().Is4() {
		d.putIPv4Header((*[IPv4HeaderLen]byte)(b), UDP, size)
		addresses = b[12:IPv4HeaderLen]
		udp = b[IPv4HeaderLen:][:size]
	} else {
		d.putIPv6Header((*[IPv6HeaderLen]byte)(b), UDP, size)
		addresses = b[8:IPv6HeaderLen]
		udp = b[IPv6HeaderLen:][:size]
	}
	be.PutUint16(udp, d.Source.Port())
	be.PutUint16(udp[2:], d.Destination.Port())
	be.PutUint16(udp[4:], uint16(size))
	be.PutUint16(udp[6:], 0)
	copy(udp[UDPHeaderLen:], d.Payload)
	// The addresses end the IP header, so one pass takes them and the datagram.
	sum := checksum(uint32(UDP+size), addresses[:len(addresses)+size])
	if sum == 0 {
		sum = 0xffff // zero would mean "no checksum"
	}
	be.PutUint16(udp[6:], sum)
}

func (d *Datagram) putIPv4Header(h *[IPv4HeaderLen]byte, protocol uint8, payloadLen int) {
	var flags uint16
	if d.DontFragment {
		flags = dontFragment
	}
	h[0] = 0x45 // version and header length
	h[1] = d.TOS
	be.PutUint16(h[2:], uint16(IPv4HeaderLen+payloadLen))
	be.PutUint16(h[4:], d.ID)
	be.PutUint16(h[6:], flags)
	h[8] = d.TTL
	h[9] = protocol
	*(*[4]byte)(h[12:]) = d.Source.Addr().As4()
	*(*[4]byte)(h[16:]) = d.Destination.Addr().As4()
	setIPv4Checksum(h[:])
}

func (d *Datagram) putIPv6Header(h *[IPv6HeaderLen]byte, protocol uint8, payloadLen int) {
	be.PutUint32(h[:], 6<<28|uint32(d.TOS)<<20)
	be.PutUint16(h[4:], uint16(payloadLen))
	h[6] = protocol
	h[7] = d.TTL
	*(*[16]byte)(h[8:]) = d.Source.Addr().As16()
	*(*[16]byte)(h[24:]) = d.Destination.Addr().As16()
}
