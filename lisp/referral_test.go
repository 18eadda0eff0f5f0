package lisp

import (
	"net/netip"
	"testing"
)

// The bytes are worked out from RFC 8111 §6.4. The captures have no Map-Referral.
const (
	referralHeader    = "60000002 0102030405060708"
	msReferralRecord  = "000005a0 01 08 30 00 0000 0001 0a000000 00000000 0001 0001 c0000201"
	signedMSReferral  = "000005a0 01 08 30 00 1000 0001 0a000000 00000000 0001 0001 c0000201"
	referralSignature = "000005a0 70000000 60000000 1234 0004 02 000000 deadbeef"
	notAuthoritative  = "00000000 00 20 a8 00 0000 0001 cb007107"
)

func TestMapReferralHasTheBytesOfTheRFC(t *testing.T) {
	want := MapReferral{Nonce: 0x0102030405060708, Referrals: []Referral{
		{
			EID: MustParseEID("10.0.0.0/8"), TTL: 1440, Action: MapServerReferral, Authoritative: true,
			Nodes: NewLocators(Locator{Addr: netip.MustParseAddr("192.0.2.1"), Reachable: true}),
		},
		{EID: MustParseEID("203.0.113.7/32"), Action: NotAuthoritative, Incomplete: true},
	}}
	plain := unhex(referralHeader + msReferralRecord + notAuthoritative)
	wantBytes(t, want.AppendTo(nil), plain)
	wantEqual(t, want.Size(), len(plain))
	for _, wire := range [][]byte{plain, unhex(referralHeader + signedMSReferral + referralSignature + notAuthoritative)} {
		var got MapReferral
		must(t, got.Decode(wire))
		wantBytes(t, got.AppendTo(nil), plain)
		for size := range wire {
			if got.Decode(wire[:size]) == nil {
				t.Errorf("the first %d bytes of %x decode", size, wire)
			}
		}
	}
}

func FuzzMapReferral(f *testing.F) {
	f.Add(unhex(referralHeader + signedMSReferral + referralSignature + notAuthoritative))
	f.Add(unhex(referralHeader + oneLocatorHex("00", "4003 0000 0220 0006 00000007 0000", ipv4Hex) + notAuthoritative))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var first, second MapReferral
		if first.Decode(wire) != nil {
			return
		}
		written := first.AppendTo(nil)
		wantEqual(t, first.Size(), len(written))
		must(t, second.Decode(written))
		wantBytes(t, second.AppendTo(nil), written)
	})
}
