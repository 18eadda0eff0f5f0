// Package eidtest draws EIDs for property tests, and makes locators that the product only reads.
package eidtest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// Address returns a single address. Its bytes come from a few values, so that
// addresses share long prefixes and part at every depth.
func Address(r *rand.Rand) lisp.EID {
	var b [16]byte
	for i := range b {
		if r.IntN(4) == 0 {
			b[i] = []byte{0x01, 0x10, 0x80, 0xff, byte(r.Uint32())}[r.IntN(5)]
		}
	}
	instance := []uint32{0, 0, 0, 1<<32 - 1}[r.IntN(4)]
	switch r.IntN(8) {
	case 0:
		return lisp.MustParseEID(fmt.Sprintf("[%d]%s", instance, net.HardwareAddr(b[:6])))
	case 1, 2, 3:
		clear(b[:r.IntN(2)*9])
		return lisp.AddrEID(instance, netip.AddrFrom16(b))
	}
	return lisp.AddrEID(instance, netip.AddrFrom4([4]byte(b[:4])))
}

// Prefix returns a prefix of an Address, more often a long one.
func Prefix(r *rand.Rand) lisp.EID {
	e := Address(r)
	return e.Truncate(max(r.IntN(e.Bits()+1), r.IntN(e.Bits()+1), r.IntN(e.Bits()+1)))
}
