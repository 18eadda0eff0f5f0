package lisp

import (
	"net/netip"

	"github.com/lispms/lispms/internal/ippacket"
)

const (
	ecmHeaderLen = 4
	ecmSecurity  = 0x08
	ecmDDT       = 0x04
	ecmForRTR    = 0x40 // R, byte 1
	ecmFromRTR   = 0x20 // N, byte 1
)

// ECM is an Encapsulated Control Message (RFC 9301 §5.8).
type ECM struct {
	// Source and Destination are from the inner headers. Replies go to Source's
	// port. Both addresses are of one family; they are zero where the sender
	// left the IP header out, as lispers.net does for EIDs that are not IP.
	Source, Destination netip.AddrPort
	Message             []byte
	// DDT asks for a Map-Referral (RFC 8111).
	DDT bool
	// ForRTR marks the Map-Register of a router behind a NAT on its way to an RTR, and FromRTR
	// on its way from there to the Map-Server (draft-ermagan-lisp-nat-traversal §4.5).
	ForRTR, FromRTR bool
}

// PassesRTR reports whether a message is a Map-Register in an ECM with ForRTR or FromRTR.
func PassesRTR(message []byte) bool {
	if len(message) < ecmHeaderLen || message[1]&(ecmForRTR|ecmFromRTR) == 0 {
		return false
	}
	var m ECM
	return m.Decode(message) == nil && TypeOf(m.Message) == TypeMapRegister
}

// Decode reads an ECM. The inner checksums are not checked, since deployed
// routers get them wrong and the outer one covers the same bytes.
func (m *ECM) Decode(b []byte) error {
	if len(b) < ecmHeaderLen+ippacket.UDPHeaderLen || TypeOf(b) != TypeECM {
		return ErrMalformed
	}
	if b[0]&ecmSecurity != 0 {
		return ErrLISPSEC
	}
	m.DDT = b[0]&ecmDDT != 0
	m.ForRTR = b[1]&ecmForRTR != 0
	m.FromRTR = b[1]&ecmFromRTR != 0
	udp := b[ecmHeaderLen:]
	var source, destination netip.Addr
	// Without an inner IP header, a UDP header to our port and of the right length comes first.
	startsWithUDP := be.Uint16(udp[2:]) == ControlPort && int(be.Uint16(udp[4:])) == len(udp)
	if !startsWithUDP {
		var ip ippacket.Header
		if !ip.Decode(udp) || ip.Protocol != ippacket.UDP || ip.Fragment || len(ip.Payload) < ippacket.UDPHeaderLen {
			return ErrMalformed
		}
		source, _ = netip.AddrFromSlice(ip.Source)
		destination, _ = netip.AddrFromSlice(ip.Destination)
		udp = ip.Payload
	}
	m.Source = netip.AddrPortFrom(source, be.Uint16(udp))
	m.Destination = netip.AddrPortFrom(destination, be.Uint16(udp[2:]))
	m.Message = udp[ippacket.UDPHeaderLen:]
	return nil
}

// AppendTo appends the message with correct inner checksums. Addresses that
// are not set, or not of Destination's family, are written as zeros.
func (m *ECM) AppendTo(b []byte) []byte {
	b = append(b, uint8(TypeECM)<<4|flag(m.DDT, ecmDDT), flag(m.ForRTR, ecmForRTR)|flag(m.FromRTR, ecmFromRTR), 0, 0)
	return appendInnerPacket(b, m.Source, m.Destination, m.Message)
}

func appendInnerPacket(b []byte, source, destination netip.AddrPort, message []byte) []byte {
	if !destination.Addr().IsValid() {
		destination = netip.AddrPortFrom(netip.IPv4Unspecified(), destination.Port())
	}
	if source.Addr().BitLen() != destination.Addr().BitLen() {
		none := netip.IPv6Unspecified()
		if destination.Addr().Is4() {
			none = netip.IPv4Unspecified()
		}
		source = netip.AddrPortFrom(none, source.Port())
	}
	return ippacket.AppendUDP(b, source, destination, message)
}

// Encapsulate returns the ECM for a Map-Request that asks for eid and wants its
// reply at the address and port from. The inner destination is the EID, where
// that is an IP address.
func Encapsulate(request []byte, eid EID, from netip.AddrPort) ECM {
	destination := eid.Prefix().Addr()
	if !destination.IsValid() {
		destination = from.Addr()
	}
	return ECM{Source: from, Destination: netip.AddrPortFrom(destination, ControlPort), Message: request}
}
