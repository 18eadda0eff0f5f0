package lisp

import (
	"slices"
	"strings"
	"testing"
)

const (
	position    = "8030 33 1d 8002 11 28 00000023"
	otherIPv4   = "0001c0000204"
	multicastV4 = "00000007 0000 20 20 0001c6336401 0001e8010101"
)

// wrappers has what each LCAF of RFC 8060 puts before the one address that it describes.
var wrappers = []struct {
	name     string
	lcafType uint8
	lead     string
}{
	{"list", 1, ""},
	{"instance 0", 2, "00000000"},
	{"AS number", 3, "0000fde8"},
	{"application", 4, "000000 11 0001 0002 0003 0004"},
	{"geo", 5, position},
	{"geo of lispers.net", 5, "7000 0000 30 2f 2268 02 10 2ca0 00000023 0000 0000"},
	{"nonce", 8, "00 abcdef"},
	{"no key", 11, "00 00 02 00"},
	{"two keys", 11, "02 00 02 00 0004 0001dead 0001 ff"},
	{"JSON", 14, "0002 7b7d"},
	{"encapsulation", 16, "00000001"},
}

// described returns what is read from a locator's address, which must be written back as it came.
func described(t *testing.T, address string) Locator {
	t.Helper()
	var r Record
	_, err := r.Decode(recordWith(address))
	must(t, err)
	wantBytes(t, r.AppendTo(nil), recordWith(address))
	l := slices.Collect(r.Locators.All())[0]
	return Locator{Addr: l.Addr, AltAddr: l.AltAddr, Opaque: l.Opaque}
}

func TestAddressIsFoundInsideAnyTwoWrappers(t *testing.T) {
	v4 := addr("192.0.2.3")
	v6 := addr("2001:db8:ffff::3")
	for _, outer := range wrappers {
		t.Run(outer.name, func(t *testing.T) {
			wrap := func(address string) string { return lcafHex(outer.lcafType, outer.lead+address) }
			wantEqual(t, described(t, wrap(ipv4Hex)), Locator{Addr: v4})
			wantEqual(t, described(t, wrap("0000")), Locator{})
			wantEqual(t, described(t, wrap(lcafHex(10, "0001"+ipv4Hex))), Locator{Opaque: true})
			wantEqual(t, described(t, lcafHex(1, wrap("0000")+ipv4Hex)), Locator{Addr: v4})
			wantEqual(t, described(t, lcafHex(1, ipv4Hex+wrap(ipv4Hex))), Locator{Addr: v4})
			wantEqual(t, described(t, lcafHex(1, ipv4Hex+wrap(ipv6Hex))), Locator{Addr: v4, AltAddr: v6})
			wantEqual(t, described(t, lcafHex(1, ipv4Hex+wrap(otherIPv4))), Locator{Addr: v4, Opaque: true})
			for _, inner := range wrappers {
				wantEqual(t, described(t, wrap(lcafHex(inner.lcafType, inner.lead+ipv6Hex))), Locator{Addr: v6})
			}
		})
	}
}

func TestWrapperThatCannotBeReadIsOpaque(t *testing.T) {
	deep := ipv4Hex
	for range 10 {
		deep = lcafHex(1, deep)
	}
	for _, address := range []string{
		lcafHex(2, "00000007"+ipv4Hex),
		lcafHex(5, "8030"),
		lcafHex(5, position+"0063"+ipv4Hex),
		lcafHex(5, position+deep), // what is stored already must not become an error
		lcafHex(11, "02 00 02 00 0001 ff 0009"+ipv4Hex),
		lcafHex(14, "0009 7b7d"+ipv4Hex),
		lcafHex(14, ""),
	} {
		wantEqual(t, described(t, address), Locator{Opaque: true})
	}
}

