package admin_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	atSite       = "/sites/leaf-b"
	atSubscriber = "/subscribers/leaf-a"
	atUnmatched  = "/refusals?unmatched=true"
)

// provocation is sent from @2, again and again, until the operator sees its refusal.
type provocation struct {
	where, config string
	send          func(x *rig.Router)
}

func provocations() map[string]provocation {
	const eid = "203.0.113.0/24"
	control := func(where, config string, wire func(x *rig.Router) []byte) provocation {
		return provocation{where, config, func(x *rig.Router) { x.Control.Send(x.Resolver, wire(x)) }}
	}
	raw := func(wire []byte) provocation {
		return control(atUnmatched, "", func(*rig.Router) []byte { return wire })
	}
	asks := func(config string, q rawlisp.Request) provocation {
		return control(atUnmatched, config, func(x *rig.Router) []byte {
			if q.ITRRLOCs == nil {
				q.ITRRLOCs = []string{x.IP}
			}
			return q.ECM()
		})
	}
	registers := func(config string, messages ...rawlisp.Message) provocation {
		return provocation{atSite, config, func(x *rig.Router) {
			for _, m := range messages {
				x.Control.Send(x.Resolver, m.Bytes())
			}
		}}
	}
	subscribes := func(config, otherRLOC string, eids ...string) provocation {
		return control(atSubscriber, config, func(x *rig.Router) []byte {
			return rawlisp.Request{Nonce: 1, XTRID: 1, ITRRLOCs: []string{x.IP + otherRLOC}, EIDs: eids}.ECM()
		})
	}
	tunnels := func(config, header string, inner []byte) provocation {
		return provocation{atSubscriber, config, func(x *rig.Router) { x.Tunnel(header, inner) }}
	}
	static := func(eid, locator string) string {
		return fmt.Sprintf("mappings: [{eid: %q, locators: [{%s}]}]\n", eid, locator)
	}
	one, live := []string{"203.0.113.7"}, rawlisp.Mapping(eid, "127.0.0.9")
	good, pair := rig.Registration(live), rig.Registration(live, live.WithEID("203.0.113.0/25"))
	nested, many := "127.0.0.9", []string{}
	var merging []rawlisp.Message
	for n := range 100 {
		many = append(many, fmt.Sprint("127.0.0.", 10+n))
		if n < 17 {
			nested, merging = rawlisp.LCAFText(1, rawlisp.AddressBytes(nested)), append(merging, good.From(uint64(n+1)).With(rawlisp.MergeBit))
		}
	}
	wide := "mappings: [{eid: " + eid + ", locators: [{rloc: " + strings.Join(many[:90], "}, {rloc: ") + "}]}]"
	peerAtSender := strings.Replace(rig.PeerEast, "@9", "@2", 1)
	behindNAT := func(config string) provocation {
		return control(atSite, config, func(x *rig.Router) []byte {
			return throughRTR(forRTR, x.Resolver, x.Resolver.Addr().String(), eid, rig.KeyB)
		})
	}
	return map[string]provocation{
		"malformed":            raw(rawlisp.Unhex("30")),
		"nesting_too_deep":     raw(rig.Registration(rawlisp.Mapping(eid, nested)).Bytes()),
		"unsupported_message":  raw(rawlisp.Unhex("f0000000 0000000000000000")),
		"unexpected_message":   raw(rawlisp.Message{Kind: rawlisp.TypeReply}.Bytes()),
		"unsupported_lisp_sec": raw(append([]byte{0x88}, rawlisp.Request{ITRRLOCs: []string{""}, EIDs: one}.ECM()[1:]...)),
		"unknown_prefix":       raw(good.Bytes()),
		"unknown_afi":          asks("", rawlisp.Request{EIDs: []string{"lcaf:0063cb007107/32"}}),
		"unsupported_eid":      asks("", rawlisp.Request{EIDs: []string{"name:" + strings.Repeat("x", 31) + "/0"}}),
		"message_too_large":    asks("", rawlisp.Request{EIDs: slices.Repeat(one, 17)}),
		"rate_limited":         asks("limits: {requests_per_second: 1}", rawlisp.Request{EIDs: one}),
		"loading":              asks(rig.WithoutEtcd, rawlisp.Request{EIDs: one}),
		"unsafe_target":        asks("", rawlisp.Request{EIDs: one, ReplyPort: rawlisp.DataPort}),
		"probe_request":        asks("", rawlisp.Request{EIDs: one, Flags: 0x02000000}),
		"solicit_request":      asks("", rawlisp.Request{EIDs: one, Flags: 0x01000000}),
		"no_reply_wanted":      asks("", rawlisp.Request{EIDs: one, Flags: 0x00002000}),
		"no_itr_rloc":          asks("", rawlisp.Request{EIDs: one, ITRRLOCs: []string{""}}),
		"reply_full":           asks(wide, rawlisp.Request{EIDs: slices.Repeat(one, 2)}),
		"target_rate_limited": {atUnmatched, "limits: {requests_per_second: 1}", func(x *rig.Router) {
			// Each of two sources is within its own limit, and together they are over the target's.
			wire := rawlisp.Request{EIDs: one, ITRRLOCs: []string{x.IP + "0"}}.ECM()
			other := udptest.Listen(x.T, program.ThisHost, rawlisp.At(x.IP+"1", 0))
			other.Send(x.Resolver, wire)
			x.Control.Send(x.Resolver, wire)
		}},
		"wrong_instance":      registers(rig.LeafB(), rig.Registration(live.WithEID("[7]"+eid))),
		"site_disabled":       registers(rig.LeafB("disabled: true"), good),
		"unauthenticated":     registers(rig.LeafB(), good.Signed(rawlisp.Signing{})),
		"unsupported_mac":     registers(rig.LeafB(), good.Signed(rawlisp.Signing{Secret: "x", Algorithm: 4, MACLength: 32})),
		"unknown_key_id":      registers(rig.LeafB(), good.Signed(rawlisp.Signing{Secret: "x", KeyID: 1, Algorithm: 2, MACLength: 32})),
		"wrong_key":           registers(rig.LeafB(), good.Signed(rawlisp.SHA256Key("a guess"))),
		"replay":              registers(rig.LeafB("replay_protection: strict"), good.WithNonce(9), good.WithNonce(8)),
		"prefix_not_allowed":  registers(rig.SiteWith("{eid: "+eid+"}"), pair),
		"locator_not_allowed": registers(rig.LeafB("allowed_rlocs: [192.0.2.0/24]"), good),
		"too_many_locators":   registers(rig.LeafB(), rig.Registration(rawlisp.Mapping(eid, many...))),
		"too_many_etrs": {atSite, rig.LeafB(), func(x *rig.Router) {
			for n, m := range merging {
				udptest.Listen(x.T, program.ThisHost, rawlisp.At(fmt.Sprint(x.IP, 10+n), 0)).Send(x.Resolver, m.Bytes())
			}
		}},
		"stale_version":  registers(rig.LeafB(), rig.Registration(live.WithVersion(9)), rig.Registration(live.WithVersion(8))),
		"quota_exceeded": registers(rig.LeafB("max_prefixes: 1"), pair),
		"table_full":     registers(rig.LeafB()+"limits: {max_mappings: 1}", pair),

		"nat_disabled":            behindNAT(rig.LeafB()),
		"site_without_subscriber": behindNAT(rig.LeafB() + natOn),
		"wrong_rtr":               behindNAT(rig.LeafB() + `nat: {rtrs: [{address: "@9"}]}`),
		"path_repeats_hop":        registers(rig.LeafB(), rig.Registration(rawlisp.Mapping(eid, explicitPath(many[0], many[1], many[0])))),
		"nat_unauthenticated":     control(atSite, rig.LeafB()+natOn, func(x *rig.Router) []byte { return namedRegistration(x).Bytes() }),
		"no_nat_binding": {atSubscriber, rig.LeafB() + followsLeafB + "nat: {unauthenticated: true}", func(x *rig.Router) {
			x.Offer(namedRegistration(x))
			x.Tunnel(rawlisp.StockHeader, rawlisp.FlowPacket("203.0.113.1", 9, one[0]))
		}},

		"pubsub_not_allowed":    subscribes(rig.LeafA(), "", eid),
		"unknown_xtr_id":        subscribes(rig.SubscribingLeafA(`xtr_ids: ["000000000000feed0000000000000002"]`), "", eid),
		"itr_rloc_not_allowed":  subscribes(rig.SubscribingLeafA(), "0", eid),
		"replayed_subscription": subscribes(rig.SubscribingLeafA(), "", eid, eid),
		"subscription_limit":    subscribes(rig.SubscribingLeafA("max_subscriptions: 1"), "", eid, one[0]),
		"wrong_ack_key": control(atSubscriber, rig.SubscribingLeafA(), func(*rig.Router) []byte {
			return rawlisp.Message{Kind: rawlisp.TypeNotifyAck, Records: good.Records, Signing: rawlisp.SHA256Key("a guess")}.Bytes()
		}),

		"unknown_subscriber":      {atUnmatched, "", func(x *rig.Router) { x.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket) }},
		"subscriber_disabled":     tunnels(rig.LeafA("disabled: true"), rawlisp.StockHeader, rawlisp.FirstPacket),
		"subscriber_expired":      tunnels(rig.LeafA("expires: 2020-01-01"), rawlisp.StockHeader, rawlisp.FirstPacket),
		"instance_not_allowed":    tunnels(rig.LeafA(), "08 000000 00000700", rawlisp.FirstPacket),
		"source_not_allowed":      tunnels(rig.LeafA("source_eids: [10.0.0.0/8]"), rawlisp.StockHeader, rawlisp.FirstPacket),
		"subscriber_rate_limited": tunnels(rig.LeafA("packets_per_second: 1"), rawlisp.StockHeader, rawlisp.FirstPacket),
		"assistance_ended":        tunnels(rig.LeafA("assist: {max_packets: 1}")+static(eid, `rloc: "@3"`), rawlisp.StockHeader, rawlisp.FirstPacket),
		"encrypted":               tunnels(rig.LeafA(), "01 000000 00000000", rawlisp.FirstPacket),
		"unsupported_payload":     tunnels(rig.LeafA(), "04 000005 00000000", rawlisp.FirstPacket),
		"no_mapping":              tunnels(rig.LeafA(), rawlisp.StockHeader, rawlisp.FirstPacket),
		"no_usable_locator":       tunnels(rig.LeafA()+static(eid, `rloc: "@3", priority: 255`), rawlisp.StockHeader, rawlisp.FirstPacket),
		"no_gpe_locator":          tunnels(rig.LeafA()+static("nsh:100.255", `rloc: "@3"`), "04 000004 00000000", rawlisp.NSHPacket(100, 255)),
		"peer_unavailable":        tunnels(rig.LeafA()+rig.PeerEast, rawlisp.StockHeader, rawlisp.FirstPacket),
		"peer_queue_full": {atSubscriber, rig.LeafA() + rig.PeerEast, func(x *rig.Router) {
			for range 100 {
				x.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
			}
		}},
		"peer_loop": asks(peerAtSender, rawlisp.Request{EIDs: one}),
		"peer_overclaim": {atUnmatched, rig.LeafA() + peerAtSender, func(x *rig.Router) {
			x.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
			rig.AnswerAsPeer(x, rawlisp.Mapping("10.0.0.0/8", x.IP))
		}},
		"ttl_expired": {atSubscriber, rig.LeafA() + static(eid, `rloc: "@3"`), func(x *rig.Router) {
			x.Data.SetOuter(1, 0)
			x.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		}},
	}
}

