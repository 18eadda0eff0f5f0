package lisp

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// pathHex is a vector of OpenDaylight's tests: a hop with L and S, and one with P.
const pathHex = "4003 0000 0a00 0010 0005 0001 aabbccdd 0002 0001 11223344"

func firstLocator(t *testing.T, address string) Locator {
	t.Helper()
	var r Record
	_, err := r.Decode(recordWith(address))
	must(t, err)
	return slices.Collect(r.Locators.All())[0]
}

func TestHopsAreReadFromPathsAndFromNothingElse(t *testing.T) {
	hops := []Hop{
		{Addr: netip.MustParseAddr("170.187.204.221"), Lookup: true, Strict: true},
		{Addr: netip.MustParseAddr("17.34.51.68"), Probe: true},
	}
	for address, want := range map[string][]Hop{
		pathHex:                                hops,
		lcafHex(1, ipv4Hex+"00116100"+pathHex): hops,
		ipv4Hex:                                nil,
		lcafHex(10, ""):                        nil,
		lcafHex(10, "0000"+ipv4Hex+"00"):       nil,
		lcafHex(10, "0000 00116100"):           nil,
		lcafHex(1, pathHex+pathHex):            nil,
		lcafHex(13, "00000080"+ipv4Hex):        nil,
		lcafHex(10, strings.Repeat("0000"+ipv4Hex, MaxHops+1)): nil,
	} {
		got := firstLocator(t, address).AppendHops(nil)
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", address, got, want)
		}
	}
}

func TestPathOfOORIsRead(t *testing.T) {
	var m MapRegister
	must(t, m.Decode(captured(t, "extensions/oor-elp")[3].Payload))
	got := slices.Collect(m.Records[0].Locators.All())[0].AppendHops(nil)
	wantEqual(t, got, []Hop{{Addr: netip.MustParseAddr("192.0.2.4")}, {Addr: netip.MustParseAddr("192.0.2.3")}})
}

func FuzzPath(f *testing.F) {
	f.Add(recordWith(pathHex))
	f.Add(recordWith(lcafHex(1, ipv4Hex+"00116100"+pathHex)))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var r Record
		if _, err := r.Decode(wire); err != nil {
			return
		}
		for l := range r.Locators.All() {
			hops := l.AppendHops(nil)
			if r.Locators.ArePlain() && (len(hops) > 0 || l.Name() != nil) {
				t.Errorf("a plain locator has the hops %v and the name %q", hops, l.Name())
			}
			if len(hops) > MaxHops || slices.ContainsFunc(hops, func(hop Hop) bool { return !hop.Addr.IsValid() }) {
				t.Errorf("%v is no path", hops)
			}
		}
	})
}
