package wire_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	positiveReplies = `lispms_map_replies_total{kind="positive"}`
	negativeReplies = `lispms_map_replies_total{kind="negative"}`
)

func TestReplyGoesToTheITRRLOCAtTheInnerPort(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	elsewhere := udptest.Listen(t, r.Routers, rawlisp.At(r.IP(4), 0))
	q := rawlisp.Request{Nonce: rig.FreshNonce(), ITRRLOCs: []string{r.IP(4)}, EIDs: []string{"2001:db8:b::7"}, ReplyPort: elsewhere.Local.Port()}
	itr.Control.Send(itr.Resolver, q.ECM())
	rawlisp.WantRecords(t, itr.Answer(elsewhere, q.Nonce), rawlisp.Mapping("2001:db8:b::/48", etr.IP))
	udptest.WantNothing(itr.Control)
	r.WaitMetric("lispms_map_requests_total", 1)
	r.WaitMetric(positiveReplies, 1)
}

func TestPlainRequestAndWrongInnerChecksumsAreAnswered(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()).Leaves()
	q := itr.Request("203.0.113.7")
	spoiled := q.ECM()
	spoiled[4+10] ^= 0xff
	spoiled[4+20+6] ^= 0xff
	for _, wire := range [][]byte{q.Bytes(), spoiled} {
		itr.Control.Send(itr.Resolver, wire)
		rawlisp.WantRecords(t, itr.Answer(itr.Control, q.Nonce), rawlisp.Mapping("203.0.113.0/24", etr.IP))
	}
}

func TestEveryRecordOfARequestIsAnswered(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()).Leaves()
	rawlisp.WantRecords(t, itr.Resolve("203.0.113.7", "10.0.0.1", "2001:db8:b::7"),
		rawlisp.Mapping("203.0.113.0/24", etr.IP), rawlisp.Negative("0.0.0.0/1", 15), rawlisp.Mapping("2001:db8:b::/48", etr.IP))
}

// forwarded checks that the router gets the ECM with its inner packet untouched.
func forwarded(x *rig.Router, ecm []byte) {
	x.T.Helper()
	got := x.Control.Receive()
	if len(got.Payload) < 4 || got.Payload[0]&0xfc != 0x80 || !slices.Equal(got.Payload[4:], ecm[4:]) {
		x.T.Fatalf("forwarded request differs\n got %x\nwant %x", got.Payload, ecm)
	}
}

func TestRequestIsForwardedUnlessProxyRepliesAreWanted(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr, located := r.Router(2), r.Router(3), r.Router(4)
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/24", located.IP)).Without(rawlisp.ProxyBit))
	q := itr.Request("203.0.113.7")
	q.ReplyPort = 5000
	itr.Control.Send(itr.Resolver, q.ECM())
	forwarded(located, q.ECM())
	r.WaitMetric("lispms_map_requests_forwarded_total", 1)

	r.Reconfigure(rig.LeafB("proxy_reply: true"))
	itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", located.IP))
	udptest.WantNothing(located.Control, etr.Control)
}

func TestLocatorsAreRepliedInAddressOrder(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	const ipv6 = "2001:db8::1"
	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/24", r.IP(20), rawlisp.SpeakingGPE(r.IP(2)), ipv6, etr.IP)))
	etr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP, r.IP(20), ipv6, rawlisp.SpeakingGPE(r.IP(2))))
}

// The example of RFC 9301 §5.5.
func TestReplyListsMoreSpecifics(t *testing.T) {
	etr := rig.New(t, rig.SiteWith(rig.TenSlashEight)).Router(3)
	etr.Announce("10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.1.2.0/24")
	etr.Resolves("10.1.1.9", rawlisp.Mapping("10.1.1.0/24", etr.IP))
	all := []rawlisp.Record{rawlisp.Mapping("10.1.0.0/16", etr.IP), rawlisp.Mapping("10.1.1.0/24", etr.IP), rawlisp.Mapping("10.1.2.0/24", etr.IP)}
	etr.Resolves("10.1.9.9", all...)
	etr.Resolves("10.1.0.0/16", all...)
}