func TestEveryRefusalReachesTheOperatorInWords(t *testing.T) {
	t.Parallel()
	cases := provocations()
	explained := map[authz.Reason]string{
		authz.UnknownSubscriber: "", authz.SubscriberDisabled: "", authz.SubscriberExpired: "", authz.NoMapping: "", authz.NoUsableLocator: "",
		authz.AssistanceEnded: "", authz.SourceNotAllowed: "&source=198.51.100.1", authz.InstanceNotAllowed: "&instance=7",
		authz.NoNATBinding: "",
	}
	for _, reason := range authz.Reasons() {
		if reason == authz.InternalError {
			continue // it needs a bug: see the panic tests of server and relay
		}
		if reason == authz.QueueFull || reason == authz.StorageFailed {
			continue // they need a held disk: see internal/admin/api
		}
		t.Run(reason.String(), func(t *testing.T) {
			c, known := cases[reason.String()]
			if !known {
				t.Fatal("no case provokes it")
			}
			r := rig.New(t, c.config)
			root, x := r.Root(), r.Router(2)
			words := []string{`"reason":"` + reason.String(), `"source":"` + x.IP, `"time":"20`, reason.Description()}
			if c.where != atUnmatched {
				words = append(words, "last refused: "+reason.Description())
			}
			check.Eventually(t, "the refusal at "+c.where, func() bool {
				c.send(x)
				return check.HasLine(root.Call("GET", c.where, "").Body, words...)
			})
			if query, can := explained[reason]; can {
				root.Want(200, "GET", "/explain?to=203.0.113.7&from="+x.IP+query, "", `"relayed":false`, `"reason":"`+reason.String(), `"ok":false`)
			}
		})
	}
}

