package lisp

import "github.com/lispms/lispms/internal/ippacket"

const (
	ethernetHeaderLen = 14
	nshHeaderLen      = 8
	ipv6HeaderLen     = 40
)

// Payload is what a tunnel router needs to know of an inner packet.
type Payload struct {
	// Source and Destination are single addresses. NSH has no source, so both are the service path.
	Source, Destination EID
	// Flow is the same for all packets of one flow (RFC 9300 §12).
	Flow     uint32
	Protocol NextProtocol
}

// contradicts reports whether a payload is an IP packet, and not what Next Protocol would make of it.
func contradicts(packet []byte, claimed NextProtocol) bool {
	var ip ippacket.Header
	if !ip.Decode(packet) {
		return false
	}
	actual := PayloadIPv4
	size := int(be.Uint16(packet[2:]))
	if len(ip.Source) == 16 {
		actual = PayloadIPv6
		size = ipv6HeaderLen + int(be.Uint16(packet[4:]))
	}
	if claimed == PayloadEthernet {
		// A MAC address may begin like an IP header, so this takes more evidence.
		return size == len(packet) && !isCommonEtherType(be.Uint16(packet[12:]))
	}
	// An NSH begins with version 0, which no IP header does (RFC 8300 §2.2).
	return claimed != actual
}

// isCommonEtherType knows IPv4, ARP, IPv6, the two VLAN tags, MPLS and NSH.
func isCommonEtherType(etherType uint16) bool {
	switch etherType {
	case 0x0800, 0x0806, 0x86dd, 0x8100, 0x88a8, 0x8847, 0x894f:
		return true
	}
	return false
}

// Decode reads the inner packet that follows the header h.
func (p *Payload) Decode(h *DataHeader, packet []byte) error {
	if h.KeyID != 0 {
		return ErrEncrypted
	}
	var transport uint64
	switch {
	case !h.GPE || h.Protocol.IsIP():
		var ip ippacket.Header
		if !ip.Decode(packet) {
			return ErrMalformed
		}
		family := IPv4
		protocol := PayloadIPv4
		if len(ip.Source) == 16 {
			family = IPv6
			protocol = PayloadIPv6
		}
		if h.GPE && h.Protocol != protocol {
			return ErrMalformed
		}
		p.Protocol = protocol
		transport = ip.Transport()
		p.Source = hostEID(h.Instance, family, ip.Source)
		p.Destination = hostEID(h.Instance, family, ip.Destination)
	case h.Protocol == PayloadEthernet:
		if len(packet) < ethernetHeaderLen {
			return ErrMalformed
		}
		p.Protocol = PayloadEthernet
		p.Source = hostEID(h.Instance, MAC, packet[6:12])
		p.Destination = hostEID(h.Instance, MAC, packet[:6])
	case h.Protocol == PayloadNSH:
		if len(packet) < nshHeaderLen {
			return ErrMalformed
		}
		p.Protocol = PayloadNSH
		p.Destination = hostEID(h.Instance, NSH, packet[4:8])
		p.Source = p.Destination
	default:
		return ErrNextProtocol
	}
	p.Flow = uint32(p.Destination.Hash(p.Source.Hash(transport)))
	return nil
}
