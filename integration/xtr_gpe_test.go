package integration_test

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

const (
	macA   = "02:aa:00:00:00:01"
	macB   = "02:bb:00:00:00:01"
	nshMAC = "02:cc:00:00:00:01"
)

func macBytes(text string) []byte { return valid(net.ParseMAC(text)) }

// bridging starts a router with a TAP device in instance 9. The options are the device's.
func (l *tunnelLab) bridging(site eidSite, database string, options ...string) (*tunnelRouter, *netlab.Tap) {
	l.t.Helper()
	device := strings.Join(append(options, "name: tap9, type: ethernet, instance: 9"), ", ")
	x := l.router(site, assisted, "routes: []", "database: ["+database+"]", "devices: [{"+device+"}]").up()
	return x, x.host.Tap("tap9")
}

func inInstance(instance int, eid string, version int) string {
	return fmt.Sprintf("{eid: %q, instance: %d, version: %d}", eid, instance, version)
}

// frameToB has the EtherType for local experiments, after the tag if there is one.
func frameToB(tag, text string) []byte {
	return slices.Concat(macBytes(macB), macBytes(macA), unhex(tag+"88b5"), fmt.Appendf(nil, "%-46s", text))
}

// arrives waits for the one frame that the router delivers with this ending.
func arrives(t testing.TB, tap *netlab.Tap, ending []byte) []byte {
	t.Helper()
	var found []netlab.Frame
	eventually(t, fmt.Sprintf("a frame that ends in %x", ending), func() bool {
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

func (x *tunnelRouter) learnsAGPELocator() {
	x.t.Helper()
	eventually(x.t, "a GPE locator from the relay", func() bool {
		entries := x.cache()
		return len(entries) == 1 && entries[0].Source == "relay" && entries[0].Locators[0].GPE
	})
}

func TestXTRCarriesEthernetByGPE(t *testing.T) {
	l := newTunnelLab(t)
	a, near := l.bridging(siteA, inInstance(9, macA, 0x107))
	b, far := l.bridging(siteB, inInstance(9, macB, 0x209))
	if register := b.sentTo(providerIP, controlPort)[0].Payload; !bytes.Contains(register, addressBytes(speakingGPE(rlocB))) {
		t.Errorf("the Map-Register has no g bit: %x", register)
	}
	first, second := frameToB("", "first"), frameToB("", "second")
	near.Send(first)
	wantBytes(t, arrives(t, far, first), first)
	// N, E, I and P, a nonce of 16 bits, and Next Protocol 3 (gpe-05 §3).
	wantCarried(t, a.sentTo(providerIP, dataPort), "ac .... 03 00000900", first)
	wantCarried(t, b.receivedAt(rlocB, dataPort), "0c 0000 03 00000900", first)

	a.learnsAGPELocator()
	near.Send(second)
	wantBytes(t, arrives(t, far, second), second)
	// V, I and P, and the low byte of each version.
	wantCarried(t, a.sentTo(rlocB, dataPort), "1c 07 09 03 00000900", second)
	l.server.waitMetric(relayedPackets, 1)
}

func TestXTRCarriesNSHByGPE(t *testing.T) {
	l := newTunnelLab(t)
	a, near := l.bridging(siteA, inInstance(9, macA, 0))
	b, far := l.bridging(siteB, inInstance(9, "nsh:100.255", 0), `nsh_mac: "`+nshMAC+`"`)
	cross := func(n int) []byte {
		packet := slices.Concat(nshPacket(100, 255)[:8], numberedPacket(n))
		near.Send(slices.Concat(macBytes(macB), macBytes(macA), unhex("894f"), packet))
		frame := arrives(t, far, packet)
		wantBytes(t, frame[:6], macBytes(nshMAC))
		wantBytes(t, frame[12:], append(unhex("894f"), packet...))
		return packet
	}
	first := cross(1)
	wantCarried(t, a.sentTo(providerIP, dataPort), "ac .... 04 00000900", first)
	wantCarried(t, b.receivedAt(rlocB, dataPort), "0c 0000 04 00000900", first)
	a.learnsAGPELocator()
	second := cross(2)
	wantCarried(t, a.sentTo(rlocB, dataPort), "0c 0000 04 00000900", second)
	l.server.waitMetric(relayedPackets, 1)
}

func TestXTRMapsVLANToInstanceAndPCPToDSCP(t *testing.T) {
	l := newTunnelLab(t)
	a, near := l.bridging(siteA, inInstance(110, macA, 0), "vlans: [{id: 10, instance: 110}], pcp_to_dscp: true")
	b, far := l.bridging(siteB, inInstance(110, macB, 0), "vlans: [{id: 20, instance: 110}]")
	for _, path := range []string{"relayed", "direct"} {
		untagged := frameToB("", path)
		near.Send(frameToB("8100 a00a", path)) // priority 5, VLAN 10
		got := arrives(t, far, untagged[12:])
		got[14] &= 0x0f // the priority is the far router's choice
		wantBytes(t, got, frameToB("8100 0014", path))
		const classSelector5 = 40 << 2
		if outer := wantCarried(t, b.receivedAt(rlocB, dataPort), "0c 0000 03 00006e00", untagged); outer.tos != classSelector5 {
			t.Errorf("the %s frame has the traffic class %#x, want %#x", path, outer.tos, classSelector5)
		}
		a.learnsAGPELocator()
	}
	l.server.waitMetric(relayedPackets, 1)
}

func TestXTRFloodsSoThatARPAndNeighbourDiscoveryWork(t *testing.T) {
	l := newTunnelLab(t)
	a, _ := l.bridging(siteA, inInstance(9, macA, 0), "flood: ["+rlocB+"]")
	b, _ := l.bridging(siteB, inInstance(9, macB, 0), "flood: ["+rlocA+"]")
	for i, x := range []*tunnelRouter{a, b} {
		x.host.IP("link set tap9 address %s", []string{macA, macB}[i])
		x.host.AddAddress("tap9", fmt.Sprintf("10.9.0.%d/24", i+1))
		x.host.AddAddress("tap9", fmt.Sprintf("2001:db8:9::%d/64", i+1))
	}
	wantAllPings(t, a.host, "10.9.0.2", "-i", "0.05")
	wantAllPings(t, a.host, "2001:db8:9::2", "-i", "0.05")
	arp := fmt.Sprintf("0c 0000 03 00000900 ffffffffffff %x 0806", macBytes(macA))
	if !slices.ContainsFunc(a.sentTo(rlocB, dataPort), func(got arrival) bool { return startsWith(got, arp) }) {
		t.Error("no ARP request was flooded")
	}
}

func TestXTRSetsPOnlyTowardAGPELocator(t *testing.T) {
	t.Parallel()
	for gpe, headers := range map[bool][2]string{false: {stockHeader, stockHeader}, true: {"04 0000 01 00000000", "04 0000 02 00000000"}} {
		t.Run(fmt.Sprint(gpe), func(t *testing.T) {
			l := newTunnelLab(t)
			a, b := l.router(siteA, assisted, "gpe: true").up(), l.router(siteB, assisted, fmt.Sprint("gpe: ", gpe)).up()
			for inner, header := range headers {
				before := len(a.sentTo(rlocB, dataPort))
				wantAllPings(t, a.host, b.hosts[inner], "-i", "0.01")
				a.learns(b.prefixes[inner], "relay")
				wantAllPings(t, a.host, b.hosts[inner], "-i", "0.01")
				wantHeaders(t, a.sentTo(rlocB, dataPort)[before:], header)
			}
		})
	}
}
