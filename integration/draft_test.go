package integration_test

// The tests of this file are named after the parts of
// draft-boucadair-lisp-ms-assisted-forwarding-00.

import (
	"bytes"
	"testing"
	"time"
)

var firstPacket = hostPacket("203.0.113.7")

func TestFigure1FirstPacketIsDeliveredAndTheRestGoDirect(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.leaves()

	itr.tunnel(implicitRequest(0xabcdef), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	learned := itr.unsolicited(0xabcdef)
	wantRecords(t, learned, mapping("203.0.113.0/24", etr.ip))

	next := encapsulate(stockHeader, firstPacket)
	itr.data.send(at(learned[0].locators[0].address, dataPort), next)
	if got := etr.data.receiveFrom(itr.data.local); !bytes.Equal(got, next) {
		t.Fatalf("the ETR got %x, want %x", got, next)
	}
	r.waitMetric("lispms_relay_packets_total", 1)
	r.waitMetric("lispms_relay_replies_total", 1)
	metrics := r.metrics()
	if size := metrics["lispms_relay_bytes_total"]; size < len(firstPacket) || size > len(next) {
		t.Errorf("%d bytes counted for a packet of %d", size, len(firstPacket))
	}
	if drops := dropsIn(metrics); len(drops) > 0 {
		t.Errorf("drops: %v", drops)
	}
}

func TestStep1StrangerGetsNothing(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	_, etr := r.leaves()
	stranger := r.router(9)
	stranger.dropped(implicitRequest(1), firstPacket, "unknown_subscriber")
	stranger.dropped(implicitRequest(2), hostPacket("10.0.0.1"), "unknown_subscriber")
	stranger.dropped(stockHeader, firstPacket, "unknown_subscriber")
	wantNothing(stranger.replies, stranger.data, stranger.control, etr.data)
}

func TestStep1SubscriptionHasTerms(t *testing.T) {
	for _, c := range []struct{ name, subscribers, header, reason string }{
		{"closed by default", "", implicitRequest(1), "unknown_subscriber"},
		{"disabled", leafA("disabled: true"), implicitRequest(1), "subscriber_disabled"},
		{"expired", leafA("expires: 2020-01-01T00:00:00Z"), implicitRequest(1), "subscriber_expired"},
		{"other source", leafA("source_eids: [198.51.100.128/25]"), implicitRequest(1), "source_not_allowed"},
		{"instance 0 by default", leafA(), "a8 000001 00000700", "instance_not_allowed"},
		{"instance 0 not listed", leafA("instances: [7]"), implicitRequest(1), "instance_not_allowed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := newRig(t, leafB()+c.subscribers).leaves()
			itr.dropped(c.header, firstPacket, c.reason)
			wantNothing(itr.replies, etr.data)
		})
	}
	t.Run("all met", func(t *testing.T) {
		terms := leafA("expires: 2200-01-01T00:00:00Z", "source_eids: [198.51.100.0/25]", "instances: [0, 7]")
		itr, etr := newRig(t, leafB()+terms).leaves()
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	})
}

func TestStep1SubscriberIsHeldToItsRate(t *testing.T) {
	r := newRig(t, leafB()+leafA("packets_per_second: 5"))
	itr, etr := r.leaves()
	passed := r.flood(5, dropSeries("relay", "subscriber_rate_limited"), "lispms_relay_packets_total", func(int) {
		itr.tunnel(stockHeader, firstPacket)
	})
	for range passed {
		etr.delivered(relayedIPv4, firstPacket)
	}
	wantNothing(etr.data)
}

