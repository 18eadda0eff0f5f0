package ippacket

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
)

func TestChecksumOfRFC1071(t *testing.T) {
	if got := checksum(0, []byte{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7}); got != ^uint16(0xddf2) {
		t.Errorf("got %#x", got)
	}
}

func TestDecodeFindsThePorts(t *testing.T) {
	const hosts = " c0000201 c0000202 "
	for _, c := range []struct {
		name, packet string
		ok           bool
		transport    uint64
	}{
		{"UDP with DF", "45000018 00004000 40110000" + hosts + "00010002", true, 0x11_0001_0002},
		{"TCP after options", "4600001c 00000000 40060000" + hosts + "01010100 00010002", true, 0x06_0001_0002},
		{"SCTP over IPv6", "60000000 00048440" + strings.Repeat("00", 32) + "00010002", true, 0x84_0001_0002},
		{"ICMP", "45000018 00000000 40010000" + hosts + "08000002", true, 0},
		{"first fragment", "45000018 00002000 40110000" + hosts + "00010002", true, 0},
		{"last fragment", "45000018 00000001 40110000" + hosts + "00010002", true, 0},
		{"ports cut short", "45000017 00000000 40110000" + hosts + "000100", true, 0},
		{"options cut short", "46000018 00000000 40110000" + hosts, false, 0},
		{"header length 16", "44000018 00000000 40110000" + hosts, false, 0},
		{"IPv6 cut short", "60000000 00001140" + strings.Repeat("00", 31), false, 0},
		{"version 5", "55000018 00000000 40110000" + hosts, false, 0},
		{"empty", "", false, 0},
	} {
		packet, err := hex.DecodeString(strings.ReplaceAll(c.packet, " ", ""))
		if err != nil {
			t.Fatal(err)
		}
		var h Header
		if ok := h.Decode(packet); ok != c.ok || h.Transport() != c.transport {
			t.Errorf("%s: got %t and %#x, want %t and %#x", c.name, ok, h.Transport(), c.ok, c.transport)
		}
	}
}

// FuzzHeader checks the writer against that of package pcap, which shares no
// code with it, and reads its packet back.
func FuzzHeader(f *testing.F) {
	f.Add([]byte("odd"), false)
	f.Add([]byte("even"), true)
	f.Add([]byte{0x57, 0x58}, false) // sums to a UDP checksum of zero
	f.Fuzz(func(t *testing.T, payload []byte, ipv6 bool) {
		var h Header
		if h.Decode(payload) && !bytes.HasSuffix(payload, h.Payload) {
			t.Errorf("%x is not the end of the packet", h.Payload)
		}
		from, to := netip.MustParseAddrPort("192.0.2.1:5000"), netip.MustParseAddrPort("192.0.2.2:4342")
		if ipv6 {
			from, to = netip.MustParseAddrPort("[2001:db8::1]:5000"), netip.MustParseAddrPort("[2001:db8::2]:4342")
		}
		payload = payload[:min(len(payload), 9000)]
		got := AppendUDP([]byte{0xee}, from, to, payload)[1:]
		if want := (pcap.Frame{Src: from, Dst: to, Payload: payload}).Packet(); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
		if !h.Decode(got) || !bytes.Equal(h.Source, from.Addr().AsSlice()) || !bytes.Equal(h.Destination, to.Addr().AsSlice()) ||
			!bytes.Equal(h.Payload[UDPHeaderLen:], payload) {
			t.Errorf("%x was read as %+v", got, h)
		}
	})
}