// checkReplySize fills a reply with records of 28 bytes, and then adds one more.
func checkReplySize(itr, etr *rig.Router, limit int) {
	itr.T.Helper()
	all := []rawlisp.Record{rawlisp.Mapping("10.1.0.0/16", etr.IP)}
	for len(all) < (limit-12)/28 {
		all = append(all, rawlisp.Mapping(fmt.Sprintf("10.1.%d.0/24", len(all)), etr.IP))
	}
	for some := range slices.Chunk(all, 10) {
		etr.Register(rig.Registration(some...))
	}
	itr.Resolves("10.1.200.1", all...)
	etr.Announce("10.1.100.0/24")
	itr.Resolves("10.1.200.1", rawlisp.Mapping("10.1.128.0/17", etr.IP))
	itr.Resolves("10.1.103.1", rawlisp.Mapping("10.1.102.0/23", etr.IP))
}

func TestTooManyMoreSpecificsNarrowTheAnswer(t *testing.T) {
	r := rig.New(t, rig.SiteWith(rig.TenSlashEight)+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	checkReplySize(itr, etr, 548)
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.HostPacket("10.1.200.1"))
	rawlisp.WantRecords(t, itr.Unsolicited(1), rawlisp.Mapping("10.1.128.0/17", etr.IP))
}

func TestNegativeReplyIsTheWidestThatHidesNothing(t *testing.T) {
	r := rig.New(t, rig.LeafB()+`mappings: [{eid: 64.0.0.0/8, locators: [{rloc: "@9"}]}]`)
	itr := r.Router(2)
	itr.Resolves("10.0.0.1", rawlisp.Negative("0.0.0.0/2", 15))
	itr.Resolves("198.51.100.1", rawlisp.Negative("192.0.0.0/5", 15))
	itr.Resolves("203.0.112.1", rawlisp.Negative("203.0.112.0/24", 15))
	itr.Resolves("2001:db8:a::1", rawlisp.Negative("2001:db8:a::/48", 15))
	itr.Resolves("[9]203.0.113.7", rawlisp.Negative("[9]0.0.0.0/0", 15))
	itr.Resolves("02:00:00:00:00:01", rawlisp.Negative("00:00:00:00:00:00/0", 15))
	itr.Resolves("203.0.113.7", rawlisp.Negative("203.0.113.0/24", 1))

	r.Router(3).Announce("203.0.113.0/26")
	itr.Resolves("203.0.113.200", rawlisp.Negative("203.0.113.128/25", 1))
	itr.Resolves("203.0.113.70", rawlisp.Negative("203.0.113.64/26", 1))
	r.WaitMetric(negativeReplies, 9)
}

func TestAnswerIsInTheEncodingAsked(t *testing.T) {
	etr := rig.New(t, rig.SiteWith(rig.NonIPPrefixes+`, {eid: 203.0.113.0/24}, {eid: "name:", more_specifics: true},
        {eid: "2001:db8:b::/48", instance: 4294967295}`)).Router(3)
	etr.Announce("[0]203.0.113.0/24", "02:00:00:00:00:01/48", "ieee:02:00:00:00:00:02/48",
		"[4294967295]2001:db8:b::/48", "nsh:100.0/24", "name:ietf/40")
	for asked, answered := range map[string]string{
		"203.0.113.7":               "203.0.113.0/24",
		"[0]203.0.113.7":            "[0]203.0.113.0/24",
		"02:00:00:00:00:02":         "02:00:00:00:00:02/48",
		"ieee:02:00:00:00:00:01":    "ieee:02:00:00:00:00:01/48",
		"[4294967295]2001:db8:b::7": "[4294967295]2001:db8:b::/48",
		"nsh:100.255":               "nsh:100.0/24",
		"name:ietf":                 "name:ietf/40",
		"name:ietf.lisp":            "name:ietf/40", // RFC 9735 §4
	} {
		etr.Resolves(asked, rawlisp.Mapping(answered, etr.IP))
	}
	// The low 24 bits of an instance do not stand for it.
	etr.Resolves("[16777215]2001:db8:b::7", rawlisp.Negative("[16777215]::/0", 15))
}

