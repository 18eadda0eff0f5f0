package lisp

// LCAF types (RFC 8060 §3; the service path is from draft-ermagan-lisp-nsh).
const (
	lcafList          = 1
	lcafInstance      = 2
	lcafASNumber      = 3
	lcafApplication   = 4
	lcafGeo           = 5
	lcafNAT           = 7
	lcafNonce         = 8
	lcafMulticast     = 9
	lcafPath          = 10
	lcafKey           = 11
	lcafSourceDest    = 12
	lcafJSON          = 14
	lcafEncapsulation = 16
	lcafServicePath   = 17

	lcafHeaderLen = 8
	// maxNesting is how many LCAFs may enclose an address.
	maxNesting = 4
)

func (a address) isLCAF(lcafType uint8) bool { return a.afi() == afiLCAF && a[4] == lcafType }

func (a address) lcafBody() []byte { return a[lcafHeaderLen:] }

// wrapped returns the addresses inside an LCAF that only says something about them, such as
// where they are or what their key is. It reports false for other LCAFs, and for one that is cut short.
func (a address) wrapped() (list []byte, ok bool) {
	body := a.lcafBody()
	switch a[4] {
	case lcafList:
		return body, true
	case lcafInstance, lcafASNumber, lcafNonce, lcafEncapsulation:
		return after(body, 4)
	case lcafApplication:
		return after(body, 12)
	case lcafGeo:
		return afterCoordinates(body)
	case lcafKey:
		return afterKeys(body)
	case lcafJSON:
		return afterSized(body)
	}
	return nil, false
}

// after returns what follows the first n bytes of b, if it has that many.
func after(b []byte, n int) (rest []byte, ok bool) {
	if len(b) < n {
		return nil, false
	}
	return b[n:], true
}

// afterSized skips a 16-bit length and as many bytes.
func afterSized(b []byte) (rest []byte, ok bool) {
	if len(b) < 2 {
		return nil, false
	}
	return after(b, 2+int(be.Uint16(b)))
}

// afterKeys skips the keys of a Security Key LCAF (RFC 8060 §4.7).
func afterKeys(body []byte) (rest []byte, ok bool) {
	rest, ok = after(body, 4)
	for i := 0; ok && i < int(body[0]); i++ {
		rest, ok = afterSized(rest)
	}
	return rest, ok
}

// afterCoordinates skips the position in a Geo-Coordinates LCAF. It has 12 bytes in
// RFC 8060 §4.3, and 20 in lispers.net.
func afterCoordinates(body []byte) (rest []byte, ok bool) {
	if !endsWithAddresses(body, 12, 1) && endsWithAddresses(body, 20, 1) {
		return after(body, 20)
	}
	return after(body, 12)
}

// endsWithAddresses reports whether b has exactly count addresses from offset on.
func endsWithAddresses(b []byte, offset, count int) bool {
	rest, ok := after(b, offset)
	for i := 0; ok && i < count; i++ {
		var err error
		_, rest, err = cutAddress(rest)
		ok = err == nil
	}
	return ok && len(rest) == 0
}

// cutEID is cutAddress for the place of an EID. lispers.net puts two bytes
// before the body of a Multicast Info LCAF, and leaves them out of its length.
func cutEID(b []byte) (a address, rest []byte, err error) {
	a, rest, err = cutAddress(b)
	if err != nil || !a.isLCAF(lcafMulticast) || len(rest) < 2 || endsWithAddresses(a.lcafBody(), 8, 2) {
		return a, rest, err
	}
	longer := address(b[:len(a)+2])
	if endsWithAddresses(longer.lcafBody(), 10, 2) {
		return longer, rest[2:], nil
	}
	return a, rest, nil
}

// cutListed is cutAddress inside an LCAF. lispers.net ends its lists with a JSON
// LCAF that declares two bytes more than it has.
func cutListed(list []byte) (a address, rest []byte, err error) {
	a, rest, err = cutAddress(list)
	if err == nil || len(list) < lcafHeaderLen || !address(list).isLCAF(lcafJSON) {
		return a, rest, err
	}
	declared := lcafHeaderLen + int(be.Uint16(list[6:]))
	if declared == len(list)+2 {
		return list, nil, nil
	}
	return nil, nil, err
}

// innerHost returns the address inside an EID that tells whose it is: the one that is wrapped, the
// destination of a source/destination pair, or the source of a multicast channel. It may be the zero EID.
func (a address) innerHost() EID {
	var instance uint32
	for depth := 0; depth < maxNesting && a.afi() == afiLCAF; depth++ {
		body := a.lcafBody()
		list, _ := a.wrapped()
		switch {
		case a.isLCAF(lcafInstance) && len(body) >= 4:
			instance = be.Uint32(body)
		case a.isLCAF(lcafSourceDest) && len(body) >= 4:
			_, list, _ = cutAddress(body[4:])
		case a.isLCAF(lcafMulticast) && len(body) >= 10:
			body = body[len(body)-int(be.Uint16(a[6:])):] // see cutEID
			instance = be.Uint32(body)
			list = body[8:]
		}
		var err error
		if a, _, err = cutAddress(list); err != nil {
			return EID{}
		}
	}
	var host EID
	_ = a.readHost(&host, new(Encoding)) // an error leaves it zero
	return host.WithInstance(instance)
}

// openLCAF appends an LCAF header; closeLCAF fills in its length once the body follows it.
func openLCAF(b []byte, lcafType, typeSpecific uint8) (out []byte, start int) {
	return append(be.AppendUint16(b, afiLCAF), 0, 0, lcafType, typeSpecific, 0, 0), len(b)
}

func closeLCAF(b []byte, start int) []byte {
	be.PutUint16(b[start+6:], uint16(len(b)-start-lcafHeaderLen))
	return b
}