func TestStep1MSRLOCMayDifferFromTheResolver(t *testing.T) {
	r := newRig(t, `listen: {control: ["@1:4342"], relay: ["@5:4341"], admin: "@1:8342"}`+"\n"+leafB()+leafA())
	itr, etr := r.leaves()
	itr.msRLOC, etr.msRLOC = at(r.ip(5), dataPort), at(r.ip(5), dataPort)
	itr.tunnel(implicitRequest(1), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	got := itr.replies.receive()
	if got.Src.Addr() != itr.msRLOC.Addr() {
		t.Errorf("the reply came from %s, want MS_RLOC %s", got.Src, itr.msRLOC.Addr())
	}
	wantRecords(t, parseMessage(t, got.Payload, typeReply).records, mapping("203.0.113.0/24", etr.ip))
}

func TestStep4_2_1OnlyNonceWithEchoRequestIsAnswered(t *testing.T) {
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	for _, header := range []string{stockHeader, "80 000001 00000000", "20 000002 00000000", "10 003004 00000000", implicitRequest(5)} {
		itr.tunnel(header, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
	itr.unsolicited(5)
	wantNothing(itr.replies, itr.control, itr.data)
}

func TestStep4_2_2ReplyGoesToPort4343OrTheAgreedOne(t *testing.T) {
	for name, c := range map[string]struct {
		subscriber string
		port       uint16
	}{"default": {leafA(), 4343}, "reply_port": {leafA("reply_port: 5343"), 5343}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, leafB()+c.subscriber)
			r.router(3).announce("203.0.113.0/24")
			listener, sender := thisHost.listen(t, at(r.ip(2), c.port)), thisHost.listen(t, at(r.ip(2), 0))
			sender.send(at(r.ip(1), dataPort), encapsulate(implicitRequest(1), firstPacket))
			parseMessage(t, listener.receiveFrom(at(r.ip(1), controlPort)), typeReply)
			wantNothing(sender)
		})
	}
}

func TestStep4_2_3WholeFlowIsRelayedInOrder(t *testing.T) {
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	for i := range 50 {
		itr.tunnel(implicitRequest(1), numberedPacket(i))
	}
	for i := range 50 {
		etr.delivered(relayedIPv4, numberedPacket(i))
	}
}

func TestStep5_1LongestPrefixGivesTheDestinationRLOC(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, wide := r.leaves()
	narrow := r.router(4)
	narrow.announce("203.0.113.0/28")
	itr.tunnel(stockHeader, hostPacket("203.0.113.15"))
	itr.tunnel(stockHeader, hostPacket("203.0.113.16"))
	narrow.delivered(relayedIPv4, hostPacket("203.0.113.15"))
	wide.delivered(relayedIPv4, hostPacket("203.0.113.16"))
	wantNothing(narrow.data, wide.data)
}

func TestStep5_1WithoutMappingThePacketIsDroppedAndTheReplyNegative(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr := r.router(2)
	itr.dropped(implicitRequest(1), firstPacket, "no_mapping")
	wantRecords(t, itr.unsolicited(1), negative("203.0.113.0/24", 1))

	// An open proxy would deliver this one, whose inner destination is in reach.
	bystander := r.router(9)
	itr.dropped(implicitRequest(2), hostPacket(bystander.ip), "no_mapping")
	wantRecords(t, itr.unsolicited(2), negative("0.0.0.0/1", 15))
	wantNothing(bystander.data)
	r.waitMetric("lispms_relay_packets_total", 0)
}

func TestStep5_1_1SourceRLOCIsTheAddressThePacketWasSentTo(t *testing.T) {
	r := newRig(t, `listen: {control: ["@1:4342", "@5:4342"], relay: ["@1:4341", "@5:4341"], admin: "@1:8342"}`+"\n"+leafB()+leafA())
	itr, etr := r.leaves()
	for _, n := range []int{5, 1} {
		itr.resolver, itr.msRLOC, etr.msRLOC = at(r.ip(n), controlPort), at(r.ip(n), dataPort), at(r.ip(n), dataPort)
		itr.tunnel(implicitRequest(uint32(n)), firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
		itr.unsolicited(uint64(n))
	}
}

func TestStep5_1_2NonceIsResetUnlessAgreed(t *testing.T) {
	for _, c := range []struct{ name, config, want string }{
		{"reset", leafB() + leafA(), relayedIPv4},
		{"keep_nonce", leafB() + leafA("keep_nonce: true"), "a4 abcdef 00000000"},
		{"keep_nonce toward GPE", leafB("gpe: true") + leafA("keep_nonce: true"), relayedIPv4},
		{"keep_nonce without G", leafB("gleaning_bit: false") + leafA("keep_nonce: true"), "a0 abcdef 00000000"},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := newRig(t, c.config).leaves()
			itr.tunnel(implicitRequest(0xabcdef), firstPacket)
			etr.delivered(c.want, firstPacket)
		})
	}
}