func TestUnanswerableMessagesAreCounted(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	flagged := func(flags uint32) rawlisp.Request {
		q := itr.Request("203.0.113.7")
		q.Flags = flags
		return q
	}
	nameless := itr.Request("203.0.113.7")
	nameless.ITRRLOCs = []string{""}
	nested := "203.0.113.7"
	for range 40 {
		nested = rawlisp.LCAFText(1, rawlisp.AddressBytes(nested))
	}
	for _, c := range []struct {
		wire   []byte
		reason string
	}{
		{flagged(0x02000000).Bytes(), "probe_request"},
		{flagged(0x02000000).ECM(), "probe_request"},
		{flagged(0x01000000).Bytes(), "solicit_request"},
		{flagged(0x00002000).ECM(), "no_reply_wanted"},
		{nameless.ECM(), "no_itr_rloc"},
		{itr.Request("lcaf:0063cb007107/32").ECM(), "unknown_afi"},
		{itr.Request("name:" + strings.Repeat("x", 31) + "/0").ECM(), "unsupported_eid"},
		{rig.Registration(rawlisp.Mapping("203.0.113.0/24", nested)).Bytes(), "nesting_too_deep"},
		{itr.Request("203.0.113.7/33").ECM(), "malformed"},
		{rawlisp.Message{Kind: rawlisp.TypeReply, Records: []rawlisp.Record{rawlisp.Mapping("203.0.113.0/24", itr.IP)}}.Bytes(), "unexpected_message"},
		{itr.Request(slices.Repeat([]string{"203.0.113.7"}, 17)...).ECM(), "message_too_large"},
		{append([]byte{0x88}, itr.Request("203.0.113.7").ECM()[1:]...), "unsupported_lisp_sec"},
		{rawlisp.Unhex("f0000000 0000000000000000"), "unsupported_message"},
	} {
		itr.Refused(c.wire, c.reason)
	}
	itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
}

func TestEveryCutMessageIsCounted(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	sent := 0
	for _, whole := range [][]byte{itr.Request("[0]203.0.113.7").ECM(), rig.Registration(rawlisp.Mapping("203.0.113.0/24", itr.IP)).From(1).Bytes()} {
		for size := range whole {
			itr.Control.Send(itr.Resolver, whole[:size])
		}
		sent += len(whole)
		itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
		r.WaitMetric(program.DropSeries("control", "malformed"), sent)
	}
}

// flood calls send 40 times at once and returns how many passed. That must be
// one second's worth of rate, plus what accrued meanwhile; the rest must be
// counted as dropped.
func flood(r *rig.Rig, rate int, dropped, passed string, send func(i int)) int {
	r.T.Helper()
	const total = 40
	start := time.Now()
	for i := range total {
		send(i)
	}
	var metrics map[string]int
	check.Eventually(r.T, "all to be counted in "+dropped+" or "+passed, func() bool {
		metrics = r.Metrics()
		return metrics[dropped]+metrics[passed] == total
	})
	if most := rate + 1 + int(time.Since(start).Seconds()*float64(rate)); metrics[passed] < rate || metrics[passed] > most {
		r.T.Fatalf("%d of %d passed, want %d to %d", metrics[passed], total, rate, most)
	}
	return metrics[passed]
}

func TestRequestsAreLimitedBySource(t *testing.T) {
	r := rig.New(t, "limits: {requests_per_second: 5}\n")
	busy := r.Router(2)
	flood(r, 5, program.DropSeries("control", "rate_limited"), negativeReplies, func(i int) {
		q := busy.Request("10.0.0.1")
		q.ITRRLOCs = []string{r.IP(100 + i)}
		busy.Control.Send(busy.Resolver, q.ECM())
	})
	r.Router(4).Resolves("10.0.0.1", rawlisp.Negative("0.0.0.0/0", 15))
}

func TestRepliesAreLimitedByTarget(t *testing.T) {
	r := rig.New(t, "limits: {requests_per_second: 5}\n")
	target := r.Router(2)
	passed := flood(r, 5, program.DropSeries("control", "target_rate_limited"), negativeReplies, func(i int) {
		udptest.Listen(t, r.Routers, rawlisp.At(r.IP(100+i), 0)).Send(target.Resolver, target.Request("10.0.0.1").ECM())
	})
	for range passed {
		target.Control.Receive()
	}
	udptest.WantNothing(target.Control)
}

func TestOnlyAuthenticatedRegistersSpendTheLimit(t *testing.T) {
	r := rig.New(t, "limits: {registers_per_second: 5}\n"+rig.LeafB())
	etr := r.Router(3)
	m := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP))
	for range 20 {
		etr.Control.Send(etr.Resolver, m.Signed(rawlisp.SHA256Key("a guess")).Bytes())
	}
	flood(r, 5, program.DropSeries("control", "rate_limited"), "lispms_map_notifies_total", func(int) {
		etr.Control.Send(etr.Resolver, m.Bytes())
	})
}

func TestBusyITRIsNotStarvedByDefault(t *testing.T) {
	itr, etr := rig.New(t, rig.LeafB()).Leaves()
	for i := range 200 {
		itr.Resolves(fmt.Sprintf("203.0.113.%d", i), rawlisp.Mapping("203.0.113.0/24", etr.IP))
	}
}
