package wire_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestFigure1FirstPacketIsDeliveredAndTheRestGoDirect(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()

	itr.Tunnel(rawlisp.ImplicitRequest(0xabcdef), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	learned := itr.Unsolicited(0xabcdef)
	rawlisp.WantRecords(t, learned, rawlisp.Mapping("203.0.113.0/24", etr.IP))

	next := rawlisp.Encapsulate(rawlisp.StockHeader, rawlisp.FirstPacket)
	itr.Data.Send(rawlisp.At(learned[0].Locators[0].Address, rawlisp.DataPort), next)
	if got := etr.Data.ReceiveFrom(itr.Data.Local); !bytes.Equal(got, next) {
		t.Fatalf("the ETR got %x, want %x", got, next)
	}
	r.WaitMetric("lispms_relay_packets_total", 1)
	r.WaitMetric("lispms_relay_replies_total", 1)
	metrics := r.Metrics()
	if size := metrics["lispms_relay_bytes_total"]; size < len(rawlisp.FirstPacket) || size > len(next) {
		t.Errorf("%d bytes counted for a packet of %d", size, len(rawlisp.FirstPacket))
	}
	if drops := program.DropsIn(metrics); len(drops) > 0 {
		t.Errorf("drops: %v", drops)
	}
}

func TestStep1StrangerGetsNothing(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	_, etr := r.Leaves()
	stranger := r.Router(9)
	stranger.Dropped(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket, "unknown_subscriber")
	stranger.Dropped(rawlisp.ImplicitRequest(2), rawlisp.HostPacket("10.0.0.1"), "unknown_subscriber")
	stranger.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "unknown_subscriber")
	udptest.WantNothing(stranger.Replies, stranger.Data, stranger.Control, etr.Data)
}

func TestStep1SubscriptionHasTerms(t *testing.T) {
	for _, c := range []struct{ name, subscribers, header, reason string }{
		{"closed by default", "", rawlisp.ImplicitRequest(1), "unknown_subscriber"},
		{"disabled", rig.LeafA("disabled: true"), rawlisp.ImplicitRequest(1), "subscriber_disabled"},
		{"expired", rig.LeafA("expires: 2020-01-01T00:00:00Z"), rawlisp.ImplicitRequest(1), "subscriber_expired"},
		{"other source", rig.LeafA("source_eids: [198.51.100.128/25]"), rawlisp.ImplicitRequest(1), "source_not_allowed"},
		{"instance 0 by default", rig.LeafA(), "a8 000001 00000700", "instance_not_allowed"},
		{"instance 0 not listed", rig.LeafA("instances: [7]"), rawlisp.ImplicitRequest(1), "instance_not_allowed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := rig.New(t, rig.LeafB()+c.subscribers).Leaves()
			itr.Dropped(c.header, rawlisp.FirstPacket, c.reason)
			udptest.WantNothing(itr.Replies, etr.Data)
		})
	}
	t.Run("all met", func(t *testing.T) {
		terms := rig.LeafA("expires: 2200-01-01T00:00:00Z", "source_eids: [198.51.100.0/25]", "instances: [0, 7]")
		itr, etr := rig.New(t, rig.LeafB()+terms).Leaves()
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	})
}

func TestStep1SubscriberIsHeldToItsRate(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA("packets_per_second: 5"))
	itr, etr := r.Leaves()
	passed := flood(r, 5, program.DropSeries("relay", "subscriber_rate_limited"), "lispms_relay_packets_total", func(int) {
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	})
	for range passed {
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	udptest.WantNothing(etr.Data)
}

