package lisp

// DataHeaderLen is the size of the header before an encapsulated packet.
const DataHeaderLen = 8

// MaxDataInstance is the highest instance ID that a data header holds. Of a
// larger one it carries the low 24 bits (RFC 8060 §4.1).
const MaxDataInstance = 1<<24 - 1

// NextProtocol is the kind of an encapsulated payload (RFC 9305 §3).
type NextProtocol uint8

// The payloads.
const (
	PayloadIPv4     NextProtocol = 1
	PayloadIPv6     NextProtocol = 2
	PayloadEthernet NextProtocol = 3
	PayloadNSH      NextProtocol = 4
)

// IsIP reports whether a router without GPE can take the payload.
func (p NextProtocol) IsIP() bool { return p == PayloadIPv4 || p == PayloadIPv6 }

// IsKnown reports whether p is one of the four payloads. A 24-bit nonce should not end
// in such a byte: beside the G bit, a reader that speaks GPE may take it for the protocol.
func (p NextProtocol) IsKnown() bool { return p >= PayloadIPv4 && p <= PayloadNSH }

// The flags in the first byte of a data header: N, L, E, V, I, G or P, and KK.
const (
	dataNonce    = 0x80
	dataStatus   = 0x40
	dataEcho     = 0x20
	dataVersions = 0x10
	dataInstance = 0x08
	dataGOrP     = 0x04
	dataKeyID    = 0x03
)

// DataHeader is the LISP header of RFC 9300 §5.3.
//
// Bit 0x04 has two meanings. To draft-boucadair-lisp-ms-assisted-forwarding it
// is G, "do not glean". To GPE it is P: byte 3 holds Protocol, and the nonce
// shrinks to 16 bits and each version to 8 (draft-ietf-lisp-gpe-05 §3).
type DataHeader struct {
	Nonce                      uint32
	Instance                   uint32
	Status                     uint32 // locator-status bits; 8 of them beside an instance ID
	SourceVersion, DestVersion Version
	Protocol                   NextProtocol // only with GPE
	KeyID                      uint8        // not zero when the payload is encrypted (RFC 8061)

	HasNonce, EchoNonce, HasVersions, HasInstance, HasStatus bool
	// NoGlean is the bit as G, and GPE the bit as P. Either sets it on the wire.
	NoGlean, GPE bool
}

// Decode reads the header at the start of a packet. A reader that speaks GPE says so, and gets
// bit 0x04 as both NoGlean and GPE; another gets it as NoGlean alone. So does the first if
// the payload, which b should include, shows that byte 3 is the end of a 24-bit nonce.
func (h *DataHeader) Decode(b []byte, speaksGPE bool) error {
	if len(b) < DataHeaderLen {
		return ErrMalformed
	}
	flags := b[0]
	first := be.Uint32(b) & 0xffffff // the nonce or the two versions
	second := be.Uint32(b[4:])       // the instance ID and the locator-status bits
	*h = DataHeader{
		KeyID:       flags & dataKeyID,
		HasNonce:    flags&dataNonce != 0,
		EchoNonce:   flags&(dataNonce|dataEcho) == dataNonce|dataEcho,
		HasVersions: flags&(dataNonce|dataVersions) == dataVersions, // a nonce wins over versions
		HasInstance: flags&dataInstance != 0,
		HasStatus:   flags&dataStatus != 0,
		NoGlean:     flags&dataGOrP != 0,
		GPE:         flags&dataGOrP != 0 && speaksGPE,
	}
	if h.GPE && h.HasNonce && h.KeyID == 0 && contradicts(b[DataHeaderLen:], NextProtocol(b[3])) {
		h.GPE = false
	}
	versionBits := 12
	if h.GPE {
		h.Protocol = NextProtocol(b[3])
		first >>= 8
		versionBits = 8
	}
	if h.HasNonce {
		h.Nonce = first
	} else if h.HasVersions {
		h.SourceVersion = Version(first >> versionBits)
		h.DestVersion = Version(first & (1<<versionBits - 1))
	}
	if h.HasInstance {
		h.Instance = second >> 8
		second &= 0xff
	}
	if h.HasStatus {
		h.Status = second
	}
	return nil
}

// AppendTo appends the header. Values wider than their fields lose their high bits.
func (h *DataHeader) AppendTo(b []byte) []byte {
	hasVersions := h.HasVersions && !h.HasNonce
	var first, second uint32
	switch {
	case h.HasNonce:
		first = h.Nonce
	case hasVersions && h.GPE:
		first = uint32(h.SourceVersion&0xff)<<8 | uint32(h.DestVersion&0xff)
	case hasVersions:
		first = uint32(h.SourceVersion&MaxVersion)<<12 | uint32(h.DestVersion&MaxVersion)
	}
	if h.GPE {
		first = first<<8 | uint32(h.Protocol)
	}
	if h.HasStatus {
		second = h.Status
	}
	if h.HasInstance {
		second = h.Instance<<8 | second&0xff
	}
	flags := flag(h.HasNonce, dataNonce) |
		flag(h.HasStatus, dataStatus) |
		flag(h.HasNonce && h.EchoNonce, dataEcho) |
		flag(hasVersions, dataVersions) |
		flag(h.HasInstance, dataInstance) |
		flag(h.NoGlean || h.GPE, dataGOrP) |
		h.KeyID&dataKeyID
	b = be.AppendUint32(b, uint32(flags)<<24|first&0xffffff)
	return be.AppendUint32(b, second)
}
