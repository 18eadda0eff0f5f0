package eidtest

import (
	"encoding/binary"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// PathLocator returns a reachable locator that leads along the hops. The product
// only reads such paths, so the bytes are written here (RFC 8060 §4.6).
func PathLocator(priority uint8, hops ...lisp.Hop) lisp.Locator {
	var path []byte
	for _, hop := range hops {
		var flags byte
		if hop.Lookup {
			flags = 0x04
		}
		afi := byte(2)
		if hop.Addr.Is4() {
			afi = 1
		}
		path = append(path, 0, flags, 0, afi)
		path = append(path, hop.Addr.AsSlice()...)
	}
	wire := []byte{0, 0, 0, 1, 1, 32, 0, 0, 0, 0, 0, 1, 192, 0, 2, 0} // a record with one locator
	wire = append(wire, priority, 0, 0, 0, 0, 1)                      // weights and the R bit
	wire = append(wire, 0x40, 0x03, 0, 0, 10, 0)                      // LCAF type 10
	wire = binary.BigEndian.AppendUint16(wire, uint16(len(path)))
	var record lisp.Record
	if _, err := record.Decode(append(wire, path...)); err != nil {
		panic(err)
	}
	return slices.Collect(record.Locators.All())[0]
}
