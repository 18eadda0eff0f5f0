package lisp

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

// The bytes in this file are worked out from RFC 9301 §5, field by field.
const (
	nonceHex    = " 0102030405060708 "
	identityHex = " a0a1a2a3a4a5a6a7a8a9aaabacadaeaf 0000000000001234 "
	// TTL, locator count, mask, ACT and A, version, EID; priorities and weights, flags, locator.
	recordHex = " 000005a0 01 18 1000 0abc 0001cb007100  0164ff00 0001 0001c0000203 "
	// The source EID has AFI 0; one ITR-RLOC; one record.
	requestBodyHex = nonceHex + " 0000  0001c0000202  00 20 0001cb007107 "
	sha1AuthHex    = " 07 01 000c 000000000000000000000000 "
)

const nonce = 0x0102030405060708

var (
	identity = Identity{XTRID: XTRID(unhex(identityHex)), SiteID: 0x1234}
	record   = Record{EID: eid("203.0.113.0/24"), TTL: 1440, Version: 0xabc, Authoritative: true, Locators: NewLocators(up("192.0.2.3", 1, 100))}
)

func request(change func(*MapRequest)) *MapRequest {
	m := &MapRequest{Nonce: nonce, ITRRLOCs: []netip.Addr{addr("192.0.2.2")}, Queries: []Query{{EID: eid("203.0.113.7")}}}
	change(m)
	return m
}

func signedBody(withIdentity bool) SignedBody {
	body := SignedBody{Nonce: nonce, Auth: Auth{KeyID: 7, Algorithm: HMACSHA1, Length: 12}, Records: []Record{record}}
	if withIdentity {
		body.HasIdentity, body.Identity, body.trailerLen = true, identity, identityLen
	}
	return body
}

const signedHex = nonceHex + sha1AuthHex + recordHex

