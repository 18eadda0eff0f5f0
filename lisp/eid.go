package lisp

import (
	"cmp"
	"math/bits"
	"net/netip"
	"slices"
)

// Family is the kind of address that an EID holds.
type Family uint8

// The families. The zero Family belongs to the zero EID.
const (
	IPv4 Family = iota + 1
	IPv6
	MAC
	// NSH is a service path: a 24-bit path identifier and an 8-bit index (RFC 8300).
	NSH
	// Name is a distinguished name (RFC 9735). A name is a prefix of the names that begin with it.
	Name
)

// maxNameLen is the longest name whose mask length fits the wire (RFC 9735 §3).
const maxNameLen = 30

var familyBits = [...]uint8{IPv4: 32, IPv6: 128, MAC: 48, NSH: 32, Name: 8 * (maxNameLen + 1)}

// EID is an endpoint identifier prefix in an instance. It is a small value that
// compares with == and never has host bits set. The zero EID is not valid.
type EID struct {
	words    [4]uint64 // the address, from the top bit of words[0]
	instance uint32
	family   Family
	bits     uint8
}

// PrefixEID returns the EID of an IP prefix.
func PrefixEID(instance uint32, p netip.Prefix) EID {
	if !p.IsValid() {
		return EID{}
	}
	return AddrEID(instance, p.Addr()).Truncate(p.Bits())
}

// AddrEID returns the EID of one IP address.
func AddrEID(instance uint32, a netip.Addr) EID {
	switch {
	case a.Is4():
		b := a.As4()
		return hostEID(instance, IPv4, b[:])
	case a.Is6():
		b := a.As16()
		return hostEID(instance, IPv6, b[:])
	}
	return EID{}
}

// hostEID makes a full-length EID from the family's address bytes.
func hostEID(instance uint32, family Family, addr []byte) EID {
	e := EID{instance: instance, family: family, bits: uint8(8 * len(addr))}
	switch len(addr) {
	case 4:
		e.words[0] = uint64(be.Uint32(addr)) << 32
	case 16:
		e.words[0] = be.Uint64(addr)
		e.words[1] = be.Uint64(addr[8:])
	default:
		for i, c := range addr {
			e.words[i/8] |= uint64(c) << (56 - 8*(i%8))
		}
	}
	return e
}

// appendBytes appends the first n bytes of the address.
func (e EID) appendBytes(b []byte, n int) []byte {
	if n == 4 {
		return be.AppendUint32(b, uint32(e.words[0]>>32))
	}
	for i := range n {
		b = append(b, uint8(e.words[i/8]>>(56-8*(i%8))))
	}
	return b
}

// IsValid reports whether e is not the zero EID.
func (e EID) IsValid() bool { return e.family != 0 }

// Family returns the kind of address.
func (e EID) Family() Family { return e.family }

// Instance returns the instance ID.
func (e EID) Instance() uint32 { return e.instance }

// Bits returns the prefix length. For a name it is 8 for each character.
func (e EID) Bits() int { return int(e.bits) }

// WithInstance returns the same prefix in another instance.
func (e EID) WithInstance(instance uint32) EID {
	e.instance = instance
	return e
}

// Prefix returns an IP EID's prefix, and the zero Prefix for the other families.
func (e EID) Prefix() netip.Prefix {
	var b [16]byte
	be.PutUint64(b[:], e.words[0])
	be.PutUint64(b[8:], e.words[1])
	switch e.family {
	case IPv4:
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:4])), e.Bits())
	case IPv6:
		return netip.PrefixFrom(netip.AddrFrom16(b), e.Bits())
	}
	return netip.Prefix{}
}

// Truncate returns the prefix of length n that covers e, or e if that is no longer.
func (e EID) Truncate(n int) EID {
	if n >= int(e.bits) {
		return e
	}
	e.bits = uint8(n)
	e.words[n/64] &^= ^uint64(0) >> (n % 64)
	for i := n/64 + 1; i < len(e.words); i++ {
		e.words[i] = 0
	}
	return e
}

// First returns the lowest single address in e. For a name, that is the name
// with its closing NUL, which no longer name begins with.
func (e EID) First() EID {
	if e.family == Name {
		e.bits = uint8(min(int(e.bits)+8, int(familyBits[Name])))
	} else {
		e.bits = familyBits[e.family]
	}
	return e
}

// BitsAt returns the 64 address bits that begin at offset, padded with zeros.
func (e *EID) BitsAt(offset int) uint64 {
	i := offset / 64
	shift := uint(offset) % 64
	w := e.words[i] << shift
	if i+1 < len(e.words) {
		w |= e.words[i+1] >> (64 - shift)
	}
	return w
}

// CommonBits returns the length of the longest prefix that covers both EIDs,
// or -1 if they differ in instance or family.
func (e EID) CommonBits(o EID) int {
	if e.instance != o.instance || e.family != o.family {
		return -1
	}
	shorter := int(min(e.bits, o.bits))
	for i := range e.words {
		diff := e.words[i] ^ o.words[i]
		if diff != 0 {
			return min(shorter, 64*i+bits.LeadingZeros64(diff))
		}
	}
	return shorter
}

// Contains reports whether o is e or one of its more-specifics.
func (e EID) Contains(o EID) bool { return e.IsValid() && e.CommonBits(o) == int(e.bits) }

// Compare orders by instance, family, address and length, so that a prefix
// comes directly before its more-specifics.
func (e EID) Compare(o EID) int {
	return cmp.Or(
		cmp.Compare(e.instance, o.instance),
		cmp.Compare(e.family, o.family),
		slices.Compare(e.words[:], o.words[:]),
		cmp.Compare(e.bits, o.bits),
	)
}

// Hash returns a well-mixed hash of e. Tables that strangers can fill pass a secret seed.
func (e *EID) Hash(seed uint64) uint64 {
	h := mix(seed, uint64(e.instance)<<16|uint64(e.family)<<8|uint64(e.bits))
	for i := 0; 64*i < int(e.bits); i++ {
		h = mix(h, e.words[i])
	}
	return h
}

// mix folds v into h with one wide multiplication.
func mix(h, v uint64) uint64 {
	hi, lo := bits.Mul64(h^v^0x2d358dccaa6c78a5, 0x9e3779b97f4a7c15)
	return hi ^ lo
}
