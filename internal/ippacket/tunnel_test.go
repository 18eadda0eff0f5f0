package ippacket

import (
	"net/netip"
	"testing"
)

func packetBetween(from, to string, size int) []byte {
	return AppendUDP(nil, netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), make([]byte, size))
}

// The table is figure 4 of RFC 6040, indexed by code point.
func TestInheritFollowsRFC6040(t *testing.T) {
	const drop = 0xff
	table := [4][4]uint8{notECT: {notECT, notECT, notECT, drop}, ect1: {ect1, ect1, ect1, ce}, ect0: {ect0, ect1, ect0, ce}, ce: {ce, ce, ce, ce}}
	for inner, row := range table {
		for outer, want := range row {
			v4, v6 := packetBetween("192.0.2.1:1", "192.0.2.2:2", 0), packetBetween("[2001:db8::1]:1", "[2001:db8::2]:2", 0)
			v4[1], v6[1] = byte(inner), byte(inner<<4)
			setIPv4Checksum(v4)
			for _, packet := range [][]byte{v4, v6} {
				kept := Inherit(packet, 9, 0xb8|uint8(outer))
				if ttl, tos := TTLAndTOS(packet); kept == (want == drop) || kept && (ttl != 9 || tos != 0xb8|want) {
					t.Errorf("inner %d, outer %d: kept %v, TTL %d, TOS %#x", inner, outer, kept, ttl, tos)
				}
			}
			if checksum(0, v4[:IPv4HeaderLen]) != 0 {
				t.Errorf("inner %d, outer %d: the checksum is wrong", inner, outer)
			}
		}
	}
}

func TestErrorsAreBoundedAndNeverAboutErrors(t *testing.T) {
	for size, packet := range map[int][]byte{
		MinIPv4MTU: packetBetween("192.0.2.1:1", "192.0.2.2:2", 1400), MinIPv6MTU: packetBetween("[2001:db8::1]:1", "[2001:db8::2]:2", 1400),
	} {
		report := AppendError(nil, packet, TooBig, 1300)
		if len(report) != size || len(AppendError(nil, report, Unreachable, 0)) != 0 {
			t.Errorf("the error has %d bytes, want %d, and none about itself", len(report), size)
		}
	}
}
