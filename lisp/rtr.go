package lisp

import (
	"crypto/sha1"
	"net/netip"

	"github.com/lispms/lispms/internal/ippacket"
)

// This file has the envelopes in which control messages pass an RTR (draft-ermagan-lisp-nat-traversal §4.4 to §4.6).

// controlInData is the data header of instance 0xFFFFFF, which marks a control message on the data plane.
var controlInData = [DataHeaderLen]byte{dataInstance, 0, 0, 0, 0xff, 0xff, 0xff, 0}

// rtrAuthType is the type of an ECM's authentication data when it is for an RTR.
const rtrAuthType = 2

// rtrAuth is the form of the MAC under the key that a Map-Server shares with an RTR.
var rtrAuth = Auth{Algorithm: HMACSHA1, Length: sha1.Size}

// AppendDataNotify appends a Data-Map-Notify: a Map-Notify from a Map-Server to a router's private
// address, inside a data packet, since that is all that the router's NAT lets in.
func AppendDataNotify(b []byte, server, router netip.Addr, notify []byte) []byte {
	b = append(b, controlInData[:]...)
	return appendControlPacket(b, server, router, notify)
}

// ControlInData returns the control message inside a data packet of instance 0xFFFFFF: the Map-Notify
// of a Data-Map-Notify, or the Info-Request that lispers.net sends without IP and UDP headers.
// It reports false for any other packet.
func ControlInData(packet []byte) (message []byte, found bool) {
	if len(packet) <= DataHeaderLen || packet[0]&dataInstance == 0 || be.Uint32(packet[4:])>>8 != MaxDataInstance {
		return nil, false
	}
	inner := packet[DataHeaderLen:]
	if TypeOf(inner) == TypeInfo {
		return inner, true
	}
	var ip ippacket.Header
	if !ip.Decode(inner) || ip.Protocol != ippacket.UDP || ip.Fragment {
		return nil, false
	}
	message, found = after(ip.Payload, ippacket.UDPHeaderLen)
	if !found || be.Uint16(ip.Payload[2:]) != ControlPort || TypeOf(message) != TypeMapNotify {
		return nil, false
	}
	return message, true
}

// AppendNotifyForRTR appends the ECM that takes a signed Map-Notify to the RTR which relayed its Map-Register.
// With a secret, the ECM has a MAC of the Map-Notify for the RTR.
func (s *Signer) AppendNotifyForRTR(b []byte, server, router netip.Addr, notify, secret []byte) []byte {
	b = append(b, uint8(TypeECM)<<4|flag(len(secret) > 0, ecmSecurity), ecmForRTR, 0, 0)
	if len(secret) > 0 {
		b = append(b, rtrAuthType, 0, 0, 0)
		b = rtrAuth.appendTo(b)
		s.signForRTR(b, notify, secret)
	}
	return appendControlPacket(b, server, router, notify)
}

// AppendRTRMAC appends the RTR's MAC to a signed Map-Notify that has ForRTR set. The MAC covers both.
func (s *Signer) AppendRTRMAC(notify, secret []byte) []byte {
	message := rtrAuth.appendTo(notify)
	s.signForRTR(message, message, secret)
	return message
}

// signForRTR fills the last bytes of b with the MAC of span.
func (s *Signer) signForRTR(b, span, secret []byte) {
	s.init()
	copy(b[len(b)-sha1.Size:], s.hmac(s.sha1, secret, span, nil, nil))
}

func appendControlPacket(b []byte, from, to netip.Addr, message []byte) []byte {
	return appendInnerPacket(b, netip.AddrPortFrom(from, ControlPort), netip.AddrPortFrom(to, ControlPort), message)
}