var messageVectors = []struct {
	name, wire string
	value      codec
}{
	{"request", "10000001" + requestBodyHex, request(func(*MapRequest) {})},
	{"request A", "18000001" + requestBodyHex, request(func(m *MapRequest) { m.Authoritative = true })},
	{"request M", "14000001" + requestBodyHex + recordHex, request(func(m *MapRequest) { m.HasMapping, m.Mapping = true, record })},
	{"request P", "12000001" + requestBodyHex, request(func(m *MapRequest) { m.Probe = true })},
	{"request S", "11000001" + requestBodyHex, request(func(m *MapRequest) { m.Solicit = true })},
	{"request p", "10800001" + requestBodyHex, request(func(m *MapRequest) { m.FromProxyITR = true })},
	{"request s", "10400001" + requestBodyHex, request(func(m *MapRequest) { m.Solicited = true })},
	{"request I", "10100001" + requestBodyHex + identityHex, request(func(m *MapRequest) { m.HasIdentity, m.Identity = true, identity })},
	{"request L", "10004001" + requestBodyHex, request(func(m *MapRequest) { m.LocalXTR = true })},
	{"request D", "10002001" + requestBodyHex, request(func(m *MapRequest) { m.NoReply = true })},
	{
		"request with two of each",
		"10000102" + nonceHex + `0001c6336401  0001c0000202 000220010db8ffff00000000000000000002
			80 18 0001cb007100  00 30 000220010db8000b00000000000000000000`,
		&MapRequest{
			Nonce: nonce, SourceEID: eid("198.51.100.1"), ITRRLOCs: []netip.Addr{addr("192.0.2.2"), addr("2001:db8:ffff::2")},
			Queries: []Query{{EID: eid("203.0.113.0/24"), Subscribe: true}, {EID: eid("2001:db8:b::/48")}},
		},
	},

	{"reply", "20000001" + nonceHex + recordHex, &MapReply{Nonce: nonce, Records: []Record{record}}},
	{"reply P", "28000001" + nonceHex + recordHex, &MapReply{Nonce: nonce, Records: []Record{record}, Probe: true}},
	{"reply E", "24000001" + nonceHex + recordHex, &MapReply{Nonce: nonce, Records: []Record{record}, EchoNonce: true}},
	{
		"negative reply",
		"20000002" + nonceHex + "0000000f 00 01 2000 0000 000180000000  ffffffff 00 00 a000 0000 000100000000",
		&MapReply{Nonce: nonce, Records: []Record{
			{EID: eid("128.0.0.0/1"), TTL: 15, Action: NativelyForward},
			{EID: eid("0.0.0.0/0"), TTL: 0xffffffff, Action: DropAuthFailure},
		}},
	},

	{"register", "30000001" + signedHex, &MapRegister{SignedBody: signedBody(false)}},
	{"register P", "38000001" + signedHex, &MapRegister{SignedBody: signedBody(false), ProxyReply: true}},
	{"register I", "32000001" + signedHex + identityHex, &MapRegister{SignedBody: signedBody(true)}},
	{"register T", "30000801" + signedHex, &MapRegister{SignedBody: signedBody(false), UseTTL: true}},
	{"register a", "30000401" + signedHex, &MapRegister{SignedBody: signedBody(false), Merge: true}},
	{"register M", "30000101" + signedHex, &MapRegister{SignedBody: signedBody(false), WantNotify: true}},
	{"notify", "40000001" + signedHex, &MapNotify{SignedBody: signedBody(false)}},
	{"notify I", "48000001" + signedHex + identityHex, &MapNotify{SignedBody: signedBody(true)}},
	{"notify-ack", "50000001" + signedHex, &MapNotify{SignedBody: signedBody(false), Ack: true}},

	{
		// The IP header's words add up to 0x28338, and the datagram's with the pseudo-header to 0x232ac.
		"ECM over IPv4",
		"80000000  4500 001e 0000 0000 4011 7cc5 c0000202 cb007107  1388 10f6 000a cd51  1000",
		&ECM{Source: endpoint("192.0.2.2:5000"), Destination: endpoint("203.0.113.7:4342"), Message: unhex("1000")},
	},
	{
		// The datagram's words with the pseudo-header add up to 0x9032.
		"ECM D over IPv6",
		`84000000  60000000 000a 11 40 20010db8000a00000000000000000001 20010db8000b00000000000000000007
			1388 10f6 000a 6fcd  1000`,
		&ECM{Source: endpoint("[2001:db8:a::1]:5000"), Destination: endpoint("[2001:db8:b::7]:4342"), Message: unhex("1000"), DDT: true},
	},
}

var endpoint = netip.MustParseAddrPort

func TestMessagesMatchTheSpecification(t *testing.T) {
	for _, v := range messageVectors {
		t.Run(v.name, func(t *testing.T) {
			wire := unhex(v.wire)
			wantBytes(t, v.value.AppendTo([]byte{0xee}), append([]byte{0xee}, wire...))
			got := blank(TypeOf(wire))
			must(t, got.Decode(wire))
			wantEqual(t, got, v.value)
		})
	}
}

func TestReusedMessageKeepsNothingOfTheLast(t *testing.T) {
	for _, earlier := range messageVectors {
		for _, v := range messageVectors {
			m, wire := blank(TypeOf(unhex(earlier.wire))), unhex(v.wire)
			must(t, m.Decode(unhex(earlier.wire)))
			// A message of another type must be refused, or it would differ here.
			if m.Decode(wire) == nil {
				wantEqual(t, m, v.value)
			}
		}
	}
}

