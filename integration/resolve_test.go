package integration_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	positiveReplies = `lispms_map_replies_total{kind="positive"}`
	negativeReplies = `lispms_map_replies_total{kind="negative"}`
	tenSlashEight   = "{eid: 10.0.0.0/8, more_specifics: true}"
)

func TestReplyGoesToTheITRRLOCAtTheInnerPort(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	elsewhere := thisHost.listen(t, at(r.ip(4), 0))
	q := request{nonce: freshNonce(), itrRLOCs: []string{r.ip(4)}, eids: []string{"2001:db8:b::7"}, replyPort: elsewhere.local.Port()}
	itr.control.send(itr.resolver, q.ecm())
	wantRecords(t, itr.answer(elsewhere, q.nonce), mapping("2001:db8:b::/48", etr.ip))
	wantNothing(itr.control)
	r.waitMetric("lispms_map_requests_total", 1)
	r.waitMetric(positiveReplies, 1)
}

func TestPlainRequestAndWrongInnerChecksumsAreAnswered(t *testing.T) {
	itr, etr := newRig(t, leafB()).leaves()
	q := itr.request("203.0.113.7")
	spoiled := q.ecm()
	spoiled[4+10] ^= 0xff
	spoiled[4+20+6] ^= 0xff
	for _, wire := range [][]byte{q.bytes(), spoiled} {
		itr.control.send(itr.resolver, wire)
		wantRecords(t, itr.answer(itr.control, q.nonce), mapping("203.0.113.0/24", etr.ip))
	}
}

func TestEveryRecordOfARequestIsAnswered(t *testing.T) {
	itr, etr := newRig(t, leafB()).leaves()
	wantRecords(t, itr.resolve("203.0.113.7", "10.0.0.1", "2001:db8:b::7"),
		mapping("203.0.113.0/24", etr.ip), negative("0.0.0.0/1", 15), mapping("2001:db8:b::/48", etr.ip))
}

// forwarded checks that the router gets the ECM with its inner packet untouched.
func (x *router) forwarded(ecm []byte) {
	x.t.Helper()
	got := x.control.receive()
	if len(got.Payload) < 4 || got.Payload[0]&0xfc != 0x80 || !slices.Equal(got.Payload[4:], ecm[4:]) {
		x.t.Fatalf("forwarded request differs\n got %x\nwant %x", got.Payload, ecm)
	}
}

func TestRequestIsForwardedUnlessProxyRepliesAreWanted(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr, located := r.router(2), r.router(3), r.router(4)
	etr.register(registration(mapping("203.0.113.0/24", located.ip)).without(proxyBit))
	q := itr.request("203.0.113.7")
	q.replyPort = 5000
	itr.control.send(itr.resolver, q.ecm())
	located.forwarded(q.ecm())
	r.waitMetric("lispms_map_requests_forwarded_total", 1)

	r.reload(r.expand(onLoopback+leafB("proxy_reply: true")), "ok")
	itr.resolves("203.0.113.7", mapping("203.0.113.0/24", located.ip))
	wantNothing(located.control, etr.control)
}

func TestLocatorsAreRepliedInAddressOrder(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
	etr.offer(registration(mapping("203.0.113.0/24", r.ip(20), speakingGPE(r.ip(2)), "::1", etr.ip)))
	etr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip, r.ip(20), "::1", speakingGPE(r.ip(2))))
}

// The example of RFC 9301 §5.5.
func TestReplyListsMoreSpecifics(t *testing.T) {
	etr := newRig(t, siteWith(tenSlashEight)).router(3)
	etr.announce("10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.1.2.0/24")
	etr.resolves("10.1.1.9", mapping("10.1.1.0/24", etr.ip))
	all := []record{mapping("10.1.0.0/16", etr.ip), mapping("10.1.1.0/24", etr.ip), mapping("10.1.2.0/24", etr.ip)}
	etr.resolves("10.1.9.9", all...)
	etr.resolves("10.1.0.0/16", all...)
}

