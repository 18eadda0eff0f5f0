package integration_test

import (
	"slices"
	"testing"
)

func TestRelayedHeaderIsRightInEveryReading(t *testing.T) {
	r := newRig(t, siteWith("{eid: 203.0.113.0/24}, {eid: 203.0.113.0/24, instance: 11259375}")+leafA("instances: [0, 11259375]"))
	itr, etr := r.router(2), r.router(3)
	etr.announce("203.0.113.0/24", "[11259375]203.0.113.0/24")
	for _, c := range []struct{ in, out string }{
		{"e0 123456 ffffffff", relayedIPv4},          // nonce and status bits
		{"50 007009 00000003", relayedIPv4},          // versions and status bits
		{"00 123456 89abcdef", relayedIPv4},          // fields without their flags
		{"04 000001 00000000", relayedIPv4},          // GPE
		{"14 070901 00000000", relayedIPv4},          // GPE with 8-bit versions
		{"e8 123456 abcdefff", "0c 000001 abcdef00"}, // instance and status bits
		{"0c 000001 abcdef00", "0c 000001 abcdef00"},
	} {
		itr.tunnel(c.in, firstPacket)
		etr.delivered(c.out, firstPacket)
	}
}

func TestGPEHeaderWithoutNonceIsNotAnswered(t *testing.T) {
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	for _, header := range []string{"04 123401 00000000", "24 123401 00000000", implicitRequest(5)} {
		itr.tunnel(header, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
	itr.unsolicited(5)
}

func TestRelayKeepsInstancesApart(t *testing.T) {
	r := newRig(t, siteWith("{eid: 203.0.113.0/24}, {eid: 203.0.113.0/24, instance: 7}")+leafA("instances: [0, 7, 8]"))
	itr, plain, seven := r.router(2), r.router(3), r.router(4)
	plain.announce("203.0.113.0/24")
	seven.announce("[7]203.0.113.0/24")

	itr.tunnel("a8 000001 00000700", firstPacket)
	seven.delivered("0c 000001 00000700", firstPacket)
	wantRecords(t, itr.unsolicited(1), mapping("[7]203.0.113.0/24", seven.ip))

	itr.dropped("a8 000002 00000800", firstPacket, "no_mapping")
	wantRecords(t, itr.unsolicited(2), negative("[8]0.0.0.0/0", 15))
	wantNothing(plain.data, seven.data)
}

func TestSubscriberGivesAWideInstanceItsHighBits(t *testing.T) {
	r := newRig(t, siteWith("{eid: 203.0.113.0/24, instance: 16777217}")+leafA("instances: [16777217]"))
	itr, etr := r.router(2), r.router(3)
	etr.announce("[16777217]203.0.113.0/24")
	itr.tunnel("a8 000001 00000100", firstPacket)
	etr.delivered("0c 000001 00000100", firstPacket)
	wantRecords(t, itr.unsolicited(1), mapping("[16777217]203.0.113.0/24", etr.ip))
}

const nonIPPrefixes = `{eid: "02:00:00:00:00:00/24", more_specifics: true}, {eid: "nsh:100.0/24", more_specifics: true}`

func TestEthernetAndNSHGoOnlyToGPELocators(t *testing.T) {
	for _, c := range []struct {
		name, eid, next string
		inner           []byte
	}{
		{"Ethernet", "ieee:02:00:00:00:00:07/48", "03", ethernetFrame("02:00:00:00:00:07")}, // a packet asks in no encoding
		{"NSH", "nsh:100.255/32", "04", nshPacket(100, 255)},
	} {
		asking, bare := "a4 1234"+c.next+" 00000000", "04 0000"+c.next+" 00000000"
		t.Run(c.name+" by the g bit", func(t *testing.T) {
			r := newRig(t, siteWith(nonIPPrefixes)+leafA())
			itr, etr, capable := r.router(2), r.router(3), r.router(4)
			etr.announce(c.eid)
			itr.dropped(bare, c.inner, "no_gpe_locator")
			etr.register(registration(mapping(c.eid, lcafText(16, be32(0x01), addressBytes(etr.ip)))))
			itr.dropped(bare, c.inner, "no_gpe_locator")

			both := mapping(c.eid, etr.ip, speakingGPE(capable.ip))
			both.locators[1].priority = 2
			etr.register(registration(both))
			itr.tunnel(asking, c.inner)
			capable.delivered(bare, c.inner)
			wantRecords(t, itr.unsolicited(0x1234), both)
			wantNothing(etr.data)
		})
		t.Run(c.name+" by the site", func(t *testing.T) {
			// The bit stays, since only it tells the ETR what the payload is.
			r := newRig(t, siteWith(nonIPPrefixes, "gpe: true", "gleaning_bit: false")+leafA("keep_nonce: true"))
			itr, etr := r.router(2), r.router(3)
			etr.announce(c.eid)
			itr.tunnel(asking, c.inner)
			etr.delivered(bare, c.inner)
		})
	}
}

func TestNonceIsNotKeptTowardTheGBit(t *testing.T) {
	r := newRig(t, leafB()+leafA("keep_nonce: true"))
	itr, etr := r.router(2), r.router(3)
	etr.register(registration(mapping("203.0.113.0/24", speakingGPE(etr.ip))))
	itr.tunnel(implicitRequest(0xabcdef), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
}

func TestUnreadablePacketsAreCounted(t *testing.T) {
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	for _, header := range []string{"a1 000001 00000000", "02 000000 00000000", "03 000000 00000000"} {
		itr.dropped(header, firstPacket, "encrypted")
	}
	for _, header := range []string{"04 000000 00000000", "04 000005 00000000", "04 000080 00000000"} {
		itr.dropped(header, firstPacket, "unsupported_payload")
	}
	itr.dropped("a0 0000", nil, "malformed")
	itr.dropped(implicitRequest(1), firstPacket[:19], "malformed")
	itr.dropped(implicitRequest(1), hostPacket("2001:db8:b::7")[:39], "malformed")
	itr.dropped("04 000003 00000000", ethernetFrame("02:00:00:00:00:07")[:5], "malformed")
	itr.dropped("04 000004 00000000", nshPacket(100, 255)[:7], "malformed")
	wantNothing(etr.data, itr.replies)
}

func TestLocatorChoiceFollowsPriorityAndReachability(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, a, b := r.router(2), r.router(3), r.router(4)
	registerPair := func(first, second locator) {
		t.Helper()
		pair := mapping("203.0.113.0/24")
		pair.locators = []locator{first, second}
		a.register(registration(pair))
	}
	for _, c := range []struct {
		first, second locator
		want          *router
	}{
		{locator{a.ip, 1, 1, reachableBit}, locator{b.ip, 2, 100, reachableBit}, a},
		{locator{a.ip, 2, 100, reachableBit}, locator{b.ip, 0, 0, reachableBit}, b},
		{locator{a.ip, 1, 100, 0}, locator{b.ip, 254, 100, reachableBit}, b},
		{locator{a.ip, 1, 100, reachableBit}, locator{b.ip, 1, 0, reachableBit}, a},
	} {
		registerPair(c.first, c.second)
		for port := range 10 {
			packet := flowPacket("198.51.100.1", 1000+port, "203.0.113.7")
			itr.tunnel(stockHeader, packet)
			c.want.delivered(relayedIPv4, packet)
		}
	}
	registerPair(locator{a.ip, 255, 100, reachableBit}, locator{b.ip, 1, 100, 0})
	itr.dropped(stockHeader, firstPacket, "no_usable_locator")
	wantNothing(a.data, b.data)
}

func TestFlowsSpreadByWeightAndKeepTheirPath(t *testing.T) {
	const flows = 160
	r := newRig(t, leafB()+leafA())
	itr, heavy, light := r.router(2), r.router(3), r.router(4)
	shared := mapping("203.0.113.0/24", heavy.ip, light.ip)
	shared.locators[0].weight, shared.locators[1].weight = 30, 10
	heavy.register(registration(shared))

	paths, ports, toLight := map[string]arrival{}, map[uint16]bool{}, 0
	for round := 1; round <= 2; round++ {
		for port := range flows {
			itr.tunnel(stockHeader, flowPacket("198.51.100.1", 1000+port, "203.0.113.7"))
		}
		r.waitMetric("lispms_relay_packets_total", round*flows)
		var all []arrival
		eventually(t, "every flow", func() bool {
			all = slices.Concat(all, heavy.data.drain(), light.data.drain())
			return len(all) == flows
		})
		for _, got := range all {
			earlier, known := paths[string(got.Payload)]
			if known && (earlier.Src != got.Src || earlier.Dst != got.Dst) {
				t.Fatalf("a flow moved from %s > %s to %s > %s", earlier.Src, earlier.Dst, got.Src, got.Dst)
			}
			if !known && got.Dst == light.data.local {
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
	r := newRig(t, leafB()+leafA())
	itr, etr := r.router(2), r.router(3)
	unknown := lcafText(200, unhex("0102030405"))
	mixed, alone := mapping("203.0.113.0/25", etr.ip, unknown), mapping("203.0.113.128/25", unknown)
	mixed.locators[0].priority = 9
	etr.register(registration(mixed, alone))
	itr.resolves("203.0.113.7", mixed)
	itr.resolves("203.0.113.200", alone)
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	itr.dropped(stockHeader, hostPacket("203.0.113.200"), "no_usable_locator")
}

func TestRelayUsesTheAddressInAnAFIList(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.router(2), r.router(3)
	etr.register(registration(mapping("203.0.113.0/24", lcafText(1, addressBytes(etr.ip), addressBytes("name:edge")))))
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
}

// checkOuterHeader sends inner with several TTLs and traffic classes.
func checkOuterHeader(itr, etr *router, relayed string, inner []byte) {
	itr.t.Helper()
	for _, c := range []struct{ ttl, tos int }{{255, 0xb8}, {17, 0x01}, {9, 0x2a}, {2, 0xff}, {64, 0}} {
		itr.data.setOuter(c.ttl, c.tos)
		itr.tunnel(stockHeader, inner)
		if got := etr.delivered(relayed, inner); got.ttl != c.ttl-1 || got.tos != c.tos {
			itr.t.Errorf("TTL %d and class %#x left as %d and %#x", c.ttl, c.tos, got.ttl, got.tos)
		}
	}
	itr.data.setOuter(1, 0)
	itr.dropped(stockHeader, inner, "ttl_expired")
	wantNothing(etr.data)
	itr.data.setOuter(64, 0)
}

func TestOuterTTLFallsByOneAndDSCPAndECNCarryOver(t *testing.T) {
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	checkOuterHeader(itr, etr, relayedIPv4, firstPacket)
}

func TestNothingIsRelayedToOurOwnListener(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.router(2), r.router(3)
	etr.register(registration(mapping("203.0.113.0/24", r.ip(1))).without(proxyBit))
	itr.dropped(stockHeader, firstPacket, "no_usable_locator")
	r.waitMetric("lispms_relay_packets_total", 0)

	itr.control.send(itr.resolver, itr.request("203.0.113.7").ecm())
	eventually(t, "the request to be answered or counted", func() bool {
		metrics := r.metrics()
		return len(dropsIn(metrics)) > 1 || metrics[positiveReplies] > 0
	})
	r.waitMetric("lispms_map_requests_forwarded_total", 0)
}

func TestStaticMappingIsRelayed(t *testing.T) {
	r := newRig(t, leafA()+`mappings: [{eid: 203.0.113.0/24, locators: [{rloc: "@3", priority: 1, weight: 100}]}]`)
	itr, etr := r.router(2), r.router(3)
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
}

func TestOnlyASubscribersProbeOfMSRLOCIsAnswered(t *testing.T) {
	r := newRig(t, `listen: {control: ["@1:4342", "@5:4342"], relay: ["@1:4341"], admin: "@1:8342"}`+"\n"+leafA())
	itr, stranger := r.router(2), r.router(9)
	probe := itr.request("203.0.113.7")
	probe.flags = 0x02000000
	itr.control.send(itr.resolver, probe.bytes())
	reply := parseMessage(t, itr.control.receiveFrom(itr.resolver), typeReply)
	if reply.flags != 0x08000000 || reply.nonce != probe.nonce || reply.records[0].ttl != 0 || reply.records[0].locators[0].address != r.ip(1) {
		t.Errorf("the probe was answered with %+v", reply)
	}
	stranger.refused(probe.bytes(), "probe_request")
	itr.refused(probe.ecm(), "probe_request")
	itr.resolver = at(r.ip(5), controlPort)
	itr.refused(probe.bytes(), "probe_request")
}
