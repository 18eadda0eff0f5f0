package xtr_test

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const (
	nshMAC = "02:cc:00:00:00:01"
)

func macBytes(text string) []byte { return check.Must(net.ParseMAC(text)) }

// startBridging starts a router with a TAP device in instance 9. The options are the device's.
func startBridging(l *xtrlab.Lab, site xtrlab.Site, database string, options ...string) (*xtrlab.Router, *netlab.Tap) {
	l.T.Helper()
	device := strings.Join(append(options, "name: tap9, type: ethernet, instance: 9"), ", ")
	x := l.Router(site, xtrlab.Assisted, "routes: []", "database: ["+database+"]", "devices: [{"+device+"}]").Up()
	return x, x.Host.Tap("tap9")
}

func inInstance(instance int, eid string, version int) string {
	return fmt.Sprintf("{eid: %q, instance: %d, version: %d}", eid, instance, version)
}

// frameToB has the EtherType for local experiments, after the tag if there is one.
func frameToB(tag, text string) []byte {
	return slices.Concat(macBytes(xtrlab.MACB), macBytes(xtrlab.MACA), rawlisp.Unhex(tag+"88b5"), fmt.Appendf(nil, "%-46s", text))
}

// arrives waits for the one frame that the router delivers with this ending.
func arrives(t testing.TB, tap *netlab.Tap, ending []byte) []byte {
	t.Helper()
	var found []netlab.Frame
	check.Eventually(t, fmt.Sprintf("a frame that ends in %x", ending), func() bool {
		found = slices.DeleteFunc(slices.Clone(tap.Frames()), func(f netlab.Frame) bool { return f.Outgoing || !bytes.HasSuffix(f.Bytes, ending) })
		return len(found) > 0
	})
	if len(found) > 1 {
		t.Fatalf("%x arrived %d times", ending, len(found))
	}
	return found[0].Bytes
}

func wantBytes(t testing.TB, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("bytes differ\n got %x\nwant %x", got, want)
	}
}

func learnsAGPELocator(x *xtrlab.Router) {
	x.T.Helper()
	check.Eventually(x.T, "a GPE locator from the relay", func() bool {
		entries := x.Cache()
		return len(entries) == 1 && entries[0].Source == "relay" && entries[0].Locators[0].GPE
	})
}

func TestXTRCarriesEthernetByGPE(t *testing.T) {
	l := xtrlab.New(t)
	a, near := startBridging(l, xtrlab.SiteA, inInstance(9, xtrlab.MACA, 0x107))
	b, far := startBridging(l, xtrlab.SiteB, inInstance(9, xtrlab.MACB, 0x209))
	if register := b.SentTo(xtrlab.ProviderIP, rawlisp.ControlPort)[0].Payload; !bytes.Contains(register, rawlisp.AddressBytes(rawlisp.SpeakingGPE(xtrlab.RLOCB))) {
		t.Errorf("the Map-Register has no g bit: %x", register)
	}
	first, second := frameToB("", "first"), frameToB("", "second")
	near.Send(first)
	wantBytes(t, arrives(t, far, first), first)
	// N, E, I and P, a nonce of 16 bits, and Next Protocol 3 (gpe-05 §3).
	xtrlab.WantCarried(t, a.SentTo(xtrlab.ProviderIP, rawlisp.DataPort), "ac .... 03 00000900", first)
	xtrlab.WantCarried(t, b.ReceivedAt(xtrlab.RLOCB, rawlisp.DataPort), "0c 0000 03 00000900", first)

	learnsAGPELocator(a)
	near.Send(second)
	wantBytes(t, arrives(t, far, second), second)
	// V, I and P, and the low byte of each version.
	xtrlab.WantCarried(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort), "1c 07 09 03 00000900", second)
	l.Server.WaitMetric(xtrlab.RelayedPackets, 1)
}

func TestXTRCarriesNSHByGPE(t *testing.T) {
	l := xtrlab.New(t)
	a, near := startBridging(l, xtrlab.SiteA, inInstance(9, xtrlab.MACA, 0))
	b, far := startBridging(l, xtrlab.SiteB, inInstance(9, "nsh:100.255", 0), `nsh_mac: "`+nshMAC+`"`)
	cross := func(n int) []byte {
		packet := slices.Concat(rawlisp.NSHPacket(100, 255)[:8], rawlisp.NumberedPacket(n))
		near.Send(slices.Concat(macBytes(xtrlab.MACB), macBytes(xtrlab.MACA), rawlisp.Unhex("894f"), packet))
		frame := arrives(t, far, packet)
		wantBytes(t, frame[:6], macBytes(nshMAC))
		wantBytes(t, frame[12:], append(rawlisp.Unhex("894f"), packet...))
		return packet
	}
	first := cross(1)
	xtrlab.WantCarried(t, a.SentTo(xtrlab.ProviderIP, rawlisp.DataPort), "ac .... 04 00000900", first)
	xtrlab.WantCarried(t, b.ReceivedAt(xtrlab.RLOCB, rawlisp.DataPort), "0c 0000 04 00000900", first)
	learnsAGPELocator(a)
	second := cross(2)
	xtrlab.WantCarried(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort), "0c 0000 04 00000900", second)
	l.Server.WaitMetric(xtrlab.RelayedPackets, 1)
}

