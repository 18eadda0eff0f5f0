package lisp

import "net/netip"

// MaxMessageSize is the largest control message that fits any IPv6 path (RFC 9301 §5).
const MaxMessageSize = 1232

// ReplyRoom returns how many bytes of records fit a Map-Reply to the address
// when the path MTU is unknown (RFC 9301 §5).
func ReplyRoom(to netip.Addr) int {
	if to.Is4() {
		return 548 - headerLen
	}
	return MaxMessageSize - headerLen
}

// MapReply is the message of RFC 9301 §5.4. LISP-SEC data after the records is ignored.
type MapReply struct {
	Nonce            uint64
	Records          []Record
	Probe, EchoNonce bool
}

// Decode reads a Map-Reply.
func (m *MapReply) Decode(b []byte) (err error) {
	if len(b) < headerLen || TypeOf(b) != TypeMapReply {
		return ErrMalformed
	}
	m.Probe, m.EchoNonce, m.Nonce = b[0]&0x08 != 0, b[0]&0x04 != 0, be.Uint64(b[4:])
	m.Records, _, err = decodeRecords(m.Records, b[headerLen:], int(b[3]))
	return err
}

// AppendTo appends the message.
func (m *MapReply) AppendTo(b []byte) []byte {
	b = appendHeader(b, TypeMapReply, [3]uint8{flag(m.Probe, 0x08) | flag(m.EchoNonce, 0x04)}, len(m.Records), m.Nonce)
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
