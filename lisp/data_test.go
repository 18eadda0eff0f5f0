package lisp

import (
	"errors"
	"testing"
)

// Worked out from RFC 9300 §5.3, RFC 9305 §3, draft-ietf-lisp-gpe-05 §3 and
// section 3 of the assisted-forwarding draft.
var dataVectors = []struct {
	name, wire string
	value      DataHeader
}{
	{"plain", "00 000000 00000000", DataHeader{}},
	{"N", "80 abcdef 00000000", DataHeader{HasNonce: true, Nonce: 0xabcdef}},
	{"N E", "a0 abcdef 00000000", DataHeader{HasNonce: true, EchoNonce: true, Nonce: 0xabcdef}},
	{"L", "40 000000 80000003", DataHeader{HasStatus: true, Status: 0x80000003}},
	{"V", "10 123 456 00000000", DataHeader{HasVersions: true, SourceVersion: 0x123, DestVersion: 0x456}},
	{"I", "08 000000 123456 00", DataHeader{HasInstance: true, Instance: 0x123456}},
	{"L I", "48 000000 123456 81", DataHeader{HasInstance: true, Instance: 0x123456, HasStatus: true, Status: 0x81}},
	{"KK", "02 000000 00000000", DataHeader{KeyID: 2}},
	{"G", "04 000000 00000000", DataHeader{NoGlean: true}},
	{"N E G", "a4 abcdef 00000000", DataHeader{NoGlean: true, HasNonce: true, EchoNonce: true, Nonce: 0xabcdef}},
	{"P", "04 0000 01 00000000", DataHeader{NoGlean: true, GPE: true, Protocol: PayloadIPv4}},
	{"I P", "0c 0000 03 00000700", DataHeader{NoGlean: true, GPE: true, Protocol: PayloadEthernet, HasInstance: true, Instance: 7}},
	{"N P", "84 abcd 04 00000000", DataHeader{NoGlean: true, GPE: true, Protocol: PayloadNSH, HasNonce: true, Nonce: 0xabcd}},
	{"V P", "14 12 34 02 00000000", DataHeader{NoGlean: true, GPE: true, Protocol: PayloadIPv6, HasVersions: true, SourceVersion: 0x12, DestVersion: 0x34}},
}

func TestDataHeadersMatchTheSpecification(t *testing.T) {
	for _, v := range dataVectors {
		t.Run(v.name, func(t *testing.T) {
			wantBytes(t, v.value.AppendTo(nil), unhex(v.wire))
			var got DataHeader
			must(t, got.Decode(unhex(v.wire), v.value.GPE))
			wantEqual(t, got, v.value)
			wantEqual(t, got.Decode(unhex(v.wire)[:7], v.value.GPE), ErrMalformed)
		})
	}
}

func TestDataFieldsCountOnlyWithTheirFlags(t *testing.T) {
	for wire, want := range map[string]DataHeader{
		"00 abcdef 12345678": {},
		"20 abcdef 00000000": {},
		"08 000000 000007ff": {HasInstance: true, Instance: 7},
		"90 abcdef 00000000": {HasNonce: true, Nonce: 0xabcdef}, // N wins over V
	} {
		var got DataHeader
		must(t, got.Decode(unhex(wire), true))
		wantEqual(t, got, want)
	}
}

func TestWideDataFieldsDoNotSpill(t *testing.T) {
	h := DataHeader{HasNonce: true, Nonce: 0xffabcdef, HasInstance: true, Instance: 0x01000001, HasStatus: true, Status: 0xff03}
	wantBytes(t, h.AppendTo(nil), unhex("c8 abcdef 000001 03"))
	h.GPE, h.Protocol = true, PayloadIPv6
	wantBytes(t, h.AppendTo(nil), unhex("cc cdef 02 000001 03"))
}

const (
	innerIPv4     = "4500001c 00010000 40110000 c6336401 cb007107  9c40 0009 0008 0000"
	innerIPv6     = "60000000 00081140 20010db8000a00000000000000000001 20010db8000b00000000000000000007  9c40 0009 0008 0000"
	innerEthernet = "020000000007 02aa00000001 0800"
	innerNSH      = "0fc20201 000064 ff"
)

func decodeData(packet []byte) (h DataHeader, p Payload, err error) {
	if err = h.Decode(packet, true); err == nil {
		err = p.Decode(&h, packet[DataHeaderLen:])
	}
	return h, p, err
}

var payloadVectors = []struct {
	wire, source, destination string
	protocol                  NextProtocol
}{
	{"00000000 00000000" + innerIPv4, "198.51.100.1", "203.0.113.7", PayloadIPv4},
	{"08000000 00000700" + innerIPv6, "[7]2001:db8:a::1", "[7]2001:db8:b::7", PayloadIPv6},
	{"04000001 00000000" + innerIPv4, "198.51.100.1", "203.0.113.7", PayloadIPv4},
	{"04000003 00000000" + innerEthernet, "02:aa:00:00:00:01", "02:00:00:00:00:07", PayloadEthernet},
	{"0c000004 00000700" + innerNSH, "[7]nsh:100.255", "[7]nsh:100.255", PayloadNSH},
}

func TestPayloadGivesTheEIDs(t *testing.T) {
	for _, v := range payloadVectors {
		_, got, err := decodeData(unhex(v.wire))
		must(t, err)
		wantEqual(t, got, Payload{Source: eid(v.source), Destination: eid(v.destination), Protocol: v.protocol, Flow: got.Flow})
	}
}

func TestUnreadablePayloads(t *testing.T) {
	for wire, want := range map[string]error{
		"01000000 00000000" + innerIPv4:     ErrEncrypted,
		"04000000 00000000" + innerIPv4:     ErrNextProtocol,
		"04000080 00000000" + innerIPv4:     ErrNextProtocol,
		"04000002 00000000" + innerIPv4:     ErrMalformed,
		"00000000 00000000" + innerEthernet: ErrMalformed,
		"04000003 00000000" + innerNSH:      ErrMalformed,
		"04000004 00000000 0fc20201 000064": ErrMalformed,
	} {
		if _, _, err := decodeData(unhex(wire)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", wire, err, want)
		}
	}
}

func TestFlowFollowsTheFiveTupleAlone(t *testing.T) {
	_, base, err := decodeData(unhex(payloadVectors[0].wire))
	must(t, err)
	for _, c := range []struct {
		field  string
		offset int
		moves  bool
	}{
		{"TOS", 1, false}, {"ID", 5, false}, {"TTL", 8, false}, {"UDP length", 25, false},
		{"source", 15, true}, {"destination", 19, true}, {"source port", 21, true}, {"destination port", 23, true},
	} {
		packet := unhex(payloadVectors[0].wire)
		packet[DataHeaderLen+c.offset]++
		_, got, err := decodeData(packet)
		must(t, err)
		if moved := got.Flow != base.Flow; moved != c.moves {
			t.Errorf("another %s: the flow changed: %t", c.field, moved)
		}
	}
}
