package lisp

import "encoding/binary"

var be = binary.BigEndian

// headerLen is the part that message types 1 to 6 share: flags, count and nonce.
const headerLen = 12

// flag returns mask when set, else 0.
func flag(set bool, mask uint8) uint8 {
	if set {
		return mask
	}
	return 0
}

func appendHeader(b []byte, t Type, flags [3]uint8, records int, nonce uint64) []byte {
	b = append(b, uint8(t)<<4|flags[0], flags[1], flags[2], uint8(records))
	return be.AppendUint64(b, nonce)
}
