package lisp

import (
	"net/netip"
	"slices"
	"testing"
)

// These are worked out from draft-ermagan-lisp-nat-traversal §4.2 and §4.3, with an empty MAC.
const (
	infoRequestHex = "70000000 0102030405060708 00000000 00000000 0019 0001c6336400 0000"
	infoReplyHex   = "78000000 0102030405060708 00000000 0000000f 0019 0001c6336400" +
		"4003 0000 0700 0018 10f6 7074 0001c0000202 0001c0000201 0000 0001c0000204"
	namedRequestHex = "70000000 0102030405060708 00000000 00000000 0000 0000 0011 7874722d61 00"
)

func infoReplyVector() Info {
	return Info{
		SignedBody: SignedBody{Nonce: 0x0102030405060708, Records: []Record{{EID: MustParseEID("198.51.100.0/25"), TTL: 15}}},
		Reply:      true,
		Public:     netip.MustParseAddrPort("192.0.2.2:28788"),
		Server:     netip.MustParseAddrPort("192.0.2.1:4342"),
		RTRs:       []netip.Addr{netip.MustParseAddr("192.0.2.4")},
	}
}

func TestInfoMessagesHaveTheDraftsLayout(t *testing.T) {
	const nonce = 0x0102030405060708
	for wire, want := range map[string]Info{
		infoRequestHex:  {SignedBody: SignedBody{Nonce: nonce, Records: []Record{{EID: MustParseEID("198.51.100.0/25")}}}},
		infoReplyHex:    infoReplyVector(),
		namedRequestHex: {SignedBody: SignedBody{Nonce: nonce}, Name: []byte("xtr-a")},
	} {
		var got Info
		must(t, got.Decode(unhex(wire)))
		wantEqual(t, got, want)
		wantBytes(t, want.AppendTo(nil), unhex(wire))
	}
}

func TestInfoReplyOfOORIsReproducedByteForByte(t *testing.T) {
	frames := captured(t, "extensions/oor-nat")
	var signer Signer
	var m Info
	must(t, m.Decode(frames[2].Payload))
	wantEqual(t, signer.Verify(frames[2].Payload, &m.SignedBody, []byte("key-a")), true)

	known := infoReplyVector()
	m.Reply, m.Public, m.Server, m.RTRs = true, known.Public, known.Server, known.RTRs
	m.Records[0].TTL = 60
	reply := m.AppendTo(nil)
	signer.Sign(reply, &m.SignedBody, []byte("key-a"))
	wantBytes(t, reply, frames[4].Payload)
}

func TestInfoMessagesOfLispersAreRead(t *testing.T) {
	frames := captured(t, "extensions/lispers-nat")
	var m Info
	must(t, m.Decode(frames[2].Payload))
	wantEqual(t, m.Public, netip.MustParseAddrPort("192.0.2.2:45879"))
	wantEqual(t, m.RTRs, []netip.Addr{netip.MustParseAddr("192.0.2.4")})

	message, found := ControlInData(frames[6].Payload)
	wantEqual(t, found, true)
	must(t, m.Decode(message))
	var register MapRegister
	must(t, register.Decode(frames[3].Payload))
	locators := slices.Collect(register.Records[0].Locators.All())
	wantEqual(t, string(locators[0].Name()), "xtr-a@tp-45879")
	wantEqual(t, NameHash(locators[0].Name()), NameHash(m.Name))
}

func TestNameHashIsFNV1aUpToThePort(t *testing.T) {
	wantEqual(t, NameHash([]byte("a@tp-1")), 0xaf63dc4c8601ec8c)
}

func TestDataMapNotifiesOfOORVerifyInBothForms(t *testing.T) {
	for name, number := range map[string]int{"extensions/oor-nat": 8, "extensions/oor-nat-old": 9} {
		message, found := ControlInData(captured(t, name)[number].Payload)
		wantEqual(t, found, true)
		var m MapNotify
		must(t, m.Decode(message))
		wantEqual(t, new(Signer).Verify(message, &m.SignedBody, []byte("key-a")), true)
	}
}

func TestMACsForAnRTRAreThoseOfOOR(t *testing.T) {
	var signer Signer
	secret := []byte("key-rtr")
	const oldMACLen = 24
	old := captured(t, "extensions/oor-nat-old")[7].Payload
	wantBytes(t, signer.AppendRTRMAC(slices.Clone(old[:len(old)-oldMACLen]), secret), old)

	// The inner IP and UDP headers lie between the MAC and the Map-Notify.
	const macEnd, notifyStart = 32, 60
	ecm := captured(t, "extensions/oor-nat")[7].Payload
	server := netip.MustParseAddr("192.0.2.1")
	got := signer.AppendNotifyForRTR(nil, server, netip.MustParseAddr("10.0.0.2"), ecm[notifyStart:], secret)
	wantBytes(t, got[:macEnd], ecm[:macEnd])
	wantBytes(t, got[notifyStart:], ecm[notifyStart:])
}

func TestOnlyAMapRegisterPassesAnRTR(t *testing.T) {
	register := (&MapRegister{}).AppendTo(nil)
	request := (&MapRequest{}).AppendTo(nil)
	wantEqual(t, PassesRTR((&ECM{ForRTR: true, Message: register}).AppendTo(nil)), true)
	wantEqual(t, PassesRTR((&ECM{FromRTR: true, Message: register}).AppendTo(nil)), true)
	wantEqual(t, PassesRTR((&ECM{Message: register}).AppendTo(nil)), false)
	wantEqual(t, PassesRTR((&ECM{ForRTR: true, Message: request}).AppendTo(nil)), false)
}

func FuzzInfo(f *testing.F) {
	for _, wire := range []string{infoRequestHex, infoReplyHex, namedRequestHex} {
		f.Add(unhex(wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var first, second Info
		if first.Decode(wire) != nil {
			return
		}
		if new(Signer).Verify(wire, &first.SignedBody, []byte("secret")) {
			t.Error("a made-up MAC is taken")
		}
		written := first.AppendTo(nil)
		must(t, second.Decode(written))
		wantBytes(t, second.AppendTo(nil), written)
		wantEqual(t, second.Public, first.Public)
		wantEqual(t, second.RTRs, first.RTRs)
	})
}

func FuzzControlInData(f *testing.F) {
	server := netip.MustParseAddr("192.0.2.1")
	f.Add(AppendDataNotify(nil, server, server.Next(), (&MapNotify{}).AppendTo(nil)))
	f.Add(unhex("08000000ffffff00" + namedRequestHex))
	f.Fuzz(func(t *testing.T, packet []byte) {
		message, found := ControlInData(packet)
		if !found {
			return
		}
		wantBytes(t, packet[4:7], []byte{0xff, 0xff, 0xff})
		if TypeOf(message) != TypeInfo && TypeOf(message) != TypeMapNotify {
			t.Errorf("found %x", message)
		}
	})
}
