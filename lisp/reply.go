package lisp

import "net/netip"

// MaxMessageSize is the largest control message that fits any IPv6 path (RFC 9301 §5).
const MaxMessageSize = 1232

// maxIPv4MessageSize is a packet of 576 bytes less its IPv4 and UDP headers.
const maxIPv4MessageSize = 548

// ReplyRoom returns how many bytes of records fit a Map-Reply to the address
// when the path MTU is unknown (RFC 9301 §5).
func ReplyRoom(to netip.Addr) int {
	if to.Is4() {
		return maxIPv4MessageSize - headerLen
	}
	return MaxMessageSize - headerLen
}

// The flags in the first byte of a Map-Reply.
const (
	replyProbe     = 0x08 // P
	replyEchoNonce = 0x04 // E
)

// MapReply is the message of RFC 9301 §5.4. LISP-SEC data after the records is ignored.
type MapReply struct {
	Nonce            uint64
	Records          []Record
	Probe, EchoNonce bool
	// Skipped lists what Decode has left out of Records. It is not written.
	Skipped []Skipped
}

// Decode reads a Map-Reply.
func (m *MapReply) Decode(b []byte) error {
	if len(b) < headerLen || TypeOf(b) != TypeMapReply {
		return ErrMalformed
	}
	m.Probe = b[0]&replyProbe != 0
	m.EchoNonce = b[0]&replyEchoNonce != 0
	m.Nonce = be.Uint64(b[4:])
	if _, err := decodeRecords(&m.Records, &m.Skipped, b[headerLen:], int(b[3])); err != nil {
		return err
	}
	return checkAnswer(m.Records, m.Skipped)
}

// AppendTo appends the message.
func (m *MapReply) AppendTo(b []byte) []byte {
	flags := [3]uint8{flag(m.Probe, replyProbe) | flag(m.EchoNonce, replyEchoNonce)}
	b = appendHeader(b, TypeMapReply, flags, len(m.Records), m.Nonce)
	return appendRecords(b, m.Records)
}

// Size returns the number of bytes that AppendTo appends.
func (m *MapReply) Size() int {
	size := headerLen
	for i := range m.Records {
		size += m.Records[i].Size()
	}
	return size
}