// unusableEIDs are a mask length and an address whose end can be found.
var unusableEIDs = []struct {
	mask, address string
	want          Skipped
}{
	{"20", lcafHex(9, multicastV4), Skipped{Err: ErrUnsupportedEID, Inner: eid("[7]198.51.100.1")}},
	{"20", "4003 0000 0900 0014 0000" + multicastV4, Skipped{Err: ErrUnsupportedEID, Inner: eid("[7]198.51.100.1")}},
	{"18", lcafHex(2, "00000005"+lcafHex(12, "0000 1018"+otherIPv4+ipv4Hex)),
		Skipped{Err: ErrUnsupportedEID, Inner: eid("[5]192.0.2.3")}},
	{"20", lcafHex(5, position+ipv4Hex), Skipped{Err: ErrUnsupportedEID, Inner: eid("192.0.2.3")}},
	{"00", lcafHex(0, ""), Skipped{Err: ErrUnsupportedEID}},
	{"00", lcafHex(255, "00 00000c 01"), Skipped{Err: ErrUnsupportedEID}},
	{"00", "0011" + strings.Repeat("61", 31) + "00", Skipped{Err: ErrUnsupportedEID}},
	{"40", "4006 0102030405060708", Skipped{Err: ErrUnsupportedEID}},
	{"20", lcafHex(2, "00000005 0063 01020304"), Skipped{Err: ErrUnknownAFI}},
	{"20", lcafHex(2, "0000"), Skipped{Err: ErrMalformed}},
	{"21", ipv4Hex, Skipped{Err: ErrMalformed, Inner: eid("192.0.2.3")}},
}

func oneLocatorHex(mask, eid, locator string) string {
	return "0000000a 01" + mask + "0000 0000" + eid + "0164ff00 0001" + locator
}

func TestUnusableRecordLeavesTheOthersInEveryMessage(t *testing.T) {
	const mac = "0002 0010 00000000000000000000000000000000"
	const trailer = "0102030405060708090a0b0c0d0e0f10 0000000000000009"
	good := oneLocatorHex("18", "0001cb007100", ipv4Hex)
	for _, c := range unusableEIDs {
		bad := oneLocatorHex(c.mask, c.address, ipv6Hex)
		want := []Skipped{c.want, c.want}
		wantOne := func(records []Record, skipped []Skipped) {
			t.Helper()
			wantBytes(t, appendRecords(nil, records), unhex(good))
			wantEqual(t, skipped, want)
		}
		var register MapRegister
		must(t, register.Decode(unhex("32000003"+nonceHex+mac+bad+good+bad+trailer)))
		wantOne(register.Records, register.Skipped)
		wantEqual(t, register.Identity.SiteID, 9)
		wantEqual(t, register.Decode(unhex("30000001"+nonceHex+mac+bad)), c.want.Err)

		var notify MapNotify
		must(t, notify.Decode(unhex("40000003"+nonceHex+mac+bad+good+bad)))
		wantOne(notify.Records, notify.Skipped)

		var reply MapReply
		must(t, reply.Decode(unhex("20000003"+nonceHex+bad+good+bad)))
		wantOne(reply.Records, reply.Skipped)

		var referral MapReferral
		signed := strings.Replace(bad, "0000 0000", "0000 1000", 1) + referralSignature
		must(t, referral.Decode(unhex("60000003"+nonceHex+signed+good+bad)))
		wantOne([]Record{referral.Referrals[0].record()}, referral.Skipped)

		// The source EID and the sender's own mapping are of that kind too.
		var request MapRequest
		query := "00" + c.mask + c.address
		must(t, request.Decode(unhex("14100003"+nonceHex+c.address+ipv4Hex+query+"0018 0001cb007100"+query+bad+trailer)))
		wantEqual(t, request.Queries, []Query{{EID: eid("203.0.113.0/24")}})
		wantEqual(t, request.Skipped, want)
		wantEqual(t, request.Identity.SiteID, 9)
		wantEqual(t, request.HasMapping, false)
	}
}

func TestReplyMustNotHideARecordThatItCannotRead(t *testing.T) {
	deep := ipv4Hex
	for range maxNesting + 1 {
		deep = lcafHex(1, deep)
	}
	head := "20000002" + nonceHex + oneLocatorHex("18", "0001cb007100", ipv4Hex)
	var reply MapReply
	wantEqual(t, reply.Decode(unhex(head+oneLocatorHex("19", "0001cb007100", deep))), ErrTooDeep)
	must(t, reply.Decode(unhex(head+oneLocatorHex("18", "0001cb007200", deep))))
	wantEqual(t, reply.Skipped, []Skipped{{Err: ErrTooDeep, EID: eid("203.0.114.0/24")}})
}