func TestXTRMapsVLANToInstanceAndPCPToDSCP(t *testing.T) {
	l := xtrlab.New(t)
	a, near := startBridging(l, xtrlab.SiteA, inInstance(110, xtrlab.MACA, 0), "vlans: [{id: 10, instance: 110}], pcp_to_dscp: true")
	b, far := startBridging(l, xtrlab.SiteB, inInstance(110, xtrlab.MACB, 0), "vlans: [{id: 20, instance: 110}]")
	for _, path := range []string{"relayed", "direct"} {
		untagged := frameToB("", path)
		near.Send(frameToB("8100 a00a", path)) // priority 5, VLAN 10
		got := arrives(t, far, untagged[12:])
		got[14] &= 0x0f // the priority is the far router's choice
		wantBytes(t, got, frameToB("8100 0014", path))
		const classSelector5 = 40 << 2
		if outer := xtrlab.WantCarried(t, b.ReceivedAt(xtrlab.RLOCB, rawlisp.DataPort), "0c 0000 03 00006e00", untagged); outer.TOS != classSelector5 {
			t.Errorf("the %s frame has the traffic class %#x, want %#x", path, outer.TOS, classSelector5)
		}
		learnsAGPELocator(a)
	}
	l.Server.WaitMetric(xtrlab.RelayedPackets, 1)
}

func TestXTRFloodsSoThatARPAndNeighbourDiscoveryWork(t *testing.T) {
	l := xtrlab.New(t)
	a, _ := startBridging(l, xtrlab.SiteA, inInstance(9, xtrlab.MACA, 0), "flood: ["+xtrlab.RLOCB+"]")
	b, _ := startBridging(l, xtrlab.SiteB, inInstance(9, xtrlab.MACB, 0), "flood: ["+xtrlab.RLOCA+"]")
	for i, x := range []*xtrlab.Router{a, b} {
		x.Host.IP("link set tap9 address %s", []string{xtrlab.MACA, xtrlab.MACB}[i])
		x.Host.AddAddress("tap9", fmt.Sprintf("10.9.0.%d/24", i+1))
		x.Host.AddAddress("tap9", fmt.Sprintf("2001:db8:9::%d/64", i+1))
	}
	xtrlab.WantAllPings(t, a.Host, "10.9.0.2", "-i", "0.05")
	xtrlab.WantAllPings(t, a.Host, "2001:db8:9::2", "-i", "0.05")
	arp := fmt.Sprintf("0c 0000 03 00000900 ffffffffffff %x 0806", macBytes(xtrlab.MACA))
	if !slices.ContainsFunc(a.SentTo(xtrlab.RLOCB, rawlisp.DataPort), func(got udptest.Arrival) bool { return xtrlab.StartsWith(got, arp) }) {
		t.Error("no ARP request was flooded")
	}
}

func TestXTRSetsPOnlyTowardAGPELocator(t *testing.T) {
	t.Parallel()
	for gpe, headers := range map[bool][2]string{false: {rawlisp.StockHeader, rawlisp.StockHeader}, true: {"04 0000 01 00000000", "04 0000 02 00000000"}} {
		t.Run(fmt.Sprint(gpe), func(t *testing.T) {
			l := xtrlab.New(t)
			a, b := l.Router(xtrlab.SiteA, xtrlab.Assisted, "gpe: true").Up(), l.Router(xtrlab.SiteB, xtrlab.Assisted, fmt.Sprint("gpe: ", gpe)).Up()
			for inner, header := range headers {
				before := len(a.SentTo(xtrlab.RLOCB, rawlisp.DataPort))
				xtrlab.WantAllPings(t, a.Host, b.Hosts[inner], "-i", "0.01")
				a.Learns(b.Prefixes[inner], "relay")
				xtrlab.WantAllPings(t, a.Host, b.Hosts[inner], "-i", "0.01")
				xtrlab.WantHeaders(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort)[before:], header)
			}
		})
	}
}