// checkReplySize fills a reply with records of 28 bytes, and then adds one more.
func checkReplySize(itr, etr *router, limit int) {
	itr.t.Helper()
	all := []record{mapping("10.1.0.0/16", etr.ip)}
	for len(all) < (limit-12)/28 {
		all = append(all, mapping(fmt.Sprintf("10.1.%d.0/24", len(all)), etr.ip))
	}
	for some := range slices.Chunk(all, 10) {
		etr.register(registration(some...))
	}
	itr.resolves("10.1.200.1", all...)
	etr.announce("10.1.100.0/24")
	itr.resolves("10.1.200.1", mapping("10.1.128.0/17", etr.ip))
	itr.resolves("10.1.103.1", mapping("10.1.102.0/23", etr.ip))
}

func TestTooManyMoreSpecificsNarrowTheAnswer(t *testing.T) {
	r := newRig(t, siteWith(tenSlashEight)+leafA())
	itr, etr := r.router(2), r.router(3)
	checkReplySize(itr, etr, 548)
	itr.tunnel(implicitRequest(1), hostPacket("10.1.200.1"))
	wantRecords(t, itr.unsolicited(1), mapping("10.1.128.0/17", etr.ip))
}

func TestNegativeReplyIsTheWidestThatHidesNothing(t *testing.T) {
	r := newRig(t, leafB()+`mappings: [{eid: 64.0.0.0/8, locators: [{rloc: "@9"}]}]`)
	itr := r.router(2)
	itr.resolves("10.0.0.1", negative("0.0.0.0/2", 15))
	itr.resolves("198.51.100.1", negative("192.0.0.0/5", 15))
	itr.resolves("203.0.112.1", negative("203.0.112.0/24", 15))
	itr.resolves("2001:db8:a::1", negative("2001:db8:a::/48", 15))
	itr.resolves("[9]203.0.113.7", negative("[9]0.0.0.0/0", 15))
	itr.resolves("02:00:00:00:00:01", negative("00:00:00:00:00:00/0", 15))
	itr.resolves("203.0.113.7", negative("203.0.113.0/24", 1))

	r.router(3).announce("203.0.113.0/26")
	itr.resolves("203.0.113.200", negative("203.0.113.128/25", 1))
	itr.resolves("203.0.113.70", negative("203.0.113.64/26", 1))
	r.waitMetric(negativeReplies, 9)
}

func TestAnswerIsInTheEncodingAsked(t *testing.T) {
	etr := newRig(t, siteWith(nonIPPrefixes+`, {eid: 203.0.113.0/24}, {eid: "name:", more_specifics: true},
        {eid: "2001:db8:b::/48", instance: 4294967295}`)).router(3)
	etr.announce("[0]203.0.113.0/24", "02:00:00:00:00:01/48", "ieee:02:00:00:00:00:02/48",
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
		etr.resolves(asked, mapping(answered, etr.ip))
	}
	// The low 24 bits of an instance do not stand for it.
	etr.resolves("[16777215]2001:db8:b::7", negative("[16777215]::/0", 15))
}

func TestUnanswerableMessagesAreCounted(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	flagged := func(flags uint32) request {
		q := itr.request("203.0.113.7")
		q.flags = flags
		return q
	}
	nameless := itr.request("203.0.113.7")
	nameless.itrRLOCs = []string{""}
	nested := "203.0.113.7"
	for range 40 {
		nested = lcafText(1, addressBytes(nested))
	}
	for _, c := range []struct {
		wire   []byte
		reason string
	}{
		{flagged(0x02000000).bytes(), "probe_request"},
		{flagged(0x02000000).ecm(), "probe_request"},
		{flagged(0x01000000).bytes(), "solicit_request"},
		{flagged(0x00002000).ecm(), "no_reply_wanted"},
		{nameless.ecm(), "no_itr_rloc"},
		{itr.request("lcaf:0063cb007107/32").ecm(), "unknown_afi"},
		{itr.request("name:" + strings.Repeat("x", 31) + "/0").ecm(), "unsupported_eid"},
		{registration(mapping("203.0.113.0/24", nested)).bytes(), "nesting_too_deep"},
		{itr.request("203.0.113.7/33").ecm(), "malformed"},
		{message{kind: typeReply, records: []record{mapping("203.0.113.0/24", itr.ip)}}.bytes(), "unexpected_message"},
		{itr.request(slices.Repeat([]string{"203.0.113.7"}, 17)...).ecm(), "message_too_large"},
		{append([]byte{0x88}, itr.request("203.0.113.7").ecm()[1:]...), "unsupported_lisp_sec"},
		{unhex("f0000000 0000000000000000"), "unsupported_message"},
	} {
		itr.refused(c.wire, c.reason)
	}
	itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))
}