func TestStep1MSRLOCMayDifferFromTheResolver(t *testing.T) {
	r := rig.New(t, `listen: {control: ["@1:4342"], relay: ["@5:4341"], admin: "@1:8342"}`+"\n"+rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	itr.MSRLOC, etr.MSRLOC = rawlisp.At(r.IP(5), rawlisp.DataPort), rawlisp.At(r.IP(5), rawlisp.DataPort)
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	got := itr.Replies.Receive()
	if got.Src.Addr() != itr.MSRLOC.Addr() {
		t.Errorf("the reply came from %s, want MS_RLOC %s", got.Src, itr.MSRLOC.Addr())
	}
	rawlisp.WantRecords(t, rawlisp.ParseMessage(t, got.Payload, rawlisp.TypeReply).Records, rawlisp.Mapping("203.0.113.0/24", etr.IP))
}

func TestStep4_2_1OnlyNonceWithEchoRequestIsAnswered(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	for _, header := range []string{rawlisp.StockHeader, "80 000001 00000000", "20 000002 00000000", "10 003004 00000000", rawlisp.ImplicitRequest(5)} {
		itr.Tunnel(header, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	itr.Unsolicited(5)
	udptest.WantNothing(itr.Replies, itr.Control, itr.Data)
}

func TestStep4_2_2ReplyGoesToPort4343OrTheAgreedOne(t *testing.T) {
	for name, c := range map[string]struct {
		subscriber string
		port       uint16
	}{"default": {rig.LeafA(), 4343}, "reply_port": {rig.LeafA("reply_port: 5343"), 5343}} {
		t.Run(name, func(t *testing.T) {
			r := rig.New(t, rig.LeafB()+c.subscriber)
			r.Router(3).Announce("203.0.113.0/24")
			listener, sender := udptest.Listen(t, r.Routers, rawlisp.At(r.IP(2), c.port)), udptest.Listen(t, r.Routers, rawlisp.At(r.IP(2), 0))
			sender.Send(rawlisp.At(r.IP(1), rawlisp.DataPort), rawlisp.Encapsulate(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket))
			rawlisp.ParseMessage(t, listener.ReceiveFrom(rawlisp.At(r.IP(1), rawlisp.ControlPort)), rawlisp.TypeReply)
			udptest.WantNothing(sender)
		})
	}
}

func TestStep4_2_3WholeFlowIsRelayedInOrder(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	for i := range 50 {
		itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.NumberedPacket(i))
	}
	for i := range 50 {
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.NumberedPacket(i))
	}
}

func TestStep5_1LongestPrefixGivesTheDestinationRLOC(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, wide := r.Leaves()
	narrow := r.Router(4)
	narrow.Announce("203.0.113.0/28")
	itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket("203.0.113.15"))
	itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket("203.0.113.16"))
	narrow.Delivered(rawlisp.RelayedIPv4, rawlisp.HostPacket("203.0.113.15"))
	wide.Delivered(rawlisp.RelayedIPv4, rawlisp.HostPacket("203.0.113.16"))
	udptest.WantNothing(narrow.Data, wide.Data)
}

func TestStep5_1WithoutMappingThePacketIsDroppedAndTheReplyNegative(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr := r.Router(2)
	itr.Dropped(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket, "no_mapping")
	rawlisp.WantRecords(t, itr.Unsolicited(1), rawlisp.Negative("203.0.113.0/24", 1))

	// An open proxy would deliver this one, whose inner destination is in reach.
	bystander := r.Router(9)
	itr.Dropped(rawlisp.ImplicitRequest(2), rawlisp.HostPacket(bystander.IP), "no_mapping")
	hole := map[bool]string{false: "0.0.0.0/1", true: "192.0.0.0/5"}[*rig.OnXDP]
	rawlisp.WantRecords(t, itr.Unsolicited(2), rawlisp.Negative(hole, 15))
	udptest.WantNothing(bystander.Data)
	r.WaitMetric("lispms_relay_packets_total", 0)
}

func TestStep5_1_1SourceRLOCIsTheAddressThePacketWasSentTo(t *testing.T) {
	r := rig.New(t, `listen: {control: ["@1:4342", "@5:4342"], relay: ["@1:4341", "@5:4341"], admin: "@1:8342"}`+"\n"+rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	for _, n := range []int{5, 1} {
		itr.Resolver, itr.MSRLOC, etr.MSRLOC = rawlisp.At(r.IP(n), rawlisp.ControlPort), rawlisp.At(r.IP(n), rawlisp.DataPort), rawlisp.At(r.IP(n), rawlisp.DataPort)
		itr.Tunnel(rawlisp.ImplicitRequest(uint32(n)), rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
		itr.Unsolicited(uint64(n))
	}
}

func TestStep5_1_2NonceIsResetUnlessAgreed(t *testing.T) {
	for _, c := range []struct{ name, config, want string }{
		{"reset", rig.LeafB() + rig.LeafA(), rawlisp.RelayedIPv4},
		{"keep_nonce", rig.LeafB() + rig.LeafA("keep_nonce: true"), "a4 abcdef 00000000"},
		{"keep_nonce toward GPE", rig.LeafB("gpe: true") + rig.LeafA("keep_nonce: true"), rawlisp.RelayedIPv4},
		{"keep_nonce without G", rig.LeafB("gleaning_bit: false") + rig.LeafA("keep_nonce: true"), "a0 abcdef 00000000"},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := rig.New(t, c.config).Leaves()
			itr.Tunnel(rawlisp.ImplicitRequest(0xabcdef), rawlisp.FirstPacket)
			etr.Delivered(c.want, rawlisp.FirstPacket)
		})
	}
}