func TestEveryCutMessageIsMalformed(t *testing.T) {
	for _, v := range messageVectors {
		wire := unhex(v.wire)
		needed := len(wire)
		switch m := v.value.(type) {
		case *ECM:
			needed -= len(m.Message) // the inner message is its own decoder's to judge
		case *MapRequest:
			if m.HasIdentity {
				needed -= 8 // lispers.net leaves the site-ID out
			}
		}
		for size := range needed {
			request, ok := v.value.(*MapRequest)
			if ok && request.HasMapping && size == len(wire)-request.Mapping.Size() {
				continue // the M bit without a record is taken
			}
			if err := blank(TypeOf(wire)).Decode(wire[:size:size]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%s cut to %d bytes: got %v", v.name, size, err)
			}
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	asking := func(record string) string { return "10000001" + nonceHex + "0000 0001c0000202 00" + record }
	inner := func(fragmentAndProtocol string) string {
		return "80000000 4500001e 0000" + fragmentAndProtocol + "0000 c0000202 cb007107 138810f6000a0000 1000"
	}
	for _, c := range []struct {
		name, wire string
		want       error
	}{
		{"mask over 32", asking("21 0001cb007107"), ErrMalformed},
		{"AFI 99", asking("20 0063cb007107"), ErrUnknownAFI},
		{"vendor LCAF as EID", asking("20 40030000ff000004 00000001"), ErrUnsupportedEID},
		{"instance in an instance", asking("20 4003000002000016 00000001 400300000200000a 00000002 0001cb007107"), ErrUnsupportedEID},
		{"instance without an ID", asking("20 4003000002000002 0000"), ErrMalformed},
		{"name of 31", asking("00 0011" + strings.Repeat("61", 31) + "00"), ErrUnsupportedEID},
		{"name with a line feed", asking("18 0011 610a00"), ErrUnsupportedEID},
		{"LISP-SEC", "88000000 01000002 0018000100000000", ErrLISPSEC},
		{"inner TCP", inner("0000 4006"), ErrMalformed},
		{"inner fragment", inner("2000 4011"), ErrMalformed},
	} {
		wire := unhex(c.wire)
		if err := blank(TypeOf(wire)).Decode(wire); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func TestReservedBitsAreIgnored(t *testing.T) {
	var m MapReply
	must(t, m.Decode(unhex("21ffff01"+nonceHex+"0000000f 00 01 2fff f007 000180000000")))
	wantEqual(t, m, MapReply{Nonce: nonce, Records: []Record{{EID: eid("128.0.0.0/1"), TTL: 15, Action: NativelyForward, Version: 7}}})
}

func TestEncapsulatePicksTheInnerAddresses(t *testing.T) {
	for _, c := range []struct{ eid, from, source, destination string }{
		{"[7]203.0.113.7", "192.0.2.2:5000", "192.0.2.2:5000", "203.0.113.7:4342"},
		{"2001:db8:b::7", "192.0.2.2:5000", "[::]:5000", "[2001:db8:b::7]:4342"},
		{"203.0.113.7", "[2001:db8::2]:5000", "0.0.0.0:5000", "203.0.113.7:4342"},
		{"name:printer", "192.0.2.2:5000", "192.0.2.2:5000", "192.0.2.2:4342"},
	} {
		var got ECM
		sent := Encapsulate([]byte{0x10}, eid(c.eid), endpoint(c.from))
		must(t, got.Decode(sent.AppendTo(nil)))
		wantEqual(t, got, ECM{Source: endpoint(c.source), Destination: endpoint(c.destination), Message: []byte{0x10}})
	}
}

func TestReplyRoomFitsTheMinimumMTU(t *testing.T) {
	wantEqual(t, ReplyRoom(addr("192.0.2.2")), 576-20-8-12)
	wantEqual(t, ReplyRoom(addr("2001:db8::2")), 1280-40-8-12)
}

func TestBatchBuffersDoNotOverlap(t *testing.T) {
	var batch Batch
	for i := range 40 {
		batch.Add(Datagram{Payload: append(batch.Buffer(2), byte(i), byte(i))})
	}
	_ = append(batch.Datagrams[38].Payload, 0xff) // beyond its room
	for i, d := range batch.Datagrams {
		wantBytes(t, d.Payload, []byte{byte(i), byte(i)})
	}
}