func TestEveryCutMessageIsCounted(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	sent := 0
	for _, whole := range [][]byte{itr.request("[0]203.0.113.7").ecm(), registration(mapping("203.0.113.0/24", itr.ip)).from(1).bytes()} {
		for size := range whole {
			itr.control.send(itr.resolver, whole[:size])
		}
		sent += len(whole)
		itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))
		r.waitMetric(dropSeries("control", "malformed"), sent)
	}
}

// flood calls send 40 times at once and returns how many passed. That must be
// one second's worth of rate, plus what accrued meanwhile; the rest must be
// counted as dropped.
func (r *rig) flood(rate int, dropped, passed string, send func(i int)) int {
	r.t.Helper()
	const total = 40
	start := time.Now()
	for i := range total {
		send(i)
	}
	var metrics map[string]int
	eventually(r.t, "all to be counted in "+dropped+" or "+passed, func() bool {
		metrics = r.metrics()
		return metrics[dropped]+metrics[passed] == total
	})
	if most := rate + 1 + int(time.Since(start).Seconds()*float64(rate)); metrics[passed] < rate || metrics[passed] > most {
		r.t.Fatalf("%d of %d passed, want %d to %d", metrics[passed], total, rate, most)
	}
	return metrics[passed]
}

func TestRequestsAreLimitedBySource(t *testing.T) {
	r := newRig(t, "limits: {requests_per_second: 5}\n")
	busy := r.router(2)
	r.flood(5, dropSeries("control", "rate_limited"), negativeReplies, func(i int) {
		q := busy.request("10.0.0.1")
		q.itrRLOCs = []string{r.ip(100 + i)}
		busy.control.send(busy.resolver, q.ecm())
	})
	r.router(4).resolves("10.0.0.1", negative("0.0.0.0/0", 15))
}

func TestRepliesAreLimitedByTarget(t *testing.T) {
	r := newRig(t, "limits: {requests_per_second: 5}\n")
	target := r.router(2)
	passed := r.flood(5, dropSeries("control", "target_rate_limited"), negativeReplies, func(i int) {
		thisHost.listen(t, at(r.ip(100+i), 0)).send(target.resolver, target.request("10.0.0.1").ecm())
	})
	for range passed {
		target.control.receive()
	}
	wantNothing(target.control)
}

func TestOnlyAuthenticatedRegistersSpendTheLimit(t *testing.T) {
	r := newRig(t, "limits: {registers_per_second: 5}\n"+leafB())
	etr := r.router(3)
	m := registration(mapping("203.0.113.0/24", etr.ip))
	for range 20 {
		etr.control.send(etr.resolver, m.signed(sha256Key("a guess")).bytes())
	}
	r.flood(5, dropSeries("control", "rate_limited"), "lispms_map_notifies_total", func(int) {
		etr.control.send(etr.resolver, m.bytes())
	})
}

func TestBusyITRIsNotStarvedByDefault(t *testing.T) {
	itr, etr := newRig(t, leafB()).leaves()
	for i := range 200 {
		itr.resolves(fmt.Sprintf("203.0.113.%d", i), mapping("203.0.113.0/24", etr.ip))
	}
}