func TestStep5_1_3AndSection3GBitForbidsGleaning(t *testing.T) {
	for _, c := range []struct{ name, site, ipv4, ipv6 string }{
		{"default", rig.LeafB(), rawlisp.RelayedIPv4, rawlisp.RelayedIPv6},
		{"gleaning_bit false", rig.LeafB("gleaning_bit: false"), rawlisp.StockHeader, rawlisp.StockHeader},
	} {
		t.Run(c.name, func(t *testing.T) {
			itr, etr := rig.New(t, c.site+rig.LeafA()).Leaves()
			itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
			etr.Delivered(c.ipv4, rawlisp.FirstPacket)
			itr.Tunnel(rawlisp.ImplicitRequest(2), rawlisp.HostPacket("2001:db8:b::7"))
			etr.Delivered(c.ipv6, rawlisp.HostPacket("2001:db8:b::7"))
		})
	}
}

func TestStep5_2ReplyHoldsTheRecordsOfAProxyReply(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	wide, narrow := rawlisp.Mapping("203.0.113.0/24", etr.IP).WithVersion(7), rawlisp.Mapping("203.0.113.128/25", etr.IP, r.IP(4))
	etr.Register(rig.Registration(wide, narrow).Without(rawlisp.ProxyBit))
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	rawlisp.WantRecords(t, itr.Unsolicited(1), wide, narrow)
	udptest.WantNothing(etr.Control)
}

func TestStep5_2_1ReplyRepeatsTheNonceZeroExtended(t *testing.T) {
	itr, _ := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	for _, c := range []struct {
		header string
		nonce  uint64
	}{
		{"a0 000000 00000000", 0},
		{"a0 ffffff 00000000", 0xffffff},
		{"b0 123456 00000000", 0x123456}, // N wins over V
		{"a4 fedc01 00000000", 0xfedc},   // with P, byte 3 is Next Protocol
	} {
		itr.Tunnel(c.header, rawlisp.FirstPacket)
		itr.Unsolicited(c.nonce)
	}
}

func TestStep5_2_1RepeatedNonceIsAnsweredSparingly(t *testing.T) {
	const gap = 250 * time.Millisecond
	itr, etr := rig.New(t, rig.LeafB()+rig.LeafA()).Leaves()
	start := time.Now()
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	itr.Unsolicited(1)
	check.Eventually(t, "the reply to be repeated", func() bool {
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
		itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
		_, repeated := itr.Replies.Poll(5 * time.Millisecond)
		return repeated
	})
	if elapsed := time.Since(start); elapsed < gap {
		t.Errorf("the reply was repeated after %v, want %v or more", elapsed, gap)
	}
}

func TestStep5_2_2AssistanceEndsByPacketCountAndRenews(t *testing.T) {
	const pause = 3 * time.Second
	r := rig.New(t, rig.LeafB()+"subscribers: [{name: leaf-a, rlocs: [\"@0/24\"], assist: {max_packets: 3}}]\n")
	itr, etr := r.Leaves()
	for range 3 {
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	itr.Dropped(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket, "assistance_ended")
	ended := time.Now()
	rawlisp.WantRecords(t, itr.Unsolicited(1), rawlisp.Mapping("203.0.113.0/24", etr.IP))

	// The count is per destination and per ITR.
	itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket("203.0.113.8"))
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.HostPacket("203.0.113.8"))
	r.Router(4).Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)

	time.Sleep(time.Until(ended.Add(pause + 100*time.Millisecond)))
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

func TestStep5_2_2AssistanceEndsByTimer(t *testing.T) {
	const limit = 300 * time.Millisecond
	r := rig.New(t, rig.LeafB()+rig.LeafA("assist: {max_duration: 300ms}"))
	itr, etr := r.Leaves()
	start := time.Now()
	check.Eventually(t, "assistance to end", func() bool {
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		return r.Metric(program.DropSeries("relay", "assistance_ended")) > 0
	})
	if elapsed := time.Since(start); elapsed < limit {
		t.Errorf("assistance ended after %v, want %v or more", elapsed, limit)
	}
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	etr.Data.Drain()
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	itr.Unsolicited(1)
	udptest.WantNothing(etr.Data)
}
