package integration_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/api"
)

const (
	atSite       = "/sites/leaf-b"
	atSubscriber = "/subscribers/leaf-a"
	atUnmatched  = "/refusals?unmatched=true"
)

// provocation is sent from @2, again and again, until the operator sees its refusal.
type provocation struct {
	where, config string
	send          func(x *router)
}

func provocations() map[string]provocation {
	const eid = "203.0.113.0/24"
	control := func(where, config string, wire func(x *router) []byte) provocation {
		return provocation{where, config, func(x *router) { x.control.send(x.resolver, wire(x)) }}
	}
	raw := func(wire []byte) provocation { return control(atUnmatched, "", func(*router) []byte { return wire }) }
	asks := func(config string, q request) provocation {
		return control(atUnmatched, config, func(x *router) []byte {
			if q.itrRLOCs == nil {
				q.itrRLOCs = []string{x.ip}
			}
			return q.ecm()
		})
	}
	registers := func(config string, messages ...message) provocation {
		return provocation{atSite, config, func(x *router) {
			for _, m := range messages {
				x.control.send(x.resolver, m.bytes())
			}
		}}
	}
	subscribes := func(config, otherRLOC string, eids ...string) provocation {
		return control(atSubscriber, config, func(x *router) []byte {
			return request{nonce: 1, xtrID: 1, itrRLOCs: []string{x.ip + otherRLOC}, eids: eids}.ecm()
		})
	}
	tunnels := func(config, header string, inner []byte) provocation {
		return provocation{atSubscriber, config, func(x *router) { x.tunnel(header, inner) }}
	}
	static := func(eid, locator string) string {
		return fmt.Sprintf("mappings: [{eid: %q, locators: [{%s}]}]\n", eid, locator)
	}
	one, live := []string{"203.0.113.7"}, mapping(eid, "127.0.0.9")
	good, pair := registration(live), registration(live, live.withEID("203.0.113.0/25"))
	nested, many := "127.0.0.9", []string{}
	var merging []message
	for n := range 100 {
		many = append(many, fmt.Sprint("127.0.0.", 10+n))
		if n < 17 {
			nested, merging = lcafText(1, addressBytes(nested)), append(merging, good.from(uint64(n+1)).with(mergeBit))
		}
	}
	wide := "mappings: [{eid: " + eid + ", locators: [{rloc: " + strings.Join(many[:90], "}, {rloc: ") + "}]}]"
	peerAtSender := strings.Replace(peerEast, "@9", "@2", 1)
	return map[string]provocation{
		"malformed":            raw(unhex("30")),
		"nesting_too_deep":     raw(registration(mapping(eid, nested)).bytes()),
		"unsupported_message":  raw(unhex("f0000000 0000000000000000")),
		"unexpected_message":   raw(message{kind: typeReply}.bytes()),
		"unsupported_lisp_sec": raw(append([]byte{0x88}, request{itrRLOCs: []string{""}, eids: one}.ecm()[1:]...)),
		"unknown_prefix":       raw(good.bytes()),
		"unknown_afi":          asks("", request{eids: []string{"lcaf:0063cb007107/32"}}),
		"unsupported_eid":      asks("", request{eids: []string{"name:" + strings.Repeat("x", 31) + "/0"}}),
		"message_too_large":    asks("", request{eids: slices.Repeat(one, 17)}),
		"rate_limited":         asks("limits: {requests_per_second: 1}", request{eids: one}),
		"unsafe_target":        asks("", request{eids: one, replyPort: dataPort}),
		"probe_request":        asks("", request{eids: one, flags: 0x02000000}),
		"solicit_request":      asks("", request{eids: one, flags: 0x01000000}),
		"no_reply_wanted":      asks("", request{eids: one, flags: 0x00002000}),
		"no_itr_rloc":          asks("", request{eids: one, itrRLOCs: []string{""}}),
		"reply_full":           asks(wide, request{eids: slices.Repeat(one, 2)}),
		"target_rate_limited": {atUnmatched, "limits: {requests_per_second: 1}", func(x *router) {
			// Each of two sources is within its own limit, and together they are over the target's.
			wire := request{eids: one, itrRLOCs: []string{x.ip + "0"}}.ecm()
			other := thisHost.listen(x.t, at(x.ip+"1", 0))
			other.send(x.resolver, wire)
			x.control.send(x.resolver, wire)
		}},
		"wrong_instance":      registers(leafB(), registration(live.withEID("[7]"+eid))),
		"site_disabled":       registers(leafB("disabled: true"), good),
		"unauthenticated":     registers(leafB(), good.signed(signing{})),
		"unsupported_mac":     registers(leafB(), good.signed(signing{secret: "x", algorithm: 4, macLength: 32})),
		"unknown_key_id":      registers(leafB(), good.signed(signing{secret: "x", keyID: 1, algorithm: 2, macLength: 32})),
		"wrong_key":           registers(leafB(), good.signed(sha256Key("a guess"))),
		"replay":              registers(leafB("replay_protection: strict"), good.withNonce(9), good.withNonce(8)),
		"prefix_not_allowed":  registers(siteWith("{eid: "+eid+"}"), pair),
		"locator_not_allowed": registers(leafB("allowed_rlocs: [192.0.2.0/24]"), good),
		"too_many_locators":   registers(leafB(), registration(mapping(eid, many...))),
		"too_many_etrs": {atSite, leafB(), func(x *router) {
			for n, m := range merging {
				thisHost.listen(x.t, at(fmt.Sprint(x.ip, 10+n), 0)).send(x.resolver, m.bytes())
			}
		}},
		"stale_version":  registers(leafB(), registration(live.withVersion(9)), registration(live.withVersion(8))),
		"quota_exceeded": registers(leafB("max_prefixes: 1"), pair),
		"table_full":     registers(leafB()+"limits: {max_mappings: 1}", pair),

		"pubsub_not_allowed":    subscribes(leafA(), "", eid),
		"unknown_xtr_id":        subscribes(subscribingLeafA(`xtr_ids: ["000000000000feed0000000000000002"]`), "", eid),
		"itr_rloc_not_allowed":  subscribes(subscribingLeafA(), "0", eid),
		"replayed_subscription": subscribes(subscribingLeafA(), "", eid, eid),
		"subscription_limit":    subscribes(subscribingLeafA("max_subscriptions: 1"), "", eid, one[0]),
		"wrong_ack_key":         control(atSubscriber, subscribingLeafA(), func(*router) []byte { return message{kind: typeNotifyAck, signing: keyB}.bytes() }),

		"unknown_subscriber":      {atUnmatched, "", func(x *router) { x.tunnel(stockHeader, firstPacket) }},
		"subscriber_disabled":     tunnels(leafA("disabled: true"), stockHeader, firstPacket),
		"subscriber_expired":      tunnels(leafA("expires: 2020-01-01"), stockHeader, firstPacket),
		"instance_not_allowed":    tunnels(leafA(), "08 000000 00000700", firstPacket),
		"source_not_allowed":      tunnels(leafA("source_eids: [10.0.0.0/8]"), stockHeader, firstPacket),
		"subscriber_rate_limited": tunnels(leafA("packets_per_second: 1"), stockHeader, firstPacket),
		"assistance_ended":        tunnels(leafA("assist: {max_packets: 1}")+static(eid, `rloc: "@3"`), stockHeader, firstPacket),
		"encrypted":               tunnels(leafA(), "01 000000 00000000", firstPacket),
		"unsupported_payload":     tunnels(leafA(), "04 000005 00000000", firstPacket),
		"no_mapping":              tunnels(leafA(), stockHeader, firstPacket),
		"no_usable_locator":       tunnels(leafA()+static(eid, `rloc: "@3", priority: 255`), stockHeader, firstPacket),
		"no_gpe_locator":          tunnels(leafA()+static("nsh:100.255", `rloc: "@3"`), "04 000004 00000000", nshPacket(100, 255)),
		"peer_unavailable":        tunnels(leafA()+peerEast, stockHeader, firstPacket),
		"peer_queue_full": {atSubscriber, leafA() + peerEast, func(x *router) {
			for range 100 {
				x.tunnel(stockHeader, firstPacket)
			}
		}},
		"peer_loop": asks(peerAtSender, request{eids: one}),
		"peer_overclaim": {atUnmatched, leafA() + peerAtSender, func(x *router) {
			x.tunnel(stockHeader, firstPacket)
			answerAsPeer(x, mapping("10.0.0.0/8", x.ip))
		}},
		"ttl_expired": {atSubscriber, leafA() + static(eid, `rloc: "@3"`), func(x *router) {
			x.data.setOuter(1, 0)
			x.tunnel(stockHeader, firstPacket)
		}},
	}
}

