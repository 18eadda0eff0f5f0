package lisp

import (
	"net/netip"
	"slices"
	"testing"
)

// fuzzMessage checks that what decodes is written back with the same meaning.
// settle removes what the encoder does not keep, and may check more.
func fuzzMessage(f *testing.F, kind Type, settle func(t *testing.T, m codec, wire []byte)) {
	for _, v := range messageVectors {
		f.Add(unhex(v.wire))
	}
	for _, v := range unusableEIDs {
		// The MAC of a signed message is empty.
		records := oneLocatorHex(v.mask, v.address, ipv4Hex) + oneLocatorHex("20", ipv4Hex, ipv4Hex)
		f.Add(unhex("20000002" + nonceHex + records))
		f.Add(unhex("30000002" + nonceHex + "00000000" + records))
		f.Add(unhex("40000002" + nonceHex + "00000000" + records))
		f.Add(unhex("10000002" + nonceHex + "0000" + ipv4Hex + "00" + v.mask + v.address + "0020" + ipv4Hex))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		first, second := blank(kind), blank(kind)
		if len(wire) > 1<<15 || first.Decode(wire) != nil {
			return
		}
		written := first.AppendTo(nil)
		must(t, second.Decode(written))
		wantBytes(t, second.AppendTo(nil), written)
		if kind != TypeECM {
			wantEqual(t, int(written[3])+forgetSkipped(first), int(wire[3]))
			wantEqual(t, forgetSkipped(second), 0)
		}
		if settle != nil {
			settle(t, first, wire)
			settle(t, second, written)
		}
		wantEqual(t, second, first)
	})
}

// forgetSkipped returns how many records were skipped, and leaves the message as if there had been none.
func forgetSkipped(m codec) int {
	var skipped *[]Skipped
	switch m := m.(type) {
	case *MapRequest:
		skipped = &m.Skipped
	case *MapReply:
		skipped = &m.Skipped
	default:
		skipped = &bodyOf(m).Skipped
	}
	count := len(*skipped)
	*skipped = nil
	return count
}

func FuzzMapRequest(f *testing.F)  { fuzzMessage(f, TypeMapRequest, nil) }
func FuzzMapReply(f *testing.F)    { fuzzMessage(f, TypeMapReply, nil) }
func FuzzMapRegister(f *testing.F) { fuzzMessage(f, TypeMapRegister, settleSigned) }
func FuzzMapNotify(f *testing.F)   { fuzzMessage(f, TypeMapNotify, settleSigned) }

func settleSigned(t *testing.T, m codec, wire []byte) {
	var signer Signer
	body, secret := bodyOf(m), []byte("secret")
	if signer.Verify(wire, body, secret) {
		t.Error("a made-up MAC is taken")
	}
	signed := slices.Clone(wire)
	signer.Sign(signed[:len(signed)-body.unsignedLen], body, secret)
	wantEqual(t, signer.Verify(signed, body, secret), body.Auth.Supported())
	// Stray bytes at the end, and an RTR's MAC, are not written back.
	body.trailerLen = 0
	body.unsignedLen = 0
}

func FuzzECM(f *testing.F) {
	f.Add(unhex("80000000 138810f6000a0000 1000"))
	fuzzMessage(f, TypeECM, func(_ *testing.T, m codec, _ []byte) {
		// An IP header that was left out is written with zeros.
		if ecm := m.(*ECM); !ecm.Source.Addr().IsValid() {
			ecm.Source = netip.AddrPortFrom(netip.IPv4Unspecified(), ecm.Source.Port())
			ecm.Destination = netip.AddrPortFrom(netip.IPv4Unspecified(), ecm.Destination.Port())
		}
	})
}

func FuzzRecord(f *testing.F) {
	for _, v := range locatorVectors {
		f.Add(recordWith(v.address))
	}
	for _, v := range wrappers {
		f.Add(recordWith(lcafHex(v.lcafType, v.lead+ipv4Hex)))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var first, second Record
		if _, err := first.Decode(wire); err != nil {
			return
		}
		written := first.AppendTo(nil)
		rest, err := second.Decode(written)
		must(t, err)
		wantBytes(t, rest, nil)
		wantEqual(t, second, first)
		wantEqual(t, first.Size(), len(written))

		locators := slices.Collect(first.Locators.All())
		wantEqual(t, len(locators), first.Locators.Len())
		wantEqual(t, NewLocators(locators...).Size(), first.Locators.Size())
		usable := func(l Locator) bool { return l.Reachable && l.Priority != UnusablePriority && l.Addr.IsValid() }
		chosen, found := first.Locators.Choose(first.TTL, anyAddress)
		wantEqual(t, found, slices.ContainsFunc(locators, usable))
		wantEqual(t, usable(chosen), found)
	})
}

func FuzzEID(f *testing.F) {
	for _, v := range eidVectors {
		f.Add(unhex(v.wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var e EID
		if _, err := e.Decode(wire); err == nil {
			wantWireRoundTrip(t, e)
		}
	})
}

func wantWireRoundTrip(t *testing.T, e EID) {
	var again EID
	rest, err := again.Decode(e.AppendTo(nil))
	must(t, err)
	wantBytes(t, rest, nil)
	wantEqual(t, again, e)
}

func FuzzParseEID(f *testing.F) {
	for text := range eidTexts {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if e, err := ParseEID(text); err == nil {
			wantEqual(t, eid(e.String()), e)
			wantWireRoundTrip(t, e)
		}
	})
}

func FuzzDataHeader(f *testing.F) {
	for _, v := range dataVectors {
		f.Add(unhex(v.wire), v.value.GPE)
		f.Add(unhex(v.wire+innerIPv4), true)
	}
	f.Fuzz(func(t *testing.T, wire []byte, speaksGPE bool) {
		var first, second DataHeader
		if first.Decode(wire, speaksGPE) == nil {
			must(t, second.Decode(append(first.AppendTo(nil), wire[DataHeaderLen:]...), speaksGPE))
			wantEqual(t, second, first)
		}
	})
}

// A payload has no encoder. Its round trip is the relay's: the same packet
// behind a header that names the protocol found.
func FuzzPayload(f *testing.F) {
	for _, v := range payloadVectors {
		f.Add(unhex(v.wire))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		h, first, err := decodeData(packet)
		if err != nil {
			return
		}
		relayed := DataHeader{GPE: true, Protocol: first.Protocol, HasInstance: h.HasInstance, Instance: h.Instance}
		_, second, err := decodeData(append(relayed.AppendTo(nil), packet[DataHeaderLen:]...))
		must(t, err)
		wantEqual(t, second, first)
		wantWireRoundTrip(t, first.Destination)
	})
}