func TestStep5_1_3AndSection3GBitForbidsGleaning(t *testing.T) {
	for _, c := range []struct{ name, site, ipv4, ipv6 string }{
		{"default", leafB(), relayedIPv4, relayedIPv6},
		{"gleaning_bit false", leafB("gleaning_bit: false"), stockHeader, stockHeader},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := newRig(t, c.site+leafA()).leaves()
			itr.tunnel(implicitRequest(1), firstPacket)
			etr.delivered(c.ipv4, firstPacket)
			itr.tunnel(implicitRequest(2), hostPacket("2001:db8:b::7"))
			etr.delivered(c.ipv6, hostPacket("2001:db8:b::7"))
		})
	}
}

func TestStep5_2ReplyHoldsTheRecordsOfAProxyReply(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.router(2), r.router(3)
	wide, narrow := mapping("203.0.113.0/24", etr.ip).withVersion(7), mapping("203.0.113.128/25", etr.ip, r.ip(4))
	etr.register(registration(wide, narrow).without(proxyBit))
	itr.tunnel(implicitRequest(1), firstPacket)
	wantRecords(t, itr.unsolicited(1), wide, narrow)
	wantNothing(etr.control)
}

func TestStep5_2_1ReplyRepeatsTheNonceZeroExtended(t *testing.T) {
	itr, _ := newRig(t, leafB()+leafA()).leaves()
	for _, c := range []struct {
		header string
		nonce  uint64
	}{
		{"a0 000000 00000000", 0},
		{"a0 ffffff 00000000", 0xffffff},
		{"b0 123456 00000000", 0x123456}, // N wins over V
		{"a4 fedc01 00000000", 0xfedc},   // with P, byte 3 is Next Protocol
	} {
		itr.tunnel(c.header, firstPacket)
		itr.unsolicited(c.nonce)
	}
}

func TestStep5_2_1RepeatedNonceIsAnsweredSparingly(t *testing.T) {
	const gap = 250 * time.Millisecond
	itr, etr := newRig(t, leafB()+leafA()).leaves()
	start := time.Now()
	itr.tunnel(implicitRequest(1), firstPacket)
	itr.unsolicited(1)
	eventually(t, "the reply to be repeated", func() bool {
		etr.delivered(relayedIPv4, firstPacket)
		itr.tunnel(implicitRequest(1), firstPacket)
		_, repeated := itr.replies.poll(5 * time.Millisecond)
		return repeated
	})
	if elapsed := time.Since(start); elapsed < gap {
		t.Errorf("the reply was repeated after %v, want %v or more", elapsed, gap)
	}
}

func TestStep5_2_2AssistanceEndsByPacketCountAndRenews(t *testing.T) {
	const pause = 3 * time.Second
	r := newRig(t, leafB()+"subscribers: [{name: leaf-a, rlocs: [\"@0/24\"], assist: {max_packets: 3}}]\n")
	itr, etr := r.leaves()
	for range 3 {
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
	itr.dropped(implicitRequest(1), firstPacket, "assistance_ended")
	ended := time.Now()
	wantRecords(t, itr.unsolicited(1), mapping("203.0.113.0/24", etr.ip))

	// The count is per destination and per ITR.
	itr.tunnel(stockHeader, hostPacket("203.0.113.8"))
	etr.delivered(relayedIPv4, hostPacket("203.0.113.8"))
	r.router(4).tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)

	time.Sleep(time.Until(ended.Add(pause + 100*time.Millisecond)))
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
}

func TestStep5_2_2AssistanceEndsByTimer(t *testing.T) {
	const limit = 300 * time.Millisecond
	r := newRig(t, leafB()+leafA("assist: {max_duration: 300ms}"))
	itr, etr := r.leaves()
	start := time.Now()
	eventually(t, "assistance to end", func() bool {
		itr.tunnel(stockHeader, firstPacket)
		return r.metric(dropSeries("relay", "assistance_ended")) > 0
	})
	if elapsed := time.Since(start); elapsed < limit {
		t.Errorf("assistance ended after %v, want %v or more", elapsed, limit)
	}
	etr.delivered(relayedIPv4, firstPacket)
	etr.data.drain()
	itr.tunnel(implicitRequest(1), firstPacket)
	itr.unsolicited(1)
	wantNothing(etr.data)
}
