package wire_test

import (
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestRelayedHeaderIsRightInEveryReading(t *testing.T) {
	r := rig.New(t, rig.SiteWith("{eid: 203.0.113.0/24}, {eid: 203.0.113.0/24, instance: 11259375}")+rig.LeafA("instances: [0, 11259375]"))
	itr, etr := r.Router(2), r.Router(3)
	etr.Announce("203.0.113.0/24", "[11259375]203.0.113.0/24")
	for _, c := range []struct{ in, out string }{
		{"e0 123456 ffffffff", rawlisp.RelayedIPv4},  // nonce and status bits
		{"50 007009 00000003", rawlisp.RelayedIPv4},  // versions and status bits
		{"00 123456 89abcdef", rawlisp.RelayedIPv4},  // fields without their flags
		{"04 000001 00000000", rawlisp.RelayedIPv4},  // GPE
		{"14 070901 00000000", rawlisp.RelayedIPv4},  // GPE with 8-bit versions
		{"e8 123456 abcdefff", "0c 000001 abcdef00"}, // instance and status bits
		{"0c 000001 abcdef00", "0c 000001 abcdef00"},
	} {
		itr.Tunnel(c.in, rawlisp.FirstPacket)
		etr.Delivered(c.out, rawlisp.FirstPacket)
	}
}

func TestGPEHeaderWithoutNonceIsNotAnswered(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	for _, header := range []string{"04 123401 00000000", "24 123401 00000000", rawlisp.ImplicitRequest(5)} {
		itr.Tunnel(header, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	itr.Unsolicited(5)
}

func TestRelayKeepsInstancesApart(t *testing.T) {
	r := rig.New(t, rig.SiteWith("{eid: 203.0.113.0/24}, {eid: 203.0.113.0/24, instance: 7}")+rig.LeafA("instances: [0, 7, 8]"))
	itr, plain, seven := r.Router(2), r.Router(3), r.Router(4)
	plain.Announce("203.0.113.0/24")
	seven.Announce("[7]203.0.113.0/24")

	itr.Tunnel("a8 000001 00000700", rawlisp.FirstPacket)
	seven.Delivered("0c 000001 00000700", rawlisp.FirstPacket)
	rawlisp.WantRecords(t, itr.Unsolicited(1), rawlisp.Mapping("[7]203.0.113.0/24", seven.IP))

	itr.Dropped("a8 000002 00000800", rawlisp.FirstPacket, "no_mapping")
	rawlisp.WantRecords(t, itr.Unsolicited(2), rawlisp.Negative("[8]0.0.0.0/0", 15))
	udptest.WantNothing(plain.Data, seven.Data)
}

func TestSubscriberGivesAWideInstanceItsHighBits(t *testing.T) {
	r := rig.New(t, rig.SiteWith("{eid: 203.0.113.0/24, instance: 16777217}")+rig.LeafA("instances: [16777217]"))
	itr, etr := r.Router(2), r.Router(3)
	etr.Announce("[16777217]203.0.113.0/24")
	itr.Tunnel("a8 000001 00000100", rawlisp.FirstPacket)
	etr.Delivered("0c 000001 00000100", rawlisp.FirstPacket)
	rawlisp.WantRecords(t, itr.Unsolicited(1), rawlisp.Mapping("[16777217]203.0.113.0/24", etr.IP))
}

func TestEthernetAndNSHGoOnlyToGPELocators(t *testing.T) {
	for _, c := range []struct {
		name, eid, next string
		inner           []byte
	}{
		{"Ethernet", "ieee:02:00:00:00:00:07/48", "03", rawlisp.EthernetFrame("02:00:00:00:00:07")}, // a packet asks in no encoding
		{"NSH", "nsh:100.255/32", "04", rawlisp.NSHPacket(100, 255)},
	} {
		asking, bare := "a4 1234"+c.next+" 00000000", "04 0000"+c.next+" 00000000"
		t.Run(c.name+" by the g bit", func(t *testing.T) {
			r := rig.New(t, rig.SiteWith(rig.NonIPPrefixes)+rig.LeafA())
			itr, etr, capable := r.Router(2), r.Router(3), r.Router(4)
			etr.Announce(c.eid)
			itr.Dropped(bare, c.inner, "no_gpe_locator")
			etr.Register(rig.Registration(rawlisp.Mapping(c.eid, rawlisp.LCAFText(16, rawlisp.Uint32(0x01), rawlisp.AddressBytes(etr.IP)))))
			itr.Dropped(bare, c.inner, "no_gpe_locator")

			both := rawlisp.Mapping(c.eid, etr.IP, rawlisp.SpeakingGPE(capable.IP))
			both.Locators[1].Priority = 2
			etr.Register(rig.Registration(both))
			itr.Tunnel(asking, c.inner)
			capable.Delivered(bare, c.inner)
			rawlisp.WantRecords(t, itr.Unsolicited(0x1234), both)
			udptest.WantNothing(etr.Data)
		})
		t.Run(c.name+" by the site", func(t *testing.T) {
			// The bit stays, since only it tells the ETR what the payload is.
			r := rig.New(t, rig.SiteWith(rig.NonIPPrefixes, "gpe: true", "gleaning_bit: false")+rig.LeafA("keep_nonce: true"))
			itr, etr := r.Router(2), r.Router(3)
			etr.Announce(c.eid)
			itr.Tunnel(asking, c.inner)
			etr.Delivered(bare, c.inner)
		})
	}
}

func TestNonceIsNotKeptTowardTheGBit(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA("keep_nonce: true"))
	itr, etr := r.Router(2), r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/24", rawlisp.SpeakingGPE(etr.IP))))
	itr.Tunnel(rawlisp.ImplicitRequest(0xabcdef), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

func TestUnreadablePacketsAreCounted(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	for _, header := range []string{"a1 000001 00000000", "02 000000 00000000", "03 000000 00000000"} {
		itr.Dropped(header, rawlisp.FirstPacket, "encrypted")
	}
	for _, header := range []string{"04 000000 00000000", "04 000005 00000000", "04 000080 00000000"} {
		itr.Dropped(header, rawlisp.FirstPacket, "unsupported_payload")
	}
	itr.Dropped("a0 0000", nil, "malformed")
	itr.Dropped(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket[:19], "malformed")
	itr.Dropped(rawlisp.ImplicitRequest(1), rawlisp.HostPacket("2001:db8:b::7")[:39], "malformed")
	itr.Dropped("04 000003 00000000", rawlisp.EthernetFrame("02:00:00:00:00:07")[:5], "malformed")
	itr.Dropped("04 000004 00000000", rawlisp.NSHPacket(100, 255)[:7], "malformed")
	udptest.WantNothing(etr.Data, itr.Replies)
}

func TestLocatorChoiceFollowsPriorityAndReachability(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, a, b := r.Router(2), r.Router(3), r.Router(4)
	registerPair := func(first, second rawlisp.Locator) {
		t.Helper()
		pair := rawlisp.Mapping("203.0.113.0/24")
		pair.Locators = []rawlisp.Locator{first, second}
		a.Register(rig.Registration(pair))
	}
	for _, c := range []struct {
		first, second rawlisp.Locator
		want          *rig.Router
	}{
		{rawlisp.Locator{Address: a.IP, Priority: 1, Weight: 1, Flags: rawlisp.ReachableBit}, rawlisp.Locator{Address: b.IP, Priority: 2, Weight: 100, Flags: rawlisp.ReachableBit}, a},
		{rawlisp.Locator{Address: a.IP, Priority: 2, Weight: 100, Flags: rawlisp.ReachableBit}, rawlisp.Locator{Address: b.IP, Priority: 0, Weight: 0, Flags: rawlisp.ReachableBit}, b},
		{rawlisp.Locator{Address: a.IP, Priority: 1, Weight: 100, Flags: 0}, rawlisp.Locator{Address: b.IP, Priority: 254, Weight: 100, Flags: rawlisp.ReachableBit}, b},
		{rawlisp.Locator{Address: a.IP, Priority: 1, Weight: 100, Flags: rawlisp.ReachableBit}, rawlisp.Locator{Address: b.IP, Priority: 1, Weight: 0, Flags: rawlisp.ReachableBit}, a},
	} {
		registerPair(c.first, c.second)
		for port := range 10 {
			packet := rawlisp.FlowPacket("198.51.100.1", 1000+port, "203.0.113.7")
			itr.Tunnel(rawlisp.StockHeader, packet)
			c.want.Delivered(rawlisp.RelayedIPv4, packet)
		}
	}
	registerPair(rawlisp.Locator{Address: a.IP, Priority: 255, Weight: 100, Flags: rawlisp.ReachableBit}, rawlisp.Locator{Address: b.IP, Priority: 1, Weight: 100, Flags: 0})
	itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "no_usable_locator")
	udptest.WantNothing(a.Data, b.Data)
}

func TestFlowsSpreadByWeightAndKeepTheirPath(t *testing.T) {
	const flows = 160
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, heavy, light := r.Router(2), r.Router(3), r.Router(4)
	shared := rawlisp.Mapping("203.0.113.0/24", heavy.IP, light.IP)
	shared.Locators[0].Weight, shared.Locators[1].Weight = 30, 10
	heavy.Register(rig.Registration(shared))

	paths, ports, toLight := map[string]udptest.Arrival{}, map[uint16]bool{}, 0
	for round := 1; round <= 2; round++ {
		for port := range flows {
			itr.Tunnel(rawlisp.StockHeader, rawlisp.FlowPacket("198.51.100.1", 1000+port, "203.0.113.7"))
		}
		r.WaitMetric("lispms_relay_packets_total", round*flows)
		var all []udptest.Arrival
		check.Eventually(t, "every flow", func() bool {
			all = slices.Concat(all, heavy.Data.Drain(), light.Data.Drain())
			return len(all) == flows
		})
		for _, got := range all {
			earlier, known := paths[string(got.Payload)]
			if known && (earlier.Src != got.Src || earlier.Dst != got.Dst) {
				t.Fatalf("a flow moved from %s > %s to %s > %s", earlier.Src, earlier.Dst, got.Src, got.Dst)
			}
			if !known && got.Dst == light.Data.Local {
				toLight++
			}
			paths[string(got.Payload)], ports[got.Src.Port()] = got, true
		}
	}
	// A quarter is 40, with a standard deviation of 5.5.
	if toLight < 16 || toLight > 64 {
		t.Errorf("%d of %d flows took the locator with a quarter of the weight", toLight, flows)
	}
	if len(ports) < 8 {
		t.Errorf("%d flows used only %d source ports", flows, len(ports))
	}
}

func TestUnknownLocatorTypesAreRepeatedAndSkipped(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	unknown := rawlisp.LCAFText(200, rawlisp.Unhex("0102030405"))
	mixed, alone := rawlisp.Mapping("203.0.113.0/25", etr.IP, unknown), rawlisp.Mapping("203.0.113.128/25", unknown)
	mixed.Locators[0].Priority = 9
	etr.Register(rig.Registration(mixed, alone))
	itr.Resolves("203.0.113.7", mixed)
	itr.Resolves("203.0.113.200", alone)
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	itr.Dropped(rawlisp.StockHeader, rawlisp.HostPacket("203.0.113.200"), "no_usable_locator")
}

func TestRelayUsesTheAddressInAnAFIList(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/24", rawlisp.LCAFText(1, rawlisp.AddressBytes(etr.IP), rawlisp.AddressBytes("name:edge")))))
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

// checkOuterHeader sends inner with several TTLs and traffic classes.
func checkOuterHeader(itr, etr *rig.Router, relayed string, inner []byte) {
	itr.T.Helper()
	for _, c := range []struct{ ttl, tos int }{{255, 0xb8}, {17, 0x01}, {9, 0x2a}, {2, 0xff}, {64, 0}} {
		itr.Data.SetOuter(c.ttl, c.tos)
		itr.Tunnel(rawlisp.StockHeader, inner)
		if got := etr.Delivered(relayed, inner); got.TTL != c.ttl-1 || got.TOS != c.tos {
			itr.T.Errorf("TTL %d and class %#x left as %d and %#x", c.ttl, c.tos, got.TTL, got.TOS)
		}
	}
	itr.Data.SetOuter(1, 0)
	itr.Dropped(rawlisp.StockHeader, inner, "ttl_expired")
	udptest.WantNothing(etr.Data)
	itr.Data.SetOuter(64, 0)
}

func TestOuterTTLFallsByOneAndDSCPAndECNCarryOver(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	checkOuterHeader(itr, etr, rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

func TestNothingIsRelayedToOurOwnListener(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/24", r.IP(1))).Without(rawlisp.ProxyBit))
	itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "no_usable_locator")
	r.WaitMetric("lispms_relay_packets_total", 0)

	itr.Control.Send(itr.Resolver, itr.Request("203.0.113.7").ECM())
	check.Eventually(t, "the request to be answered or counted", func() bool {
		metrics := r.Metrics()
		return len(program.DropsIn(metrics)) > 1 || metrics[positiveReplies] > 0
	})
	r.WaitMetric("lispms_map_requests_forwarded_total", 0)
}

func TestStaticMappingIsRelayed(t *testing.T) {
	r := rig.New(t, rig.LeafA()+`mappings: [{eid: 203.0.113.0/24, locators: [{rloc: "@3", priority: 1, weight: 100}]}]`)
	itr, etr := r.Router(2), r.Router(3)
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

func TestOnlyASubscribersProbeOfMSRLOCIsAnswered(t *testing.T) {
	r := rig.New(t, `listen: {control: ["@1:4342", "@5:4342"], relay: ["@1:4341"], admin: "@1:8342"}`+"\n"+rig.LeafA())
	itr, stranger := r.Router(2), r.Router(9)
	probe := itr.Request("203.0.113.7")
	probe.Flags = 0x02000000
	itr.Control.Send(itr.Resolver, probe.Bytes())
	reply := rawlisp.ParseMessage(t, itr.Control.ReceiveFrom(itr.Resolver), rawlisp.TypeReply)
	if reply.Flags != 0x08000000 || reply.Nonce != probe.Nonce || reply.Records[0].TTL != 0 || reply.Records[0].Locators[0].Address != r.IP(1) {
		t.Errorf("the probe was answered with %+v", reply)
	}
	stranger.Refused(probe.Bytes(), "probe_request")
	itr.Refused(probe.ECM(), "probe_request")
	itr.Resolver = rawlisp.At(r.IP(5), rawlisp.ControlPort)
	itr.Refused(probe.Bytes(), "probe_request")
}