func TestEveryRefusalReachesTheOperatorInWords(t *testing.T) {
	t.Parallel()
	cases := provocations()
	explained := map[authz.Reason]string{
		authz.UnknownSubscriber: "", authz.SubscriberDisabled: "", authz.SubscriberExpired: "", authz.NoMapping: "", authz.NoUsableLocator: "",
		authz.AssistanceEnded: "", authz.SourceNotAllowed: "&source=198.51.100.1", authz.InstanceNotAllowed: "&instance=7",
	}
	for _, reason := range authz.Reasons() {
		if reason == authz.QueueFull || reason == authz.StorageFailed {
			continue // they need a held disk: see internal/admin/api
		}
		t.Run(reason.String(), func(t *testing.T) {
			c, known := cases[reason.String()]
			if !known {
				t.Fatal("no case provokes it")
			}
			r := newRig(t, c.config)
			root, x := r.root(), r.router(2)
			words := []string{`"reason":"` + reason.String(), `"source":"` + x.ip, `"time":"20`, reason.Description()}
			if c.where != atUnmatched {
				words = append(words, "last refused: "+reason.Description())
			}
			eventually(t, "the refusal at "+c.where, func() bool {
				c.send(x)
				return hasLine(root.call("GET", c.where, "").body, words...)
			})
			if query, can := explained[reason]; can {
				root.want(200, "GET", "/explain?to=203.0.113.7&from="+x.ip+query, "", `"relayed":false`, `"reason":"`+reason.String(), `"ok":false`)
			}
		})
	}
}

