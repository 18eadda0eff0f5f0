package lisp

// Encoding records which of the equivalent spellings of an EID a peer used, so
// that it can be answered in the same one. The zero Encoding is the usual form.
type Encoding struct {
	wrapInstance bool  // instance 0 inside an LCAF
	instanceBits uint8 // the Instance ID LCAF's own mask length, which some routers compare
	afi802       bool  // a MAC address as AFI 6
	noMask       bool  // a single name, MAC address or service path with mask length 0
}

// HostOnly reports whether the peer sent the EID without a mask length, and so
// cannot be expected to understand a prefix of its family.
func (enc Encoding) HostOnly() bool { return enc.noMask }

// readEID reads the address as an EID of the given mask length. An error leaves the zero EID.
func (a address) readEID(e *EID, enc *Encoding, maskLen uint8) error {
	if err := a.readHost(e, enc); err != nil || !e.IsValid() {
		return err
	}
	switch {
	case maskLen == 0 && e.family != IPv4 && e.family != IPv6 && e.words != [4]uint64{}:
		// Some routers give these families no mask length. Only an address of all zeros means "everything".
		enc.noMask = true
	case e.family == Name:
		// A name is always whole; its mask length adds nothing.
	case maskLen > e.bits:
		*e = EID{}
		return ErrMalformed
	default:
		*e = e.Truncate(int(maskLen))
	}
	return nil
}

// readHost reads the address as a full-length EID. AFI 0 gives the zero EID, and so does an error.
func (a address) readHost(e *EID, enc *Encoding) (err error) {
	*e = EID{}
	*enc = Encoding{}
	if a.afi() == afiNone {
		return nil
	}
	var instance uint32
	if a.isLCAF(lcafInstance) {
		body := a.lcafBody()
		if len(body) < 4 {
			return ErrMalformed
		}
		instance = be.Uint32(body)
		enc.wrapInstance = instance == 0
		enc.instanceBits = a[5]
		if a, _, err = cutAddress(body[4:]); err != nil {
			return err
		}
	}
	afi := a.afi()
	switch {
	case afi == afiIPv4:
		*e = hostEID(instance, IPv4, a[2:])
	case afi == afiIPv6:
		*e = hostEID(instance, IPv6, a[2:])
	case afi == afi802 || afi == afiEUI48:
		*e = hostEID(instance, MAC, a[2:])
		enc.afi802 = afi == afi802
	case afi == afiName && validName(a[2:len(a)-1]):
		*e = hostEID(instance, Name, a[2:len(a)-1])
	case a.isLCAF(lcafServicePath) && len(a.lcafBody()) == 4:
		*e = hostEID(instance, NSH, a.lcafBody())
	default:
		return ErrUnsupportedEID
	}
	return nil
}

// maskLen returns the mask length that goes on the wire with e.
func (enc Encoding) maskLen(e *EID) uint8 {
	switch {
	case enc.noMask && (e.family == Name || e.bits == familyBits[e.family]) && e.words != [4]uint64{}:
		return 0
	case e.family == Name:
		return e.bits + 8
	}
	return e.bits
}

// wraps reports whether e goes inside an Instance ID LCAF.
func (enc Encoding) wraps(e *EID) bool { return e.IsValid() && (e.instance != 0 || enc.wrapInstance) }

// size returns the number of bytes that appendEID appends.
func (enc Encoding) size(e *EID) int {
	size := 2 + int(familyBits[e.family])/8
	switch e.family {
	case Name:
		size = 2 + e.Bits()/8 + 1
	case NSH:
		size = lcafHeaderLen + 4
	}
	if enc.wraps(e) {
		size += lcafHeaderLen + 4
	}
	return size
}

func (enc Encoding) appendEID(b []byte, e *EID) []byte {
	if !enc.wraps(e) {
		return enc.appendBareEID(b, e)
	}
	b, start := openLCAF(b, lcafInstance, enc.instanceBits)
	b = be.AppendUint32(b, e.instance)
	b = enc.appendBareEID(b, e)
	return closeLCAF(b, start)
}

// appendBareEID appends the address without its instance.
func (enc Encoding) appendBareEID(b []byte, e *EID) []byte {
	switch e.family {
	case IPv4:
		return e.appendBytes(be.AppendUint16(b, afiIPv4), 4)
	case IPv6:
		return e.appendBytes(be.AppendUint16(b, afiIPv6), 16)
	case MAC:
		if enc.afi802 {
			return e.appendBytes(be.AppendUint16(b, afi802), 6)
		}
		return e.appendBytes(be.AppendUint16(b, afiEUI48), 6)
	case NSH:
		b, start := openLCAF(b, lcafServicePath, 0)
		return closeLCAF(e.appendBytes(b, 4), start)
	case Name:
		b = e.appendBytes(be.AppendUint16(b, afiName), e.Bits()/8)
		return append(b, 0)
	}
	return be.AppendUint16(b, afiNone)
}

// AppendTo appends e as a mask length and an AFI-encoded address, the form it
// has in a request record.
func (e EID) AppendTo(b []byte) []byte {
	var enc Encoding
	return enc.appendEID(append(b, enc.maskLen(&e)), &e)
}

// Decode reads what AppendTo wrote, and returns the bytes after it.
func (e *EID) Decode(b []byte) (rest []byte, err error) {
	if len(b) == 0 {
		return nil, ErrMalformed
	}
	a, rest, err := cutEID(b[1:])
	if err != nil {
		return nil, err
	}
	return rest, a.readEID(e, new(Encoding), b[0])
}
