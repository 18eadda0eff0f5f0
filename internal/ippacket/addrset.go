package ippacket

import (
	"net/netip"
	"slices"
)

// scannedAddrs is the size up to which a scan beats a search or a map. Most hosts have fewer addresses.
const scannedAddrs = 16

// AddrSet is a sorted list of addresses, such as a host's own.
type AddrSet []netip.Addr

// With returns the set with one more address. It may reuse the memory of s.
func (s AddrSet) With(addr netip.Addr) AddrSet {
	i, found := slices.BinarySearchFunc(s, addr, netip.Addr.Compare)
	if found {
		return s
	}
	return slices.Insert(s, i, addr)
}

// Has reports whether the address is in the set.
func (s AddrSet) Has(addr netip.Addr) bool {
	if len(s) <= scannedAddrs {
		return slices.Contains(s, addr)
	}
	_, found := slices.BinarySearchFunc(s, addr, netip.Addr.Compare)
	return found
}
