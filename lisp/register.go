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

	// Skipped lists what Decode has left out of Records. It is not written.
	Skipped []Skipped

	trailerLen  int // bytes after the last locator in the decoded message
	unsignedLen int // those of them that are an RTR's, and outside every MAC of the site's
}

// reset leaves nothing of an earlier message, so that Signer.Verify is safe even if Decode fails.
func (m *SignedBody) reset() { *m = SignedBody{Records: m.Records[:0], Skipped: m.Skipped[:0]} }

// decodeAuth reads the nonce and the form of the MAC, and returns what follows the MAC.
func (m *SignedBody) decodeAuth(b []byte) (rest []byte, err error) {
	if len(b) < macOffset {
		return nil, ErrMalformed
	}
	auth := Auth{KeyID: b[12], Algorithm: Algorithm(b[13]), Length: be.Uint16(b[14:])}
	start := macOffset + int(auth.Length)
	if len(b) < start {
		return nil, ErrMalformed
	}
	m.Nonce = be.Uint64(b[4:])
	m.Auth = auth
	return b[start:], nil
}

func (m *SignedBody) decode(b []byte, hasIdentity bool) error {
	rest, err := m.decodeAuth(b)
	if err != nil {
		return err
	}
	rest, err = decodeRecords(&m.Records, &m.Skipped, rest, int(b[3]))
	if err != nil {
		return err
	}
	m.trailerLen = len(rest)
	m.HasIdentity = hasIdentity
	if hasIdentity {
		if len(rest) < identityLen {
			m.Skipped = m.Skipped[:0]
			return ErrMalformed
		}
		m.Identity.decode(rest)
	}
	return nothingLeft(len(m.Records), m.Skipped)
}

func (m *SignedBody) appendTo(b []byte, t Type, flags [3]uint8) []byte {
	b = appendHeader(b, t, flags, len(m.Records), m.Nonce)
	b = m.Auth.appendTo(b)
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
	registerForRTR      = 0x01 // R, byte 0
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
	// ForRTR marks a message that is meant to pass an RTR, in the form from before draft-ermagan-lisp-nat-traversal-04.
	ForRTR bool
}

// Decode reads a Map-Register. It does not check the MAC; see Signer.
func (m *MapRegister) Decode(b []byte) error {
	m.reset()
	if len(b) < headerLen || TypeOf(b) != TypeMapRegister {
		return ErrMalformed
	}
	m.ProxyReply = b[0]&registerProxyReply != 0
	m.ForRTR = b[0]&registerForRTR != 0
	m.UseTTL = b[2]&registerUseTTL != 0
	m.Merge = b[2]&registerMerge != 0
	m.WantNotify = b[2]&registerWantNotify != 0
	return m.decode(b, b[0]&registerHasIdentity != 0)
}

// AppendTo appends the message with a MAC of zeros, for Signer.Sign to fill in.
func (m *MapRegister) AppendTo(b []byte) []byte {
	return m.appendTo(b, TypeMapRegister, [3]uint8{
		flag(m.ProxyReply, registerProxyReply) | flag(m.HasIdentity, registerHasIdentity) | flag(m.ForRTR, registerForRTR),
		0,
		flag(m.UseTTL, registerUseTTL) | flag(m.Merge, registerMerge) | flag(m.WantNotify, registerWantNotify),
	})
}

// These are the I and R bits of draft-ermagan-lisp-nat-traversal §4.4. RFC 9301 reserves them; deployed routers use them.
const (
	notifyHasIdentity = 0x08
	notifyForRTR      = 0x04
)

// MapNotify is a Map-Notify or, with Ack set, a Map-Notify-Ack (RFC 9301 §5.7).
type MapNotify struct {
	SignedBody
	Ack bool
	// ForRTR says that a second MAC follows the message: see Signer.AppendRTRMAC.
	ForRTR bool
}

// Decode reads a Map-Notify or a Map-Notify-Ack. It does not check the MAC; see Signer.
func (m *MapNotify) Decode(b []byte) error {
	m.reset()
	t := TypeOf(b)
	if t != TypeMapNotify && t != TypeMapNotifyAck {
		return ErrMalformed
	}
	m.Ack = t == TypeMapNotifyAck
	m.ForRTR = b[0]&notifyForRTR != 0
	if err := m.decode(b, b[0]&notifyHasIdentity != 0); err != nil {
		return err
	}
	if m.ForRTR && m.HasIdentity {
		m.unsignedLen = m.trailerLen - identityLen
	}
	return checkAnswer(m.Records, m.Skipped)
}

// AppendTo appends the message with a MAC of zeros, for Signer.Sign to fill in.
func (m *MapNotify) AppendTo(b []byte) []byte {
	t := TypeMapNotify
	if m.Ack {
		t = TypeMapNotifyAck
	}
	return m.appendTo(b, t, [3]uint8{flag(m.HasIdentity, notifyHasIdentity) | flag(m.ForRTR, notifyForRTR)})
}
