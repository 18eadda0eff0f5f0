package ippacket

import "net/netip"

// SafeTarget reports whether anything may be sent to an address: never to an
// unspecified, multicast, broadcast, reserved or link-local one. A loopback
// address is safe only if the message that named it came over loopback.
func SafeTarget(a netip.Addr, overLoopback bool) bool {
	if a.IsLoopback() {
		return overLoopback
	}
	if a.Is4() {
		first := a.As4()[0]
		if first == 0 || first >= 224 {
			return false
		}
	}
	return a.IsGlobalUnicast()
}