func TestAPIShowsETRsThatDisagree(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	root, a, b := r.Root(), r.Router(3), r.Router(4)
	offer := func(x *rig.Router, m rawlisp.Message) {
		x.Control.Drain() // of news that a prefix has moved
		x.Offer(m)
	}
	for n, x := range []*rig.Router{a, b} {
		offer(x, rig.Registration(rawlisp.Mapping("203.0.113.1/32", a.IP, b.IP).WithVersion(uint16(5+n))))
		offer(x, rig.Registration(rawlisp.Mapping("203.0.113.2/32", x.IP)))
		offer(x, rig.Registration(rawlisp.Mapping("203.0.113.4/32", a.IP, b.IP)))
	}
	for _, x := range []*rig.Router{a, b, a, b, a} {
		offer(x, rig.Registration(rawlisp.Mapping("203.0.113.3/32", x.IP)))
	}
	var kinds []string
	for _, c := range apitest.List[apitypes.Conflict](root, "/conflicts?limit=1&site=leaf-b") {
		if kinds = append(kinds, c.Kind); !check.HasLine(c.Description, a.IP, b.IP) {
			t.Errorf("the ETRs are not named: %s", c.Description)
		}
	}
	if want := []string{"version", "locators", "flapping"}; !slices.Equal(kinds, want) {
		t.Errorf("the conflicts are %v, want %v", kinds, want)
	}
	root.Want(200, "GET", atSite, "", "its ETRs disagree", `"kind":"flapping"`)
}