func TestAPIShowsETRsThatDisagree(t *testing.T) {
	r := newRig(t, leafB())
	root, a, b := r.root(), r.router(3), r.router(4)
	offer := func(x *router, m message) {
		x.control.drain() // of news that a prefix has moved
		x.offer(m)
	}
	for n, x := range []*router{a, b} {
		offer(x, registration(mapping("203.0.113.1/32", a.ip, b.ip).withVersion(uint16(5+n))))
		offer(x, registration(mapping("203.0.113.2/32", x.ip)))
		offer(x, registration(mapping("203.0.113.4/32", a.ip, b.ip)))
	}
	for _, x := range []*router{a, b, a, b, a} {
		offer(x, registration(mapping("203.0.113.3/32", x.ip)))
	}
	var kinds []string
	for _, c := range apiList[api.Conflict](root, "/conflicts?limit=1&site=leaf-b") {
		if kinds = append(kinds, c.Kind); !hasLine(c.Description, a.ip, b.ip) {
			t.Errorf("the ETRs are not named: %s", c.Description)
		}
	}
	if want := []string{"version", "locators", "flapping"}; !slices.Equal(kinds, want) {
		t.Errorf("the conflicts are %v, want %v", kinds, want)
	}
	root.want(200, "GET", atSite, "", "its ETRs disagree", `"kind":"flapping"`)
}

func TestExplainForetellsTheRelayAndLeavesNoTrace(t *testing.T) {
	const prefixes = `{eid: 203.0.113.0/24}, {eid: "[7]203.0.113.0/24"}, {eid: "2001:db8:b::/48"}, ` + nonIPPrefixes
	for _, c := range []struct {
		eid, query, header, option string
		inner                      []byte
	}{
		{"203.0.113.0/24", "to=203.0.113.7", implicitRequest(1), "gpe: false", firstPacket},
		{"203.0.113.0/24", "to=203.0.113.7", implicitRequest(1), "gleaning_bit: false", firstPacket},
		{"[7]203.0.113.0/24", "to=203.0.113.7&instance=7", "a8 000001 00000700", "gpe: false", firstPacket},
		{"2001:db8:b::/48", "to=2001:db8:b::7", implicitRequest(1), "gpe: false", hostPacket("2001:db8:b::7")},
		{"ieee:02:00:00:00:00:07/48", "to=02:00:00:00:00:07", "a4 000103 00000000", "gpe: true", ethernetFrame("02:00:00:00:00:07")},
		{"nsh:100.255/32", "to=nsh:100.255", "a4 000104 00000000", "gpe: true", nshPacket(100, 255)},
	} {
		t.Run(c.query+" "+c.option, func(t *testing.T) {
			r := newRig(t, siteWith(prefixes, c.option)+leafA("instances: [0, 7]", "packets_per_second: 1", "assist: {max_packets: 1}"))
			root, itr, etr := r.root(), r.router(2), r.router(3)
			etr.announce(c.eid)
			before := r.metrics()
			var e api.Explanation
			for range 5 {
				e = apiRead[api.Explanation](root, "/explain?from="+itr.ip+"&"+c.query)
			}
			root.want(200, "GET", "/explain?to=10.0.0.1&from="+itr.ip, "", "no_mapping", "negative Map-Reply")
			wantNothing(etr.data, itr.replies)
			root.want(200, "GET", atSubscriber, "", "nothing received", `"packets":0`, `"drops":0`)
			if !e.Relayed || e.Locator != etr.ip || e.ReplyTo != itr.replies.local.String() || !maps.Equal(before, r.metrics()) {
				t.Fatalf("it was counted, or is wrong: %+v", e)
			}
			itr.tunnel(c.header, c.inner)
			etr.delivered(e.Header, c.inner)
			if got := itr.unsolicited(1); len(got) != len(e.Reply) || got[0].ttl != e.Reply[0].TTLMinutes || got[0].locators[0].address != e.Reply[0].Locators[0].RLOC {
				t.Errorf("the reply is %+v, and was foretold as %+v", got, e.Reply)
			}
		})
	}
}
