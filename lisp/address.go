package lisp

import (
	"bytes"
	"net/netip"
)

// Address family identifiers.
const (
	afiNone  = 0
	afiIPv4  = 1
	afiIPv6  = 2
	afi802   = 6
	afiName  = 17
	afiLCAF  = 16387
	afiEUI48 = 16389
	afiEUI64 = 16390
)

// address is one AFI-encoded address: the AFI and all that belongs to it.
type address []byte

// cutAddress splits the leading address from b.
func cutAddress(b []byte) (a address, rest []byte, err error) {
	if len(b) < 2 {
		return nil, nil, ErrMalformed
	}
	size := 2
	switch be.Uint16(b) {
	case afiNone:
	case afiIPv4:
		size += 4
	case afiIPv6:
		size += 16
	case afi802, afiEUI48:
		size += 6
	case afiEUI64:
		size += 8
	case afiName:
		end := bytes.IndexByte(b[2:], 0)
		if end < 0 {
			return nil, nil, ErrMalformed
		}
		size += end + 1
	case afiLCAF:
		if len(b) < lcafHeaderLen {
			return nil, nil, ErrMalformed
		}
		size = lcafHeaderLen + int(be.Uint16(b[6:]))
	default:
		return nil, nil, ErrUnknownAFI
	}
	if len(b) < size {
		return nil, nil, ErrMalformed
	}
	return address(b[:size]), b[size:], nil
}

func (a address) afi() uint16 { return be.Uint16(a) }

// ip returns a plain IP address, or the zero Addr. A mapped IPv4 address is
// unmapped, so that no check on RLOCs can be dodged by that spelling.
func (a address) ip() netip.Addr {
	switch a.afi() {
	case afiIPv4:
		return netip.AddrFrom4([4]byte(a[2:]))
	case afiIPv6:
		return netip.AddrFrom16([16]byte(a[2:])).Unmap()
	}
	return netip.Addr{}
}

// name returns a name without its closing zero. The address must be of that AFI.
func (a address) name() []byte { return a[2 : len(a)-1] }

func appendIP(b []byte, a netip.Addr) []byte {
	switch {
	case a.Is4():
		raw := a.As4()
		return append(be.AppendUint16(b, afiIPv4), raw[:]...)
	case a.Is6():
		raw := a.As16()
		return append(be.AppendUint16(b, afiIPv6), raw[:]...)
	}
	return be.AppendUint16(b, afiNone)
}
