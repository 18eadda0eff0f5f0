package lisp

// macOffset is where the authentication data begins.
const macOffset = headerLen + 4

// SignedBody is what Map-Register, Map-Notify and Map-Notify-Ack share (RFC 9301 §5.6, §5.7).
type SignedBody struct {
	Nonce       uint64
	Auth        Auth
	Records     []Record
	HasIdentity bool
	Identity    Identity

	trailerLen int // bytes after the last locator in the decoded message
}

func (m *SignedBody) decode(b []byte, hasIdentity bool) (err error) {
	if len(b) < macOffset {
		return ErrMalformed
	}
	m.Nonce = be.Uint64(b[4:])
	m.Auth = Auth{KeyID: b[12], Algorithm: Algorithm(b[13]), Length: be.Uint16(b[14:])}
	start := macOffset + int(m.Auth.Length)
	if len(b) < start {
		return ErrMalformed
	}
	var rest []byte
	if m.Records, rest, err = decodeRecords(m.Records, b[start:], int(b[3])); err != nil {
		return err
	}
	m.trailerLen = len(rest)
	m.HasIdentity = hasIdentity
	m.Identity = Identity{}
	if hasIdentity {
		if len(rest) < identityLen {
			return ErrMalformed
		}
		m.Identity.decode(rest)
	}
	return nil
}

func (m *SignedBody) appendTo(b []byte, t Type, flags [3]uint8) []byte {
	b = appendHeader(b, t, flags, len(m.Records), m.Nonce)
	b = append(b, m.Auth.KeyID, uint8(m.Auth.Algorithm))
	b = be.AppendUint16(b, m.Auth.Length)
	for range m.Auth.Length {
		b = append(b, 0)
	}
	b = appendRecords(b, m.Records)
	if m.HasIdentity {
		b = m.Identity.appendTo(b)
	}
	return b
}

// The flags of a Map-Register, with their letters and bytes.
const (
	registerProxyReply  = 0x08 // P, byte 0
	registerHasIdentity = 0x02 // I, byte 0
	registerUseTTL      = 0x08 // T, byte 2
	registerMerge       = 0x04 // a, byte 2
	registerWantNotify  = 0x01 // M, byte 2
)

// MapRegister is the message of RFC 9301 §5.6.
type MapRegister struct {
	SignedBody
	// ProxyReply asks the Map-Server to answer requests itself.
	ProxyReply bool
	// UseTTL makes each record's TTL the lifetime of its registration.
	UseTTL bool
	// Merge unites these locators with those of the prefix's other ETRs.
	Merge      bool
	WantNotify bool
}

// Decode reads a Map-Register. It does not check the MAC; see Signer.
func (m *MapRegister) Decode(b []byte) error {
	if len(b) < headerLen || TypeOf(b) != TypeMapRegister {
		return ErrMalformed
	}
	m.ProxyReply = b[0]&registerProxyReply != 0
	m.UseTTL = b[2]&registerUseTTL != 0
	m.Merge = b[2]&registerMerge != 0
	m.WantNotify = b[2]&registerWantNotify != 0
	return m.decode(b, b[0]&registerHasIdentity != 0)
}

// AppendTo appends the message with a MAC of zeros, for Signer.Sign to fill in.
func (m *MapRegister) AppendTo(b []byte) []byte {
	return m.appendTo(b, TypeMapRegister, [3]uint8{
		flag(m.ProxyReply, registerProxyReply) | flag(m.HasIdentity, registerHasIdentity),
		0,
		flag(m.UseTTL, registerUseTTL) | flag(m.Merge, registerMerge) | flag(m.WantNotify, registerWantNotify),
	})
}

// notifyHasIdentity is the I bit of draft-ermagan-lisp-nat-traversal §4.4. RFC
// 9301 reserves it; deployed routers use it.
const notifyHasIdentity = 0x08

// MapNotify is a Map-Notify or, with Ack set, a Map-Notify-Ack (RFC 9301 §5.7).
type MapNotify struct {
	SignedBody
	Ack bool
}

// Decode reads a Map-Notify or a Map-Notify-Ack. It does not check the MAC; see Signer.
func (m *MapNotify) Decode(b []byte) error {
	t := TypeOf(b)
	if t != TypeMapNotify && t != TypeMapNotifyAck {
		return ErrMalformed
	}
	m.Ack = t == TypeMapNotifyAck
	return m.decode(b, b[0]&notifyHasIdentity != 0)
}

// AppendTo appends the message with a MAC of zeros, for Signer.Sign to fill in.
func (m *MapNotify) AppendTo(b []byte) []byte {
	t := TypeMapNotify
	if m.Ack {
		t = TypeMapNotifyAck
	}
	return m.appendTo(b, t, [3]uint8{flag(m.HasIdentity, notifyHasIdentity)})
}