func TestExplainForetellsTheRelayAndLeavesNoTrace(t *testing.T) {
	const prefixes = `{eid: 203.0.113.0/24}, {eid: "[7]203.0.113.0/24"}, {eid: "2001:db8:b::/48"}, ` + rig.NonIPPrefixes
	for _, c := range []struct {
		eid, query, header, option string
		inner                      []byte
	}{
		{"203.0.113.0/24", "to=203.0.113.7", rawlisp.ImplicitRequest(1), "gpe: false", rawlisp.FirstPacket},
		{"203.0.113.0/24", "to=203.0.113.7", rawlisp.ImplicitRequest(1), "gleaning_bit: false", rawlisp.FirstPacket},
		{"[7]203.0.113.0/24", "to=203.0.113.7&instance=7", "a8 000001 00000700", "gpe: false", rawlisp.FirstPacket},
		{"2001:db8:b::/48", "to=2001:db8:b::7", rawlisp.ImplicitRequest(1), "gpe: false", rawlisp.HostPacket("2001:db8:b::7")},
		{"ieee:02:00:00:00:00:07/48", "to=02:00:00:00:00:07", "a4 000103 00000000", "gpe: true", rawlisp.EthernetFrame("02:00:00:00:00:07")},
		{"nsh:100.255/32", "to=nsh:100.255", "a4 000104 00000000", "gpe: true", rawlisp.NSHPacket(100, 255)},
	} {
		t.Run(c.query+" "+c.option, func(t *testing.T) {
			r := rig.New(t, rig.SiteWith(prefixes, c.option)+rig.LeafA("instances: [0, 7]", "packets_per_second: 1", "assist: {max_packets: 1}"))
			root, itr, etr := r.Root(), r.Router(2), r.Router(3)
			etr.Announce(c.eid)
			before := r.Metrics()
			var e apitypes.Explanation
			for range 5 {
				e = apitest.Read[apitypes.Explanation](root, "/explain?from="+itr.IP+"&"+c.query)
			}
			root.Want(200, "GET", "/explain?to=10.0.0.1&from="+itr.IP, "", "no_mapping", "negative Map-Reply")
			udptest.WantNothing(etr.Data, itr.Replies)
			root.Want(200, "GET", atSubscriber, "", "nothing received", `"packets":0`, `"drops":0`)
			if !e.Relayed || e.Locator != etr.IP || e.ReplyTo != itr.Replies.Local.String() || !maps.Equal(before, r.Metrics()) {
				t.Fatalf("it was counted, or is wrong: %+v", e)
			}
			itr.Tunnel(c.header, c.inner)
			etr.Delivered(e.Header, c.inner)
			if got := itr.Unsolicited(1); len(got) != len(e.Reply) || got[0].TTL != e.Reply[0].TTLMinutes || got[0].Locators[0].Address != e.Reply[0].Locators[0].RLOC {
				t.Errorf("the reply is %+v, and was foretold as %+v", got, e.Reply)
			}
		})
	}
}
