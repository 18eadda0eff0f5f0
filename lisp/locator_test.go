package lisp

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
)

const (
	ipv4Hex = "0001c0000203"
	ipv6Hex = "000220010db8ffff00000000000000000003"
)

func lcafHex(lcafType uint8, body string) string {
	return fmt.Sprintf("40030000%02x00%04x%s", lcafType, len(unhex(body)), body)
}

// recordWith is a record with one locator, of priority 1 and weight 100.
func recordWith(address string) []byte {
	return unhex("0000000a 01 18 0000 0000 0001cb007100  0164ff00 0001" + address)
}

var locatorVectors = []struct {
	name, address string
	want          Locator
	// buildable locators can also be made from their fields.
	buildable bool
}{
	{"IPv4", ipv4Hex, Locator{Addr: addr("192.0.2.3")}, true},
	{"IPv6", ipv6Hex, Locator{Addr: addr("2001:db8:ffff::3")}, true},
	{"both families", "4003 0000 01 00 0018" + ipv4Hex + ipv6Hex, Locator{Addr: addr("192.0.2.3"), AltAddr: addr("2001:db8:ffff::3")}, true},
	{"g bit", "4003 0000 10 00 000a 00000081" + ipv4Hex, Locator{Addr: addr("192.0.2.3"), GPE: true}, true},
	{"no g bit", lcafHex(16, "0000007f"+ipv4Hex), Locator{Addr: addr("192.0.2.3")}, false},
	{"mapped IPv4", "0002 00000000000000000000ffff7f000001", Locator{Addr: addr("127.0.0.1")}, false},
	{"named", lcafHex(1, ipv4Hex+"0011 6100"), Locator{Addr: addr("192.0.2.3")}, false},
	{"two of a family", lcafHex(1, ipv4Hex+"0001c0000204"), Locator{Addr: addr("192.0.2.3"), Opaque: true}, false},
	{"list cut short", lcafHex(1, ipv4Hex+"0001c0"), Locator{Addr: addr("192.0.2.3"), Opaque: true}, false},
	{"explicit path", lcafHex(10, "0001"+ipv4Hex), Locator{Opaque: true}, false},
	{"unknown type", lcafHex(200, "010203"), Locator{Opaque: true}, false},
}

func TestLocatorsAreDescribedAndCarriedAsTheyCame(t *testing.T) {
	for _, v := range locatorVectors {
		t.Run(v.name, func(t *testing.T) {
			var r Record
			wire := recordWith(v.address)
			_, err := r.Decode(wire)
			must(t, err)
			want := v.want
			want.Priority, want.Weight, want.MulticastPriority, want.Reachable = 1, 100, 255, true
			if v.buildable && !NewLocators(want).Equal(r.Locators) {
				t.Errorf("built as %x", NewLocators(want).wire)
			}
			want.wire = unhex(v.address)
			got := slices.Collect(r.Locators.All())
			wantEqual(t, got, []Locator{want})
			r.Locators = NewLocators(got...)
			wantBytes(t, r.AppendTo(nil), wire)
		})
	}
}

func TestLocatorFlags(t *testing.T) {
	wantBytes(t, NewLocators(Locator{Local: true, MulticastWeight: 9}, Locator{Probed: true}).wire, unhex("00000009 0004 0000  00000000 0002 0000"))
}

func TestLCAFNestingIsBounded(t *testing.T) {
	for lcafType, lead := range map[uint8]string{1: "", 16: "00000001"} {
		address := ipv4Hex
		for depth := 1; depth <= 50; depth++ {
			address = lcafHex(lcafType, lead+address)
			var want error
			if depth > 4 {
				want = ErrTooDeep
			}
			_, err := new(Record).Decode(recordWith(address))
			wantEqual(t, err, want)
			wantEqual(t, new(MapRequest).Decode(unhex("10000000"+nonceHex+"0000"+address)), want)
		}
	}
}

func TestLocatorsAreInReplyOrder(t *testing.T) {
	wrapped := up("192.0.2.1", 1, 1)
	wrapped.GPE = true
	var got []string
	for l := range NewLocators(wrapped, up("2001:db8::1", 1, 1), up("192.0.2.10", 1, 1), up("192.0.2.9", 2, 1)).All() {
		got = append(got, l.Addr.String())
	}
	wantEqual(t, got, []string{"192.0.2.9", "192.0.2.10", "2001:db8::1", "192.0.2.1"})
}

func TestCloneOutlivesTheMessage(t *testing.T) {
	var r Record
	wire := recordWith(ipv4Hex)
	_, err := r.Decode(wire)
	must(t, err)
	kept := r.Locators.Clone()
	clear(wire)
	wantEqual(t, kept, record.Locators)
}

func TestChooseSharesFlowsByPriorityAndWeight(t *testing.T) {
	const a, b, c, v6 = "192.0.2.1", "192.0.2.2", "192.0.2.3", "2001:db8::1"
	down, dual, gpe := up(a, 1, 100), up(a, 1, 100), up(b, 9, 1)
	down.Reachable, dual.AltAddr, gpe.GPE = false, addr(v6), true
	only6 := func(a netip.Addr, _ bool) bool { return a.Is6() }
	onlyGPE := func(_ netip.Addr, gpe bool) bool { return gpe }
	type shares = map[string]float64
	for _, test := range []struct {
		name     string
		locators []Locator
		usable   func(netip.Addr, bool) bool
		want     shares
	}{
		{"lowest priority", []Locator{up(a, 2, 100), up(b, 1, 1), up(c, 3, 100)}, anyAddress, shares{b: 1}},
		{"weights", []Locator{up(a, 1, 10), up(b, 1, 30), up(c, 1, 160)}, anyAddress, shares{a: .05, b: .15, c: .8}},
		{"weights of the best only", []Locator{up(a, 2, 255), up(b, 1, 1), up(c, 1, 3)}, anyAddress, shares{b: .25, c: .75}},
		{"zero among others", []Locator{up(a, 1, 0), up(b, 1, 1), up(c, 1, 0)}, anyAddress, shares{b: 1}},
		{"all zero", []Locator{up(a, 1, 0), up(b, 1, 0), up(c, 1, 0)}, anyAddress, shares{a: .333, b: .333, c: .333}},
		{"R clear", []Locator{down, up(b, 254, 1)}, anyAddress, shares{b: 1}},
		{"none usable", []Locator{down, up(b, 255, 100), {Reachable: true}}, anyAddress, shares{}},
		{"empty", nil, anyAddress, shares{}},
		{"other family", []Locator{dual}, only6, shares{v6: 1}},
		{"GPE", []Locator{up(a, 1, 100), gpe}, onlyGPE, shares{b: 1}},
	} {
		const flows = 10000
		set, got := NewLocators(test.locators...), shares{}
		for flow := range uint32(flows) {
			l, found := set.Choose(flow, test.usable)
			if again, _ := set.Choose(flow, test.usable); again.Addr != l.Addr {
				t.Fatalf("%s: flow %d moved from %s to %s", test.name, flow, l.Addr, again.Addr)
			}
			if found {
				got[l.Addr.String()] += 1.0 / flows
			}
		}
		wantEqual(t, len(got), len(test.want))
		for address, share := range test.want {
			if math.Abs(got[address]-share) > 0.02 { // four standard deviations
				t.Errorf("%s: got shares %v, want %v", test.name, got, test.want)
			}
		}
	}
}