func TestMBitWithoutARecordIsIgnored(t *testing.T) {
	const xtrID = "0102030405060708090a0b0c0d0e0f10"
	for trailer, flags := range map[string]string{"": "1400", xtrID: "1410", xtrID + "0000000000000009": "1410"} {
		var m MapRequest
		must(t, m.Decode(unhex(flags+"0001"+nonceHex+"0000"+ipv4Hex+"0020"+otherIPv4+trailer)))
		wantEqual(t, m.HasMapping, false)
		wantEqual(t, m.Queries, []Query{{EID: eid("192.0.2.4")}})
		wantEqual(t, m.Identity.XTRID[15] == 0x10, trailer != "")
	}
}

func TestReferralOfWholeInstances(t *testing.T) {
	for address, covered := range map[string][]uint32{
		"4003 0000 02 20 0006 00000007 0000": {7},
		"4003 0000 02 00 0006 00000007 0000": {7},
		"4003 0000 02 20 0006 00000000 0000": {0},
		"4003 0000 02 1d 0006 00000000 0000": {0, 6, 7},
		"4003 0000 02 00 0006 00000000 0000": {0, 6, 7, 8, 1 << 31},
		"0000":                               {0, 6, 7, 8, 1 << 31},
	} {
		var m, again MapReferral
		must(t, m.Decode(unhex("60000001"+nonceHex+oneLocatorHex("00", address, ipv4Hex))))
		wantEqual(t, m.Referrals[0].Nodes.Len(), 1)
		for _, instance := range []uint32{0, 6, 7, 8, 1 << 31} {
			prefix, ok := m.Referrals[0].Covers(eid("2001:db8::1").WithInstance(instance))
			if ok != slices.Contains(covered, instance) || prefix != eid("::/0").WithInstance(instance) {
				t.Errorf("%s in instance %d: %v, %v", address, instance, prefix, ok)
			}
		}
		must(t, again.Decode(m.AppendTo(nil)))
		wantEqual(t, again, m)
	}
}

func TestPayloadTellsGFromP(t *testing.T) {
	// Read as IPv6, this frame has the right length too.
	const frameLikeIPv6 = "600000000000 02aa00000001 0800 0000000000000000000000000000000000000000000000000000"
	for _, c := range []struct {
		header, payload string
		nonce           uint32
		protocol        NextProtocol
	}{
		{"a4abcdee", innerIPv4, 0xabcdee, PayloadIPv4},
		{"a4abcd00", innerIPv6, 0xabcd00, PayloadIPv6},
		{"a4abcd02", innerIPv4, 0xabcd02, PayloadIPv4},
		{"a4abcd01", innerIPv6, 0xabcd01, PayloadIPv6},
		{"a4abcd03", innerIPv4, 0xabcd03, PayloadIPv4},
		{"a4abcd03", innerIPv6, 0xabcd03, PayloadIPv6},
		{"84abcd04", innerIPv4, 0xabcd04, PayloadIPv4},
		{"a4abcd01", innerIPv4, 0xabcd, PayloadIPv4},
		{"a4abcd02", innerIPv6, 0xabcd, PayloadIPv6},
		{"a4abcd03", innerEthernet, 0xabcd, PayloadEthernet},
		{"a4abcd03", frameLikeIPv6, 0xabcd, PayloadEthernet},
		{"a4abcd03", innerIPv6 + "00", 0xabcd, PayloadEthernet},
		{"a4abcd04", innerNSH, 0xabcd, PayloadNSH},
	} {
		h, p, err := decodeData(unhex(c.header + "00000000" + c.payload))
		if err != nil || !h.NoGlean || h.Nonce != c.nonce || p.Protocol != c.protocol {
			t.Errorf("%+v: nonce %#x, protocol %d, error %v", c, h.Nonce, p.Protocol, err)
		}
	}
}
