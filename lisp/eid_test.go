package lisp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var eidTexts = map[string]string{
	"192.0.2.7":                       "192.0.2.7/32",
	" 192.0.2.77 / 26 ":               "192.0.2.64/26",
	"[0]0.0.0.0/0":                    "0.0.0.0/0",
	"[ 7 ] 2001:DB8::1/32":            "[7]2001:db8::/32",
	"[4294967295]::1":                 "[4294967295]::1/128",
	"02-AB-00-00-00-01":               "02:ab:00:00:00:01/48",
	"02ab.cdef.0001/20":               "02:ab:c0:00:00:00/20",
	"NSH:16777215.255":                "nsh:16777215.255/32",
	"nsh:100.255/24":                  "nsh:100.0/24",
	"[3]Name:Floor 2/printer":         "[3]name:Floor 2/printer",
	"name:":                           "name:",
	"name:" + strings.Repeat("x", 30): "name:" + strings.Repeat("x", 30),
}

func TestEIDText(t *testing.T) {
	for text, want := range eidTexts {
		got, err := ParseEID(text)
		must(t, err)
		wantEqual(t, got.String(), want)
		wantEqual(t, eid(want), got)
	}
}

func TestBadEIDTextSaysWhatWasExpected(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "IP or MAC prefix",
		"192.0.2.300":                     "IP or MAC prefix",
		"fe80::1%eth0":                    "IP or MAC prefix",
		"02-00-00-00-00-00-00-01":         "IP or MAC prefix",
		"192.0.2.0/33":                    "0 to 32",
		"192.0.2.0/-1":                    "0 to 32",
		"::/129":                          "0 to 128",
		"02:00:00:00:00:00/49":            "0 to 48",
		"[4294967296]::":                  "instance ID",
		"[7":                              "instance ID",
		"nsh:16777216.0":                  "nsh:PATH.INDEX",
		"nsh:1":                           "nsh:PATH.INDEX",
		"name:é":                          "printable ASCII",
		"name:" + strings.Repeat("x", 31): "at most 30",
	} {
		if _, err := ParseEID(text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %v, want an error with the text and %q", text, err, want)
		}
	}
}

// A mask length and an address, from RFC 8060 §3 and §4.1 and RFC 9735 §3.
var eidVectors = []struct {
	text, wire string
	// usual is the spelling of an EID that was not decoded.
	usual bool
}{
	{"192.0.2.0/24", "18 0001 c0000200", true},
	{"2001:db8::/32", "20 0002 20010db8000000000000000000000000", true},
	{"[16777217]192.0.2.0/24", "18 4003 0000 02 00 000a 01000001 0001 c0000200", true},
	{"02:00:00:00:00:07", "30 4005 020000000007", true},
	{"nsh:100.255", "20 4003 0000 11 00 0004 000064 ff", true},
	{"[7]nsh:100.0/24", "18 4003 0000 02 00 0010 00000007 4003 0000 11 00 0004 000064 00", true},
	{"name:ietf", "28 0011 6965746600", true},
	{"name:", "08 0011 00", true},
	{"192.0.2.0/24", "18 4003 0000 02 00 000a 00000000 0001 c0000200", false},
	{"[7]192.0.2.0/24", "18 4003 0000 02 20 000a 00000007 0001 c0000200", false},
	{"02:00:00:00:00:07", "30 0006 020000000007", false},
	{"02:00:00:00:00:07", "00 4005 020000000007", false},
	{"name:ietf", "00 0011 6965746600", false},
}

func TestEIDsMatchTheSpecificationAndKeepTheirSpelling(t *testing.T) {
	for _, v := range eidVectors {
		wire := unhex(v.wire)
		var got EID
		rest, err := got.Decode(append(wire, 0xee))
		must(t, err)
		wantEqual(t, got, eid(v.text))
		wantBytes(t, rest, []byte{0xee})
		if v.usual {
			wantBytes(t, got.AppendTo(nil), wire)
		}

		var r Record
		inRecord := slices.Concat(unhex("0000000f 00"), wire[:1], unhex("0000 0000"), wire[1:])
		_, err = r.Decode(inRecord)
		must(t, err)
		wantBytes(t, r.AppendTo(nil), inRecord)
		wantEqual(t, r.Size(), len(inRecord))
		wantEqual(t, r.Encoding.HostOnly(), wire[0] == 0)
	}
}

func TestPrefixArithmeticAgreesWithNetip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefix := func(size int) netip.Prefix {
		raw := make([]byte, size)
		raw[random.IntN(size)] = 1 << random.IntN(8) // sparse, so that prefixes nest
		a, _ := netip.AddrFromSlice(raw)
		return netip.PrefixFrom(a, random.IntN(8*size+1))
	}
	for i := range 5000 {
		p, q := prefix(4+i%2*12), prefix(4+i%2*12)
		a, b := PrefixEID(7, p), PrefixEID(7, q)
		p, q = p.Masked(), q.Masked()
		common := min(p.Bits(), q.Bits())
		for !netip.PrefixFrom(p.Addr(), common).Contains(q.Addr()) {
			common--
		}
		wantEqual(t, a.Prefix(), p)
		wantEqual(t, a.First(), AddrEID(7, p.Addr()))
		wantEqual(t, a.CommonBits(b), common)
		wantEqual(t, a.Contains(b), p.Bits() <= q.Bits() && p.Contains(q.Addr()))
		wantEqual(t, a.Compare(b) < 0, p.Addr().Less(q.Addr()) || p.Addr() == q.Addr() && p.Bits() < q.Bits())
	}
}

func TestContainsKeepsInstancesAndFamiliesApart(t *testing.T) {
	for _, c := range []struct {
		outer, inner string
		want         bool
	}{
		{"0.0.0.0/0", "[1]192.0.2.1", false},
		{"0.0.0.0/0", "::1", false},
		{"::/0", "02:00:00:00:00:01", false},
		{"02:00:00:00:00:00/24", "02:00:00:ff:00:01", true},
		{"nsh:100.0/24", "nsh:101.0", false},
		{"name:ietf", "name:ietf.lisp", true},
		{"name:ietf.lisp", "name:ietf", false},
		{"name:a-long-name-in-the-fourth-wo", "name:a-long-name-in-the-fourth-wx", false},
	} {
		if got := eid(c.outer).Contains(eid(c.inner)); got != c.want {
			t.Errorf("%s contains %s: got %t", c.outer, c.inner, got)
		}
	}
}

func TestBitsAtCrossesWords(t *testing.T) {
	e := eid("11:2233:4455:6677:8899:aabb:ccdd:eeff")
	wantEqual(t, []uint64{e.BitsAt(0), e.BitsAt(60), e.BitsAt(120)}, []uint64{0x0011223344556677, 0x78899aabbccddeef, 0xff << 56})
}
