package providers_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	// cachedHalf is the part of its space that it answers for.
	cachedHalf = "203.0.113.0/25"
)

// learnFromPeer has a packet wait for cachedHalf, whose ETR is @3.
func learnFromPeer(itr, etr, peer *rig.Router) {
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	rig.AnswerAsPeer(peer, rawlisp.Mapping(cachedHalf, etr.IP))
	etr.Data.Receive()
}

func TestAPeersSpaceIsExplainedWithoutAskingThePeer(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA()+rig.PeerEast)
	root, itr, etr, peer := r.Root(), r.Router(2), r.Router(3), r.Router(9)
	explain := "explain --from " + itr.IP + " --to "
	op.Run(0, explain+"203.0.113.7", "would wait for a lookup", "Held until peer east answers")
	root.Want(200, "GET", "/explain?to=203.0.113.7&from="+itr.IP, "", `"relayed":false`, `"held":true`, `"peer":"east"`)
	op.Run(0, "mapping lookup 203.0.113.7", "handed to peer east, and is not cached")
	op.Run(0, "peer list", "east nothing received never 0 0 0 "+peer.IP+":4342")
	udptest.WantNothing(peer.Control)

	learnFromPeer(itr, etr, peer)
	op.Run(0, explain+"203.0.113.8", cachedHalf+" is cached from the peer east", "Relayed to "+etr.IP)
	op.Run(0, "mapping lookup 203.0.113.8", "whose answer is cached", cachedHalf, etr.IP)
	op.Run(0, "peer show east", "State: answering", "Lookups: 1 (failed 0", cachedHalf, etr.IP)
	op.Run(0, "status", "Peers: 1 (cached mappings 1, referrals 0)", "east answering")
	op.Run(5, "peer show west", `no peer "west"`)
	r.WaitMetric(`lispms_peer_cached_mappings{peer="east"}`, 1)

	peer.Control.Drain()
	itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket("203.0.113.200"))
	rig.AnswerAsPeer(peer, rawlisp.Negative("203.0.113.128/25", 15))
	r.WaitMetric(`lispms_peer_cached_mappings{peer="east"}`, 2)
	op.Run(8, explain+"203.0.113.200", "the peer east has answered that 203.0.113.128/25 has no locators")
	if got := apitest.List[apitypes.CachedMapping](root, "/peers/east/mappings?limit=1"); len(got) != 2 || got[0].EID != cachedHalf || got[1].Action == "" {
		t.Errorf("the cache is %+v", got)
	}
}

func TestFlushEmptiesThePeersCacheAndIsAudited(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA()+rig.PeerEast)
	learnFromPeer(r.Router(2), r.Router(3), r.Router(9))
	op.Run(5, "peer flush west", `no peer "west"`)
	r.Root().Want(422, "POST", "/peer-flushes", `{"eid":"x"}`, "body.eid")
	op.Run(0, "peer flush --eid 203.0.113.7 --instance 7", "mappings 0")
	op.Run(0, "peer flush east --eid 203.0.113.7", "mappings 1")
	op.Run(0, "mapping lookup 203.0.113.7", "is not cached")
	op.Run(0, "peer flush", "mappings 0")
	op.Run(0, "audit", "flush peer east: what overlaps 203.0.113.7/32", "flush peer: all that is cached")
	r.WaitMetric(`lispms_peer_flushed_mappings_total{peer="east"}`, 1)
}

func TestASilentPeerShows(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA()+rig.PeerEast)
	itr := r.Router(2)
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	check.Eventually(t, "a held packet", func() bool {
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		return apitest.Read[apitypes.Status](r.Root(), "/status").Peering.HeldPackets > 0
	})
	r.WaitMetric(`lispms_peer_lookup_failures_total{peer="east"}`, 1)
	r.WaitMetric("lispms_held_packets", 0)
	op.Run(0, "status", "1 NOT ANSWERING", "east not answering never", "peer_unavailable")
}

func TestAnAnswerThatIsNotBelievedIsCountedAsADrop(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA()+rig.PeerEast)
	r.Drops("control", "peer_overclaim", func() {
		peer := r.Router(9)
		r.Router(2).Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		rig.AnswerAsPeer(peer, rawlisp.Mapping("10.0.0.0/8", peer.IP))
	})
	op.Run(0, "status", "1 control another provider's answer is not about")
}

func TestReferralsShow(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA()+strings.Replace(rig.PeerEast, "resolvers", "ddt_roots", 1))
	itr, ddtRoot := r.Router(2), r.Router(9)
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	nonce, _ := rawlisp.ECMNonceAndPort(ddtRoot.Control.ReceiveFrom(itr.Resolver))
	// RFC 8111 §6.4: a Map-Referral has type 6, and a record with action 0 refers to a node.
	ddtRoot.Control.Send(itr.Resolver, append(append(rawlisp.Uint32(6<<28|1), rawlisp.Uint64(nonce)...), rawlisp.Mapping(cachedHalf, r.IP(10)).Bytes()...))
	r.WaitMetric(`lispms_peer_referrals_total{peer="east"}`, 1)
	op.Run(0, "peer show east", "DDT roots: "+ddtRoot.IP, "Cached referrals", cachedHalf, "node-referral "+r.IP(10))
}

func TestDigNamesThePeer(t *testing.T) {
	listeners, _, _ := strings.Cut(rig.DNSListeners, "\n")
	r := rig.New(t, listeners+rig.PeerEast+rig.LeafA()+`dns: {zone: lisp.test, txt_networks: "@7"}`)
	const query = "-b @7 203.0.113.7.eid.lisp.test TXT"
	r.Dig(query, "instance=0 peer=east cached=false")
	learnFromPeer(r.Router(2), r.Router(3), r.Router(9))
	r.Dig(query, "eid="+cachedHalf, "peer=east cached=true", "rloc=@3")
}

func TestSubscriptionSettingsByCommand(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	const id = "000102030405060708090a0b0c0d0e0f"
	op.Run(2, "subscriber add leaf-a --rloc 192.0.2.2 --max-subscriptions 5", "need --pubsub")
	first := program.PrintedJSON[apitypes.Subscriber](op, "subscriber add leaf-a --rloc 192.0.2.2 --pubsub --xtr-id "+id).PubSub.Keys[0].Secret
	if kept := program.PrintedJSON[apitypes.Subscriber](op, "subscriber set leaf-a --pubsub --max-subscriptions 5").PubSub; len(first) != 40 || kept.Keys[0].Secret != "" {
		t.Errorf("the key has %d characters, and then the settings are %+v", len(first), kept)
	}
	op.Run(0, "subscriber show leaf-a", "May subscribe: yes", id, "Max subscriptions: 5")
	printed := strings.Fields(op.Run(0, "subscriber set leaf-a --new-pubsub-key", "will not tell").Stdout.String())
	if second := printed[len(printed)-1]; len(second) != 40 || second == string(first) || strings.Contains(r.Root().Call("GET", "/subscribers/leaf-a", "").Body, second) {
		t.Error("the new key is missing, is the old one, or can be read")
	}
	op.Run(0, "subscription list leaf-a", "No router has subscribed")
	op.Run(5, "subscription list nobody", "no subscriber")
	op.Run(0, "subscriber set leaf-a --pubsub=false")
	op.Run(0, "subscriber show leaf-a", "May subscribe: no")
	op.Run(0, "site add leaf-b --prefix 203.0.113.0/24 --no-subscriptions")
	op.Run(0, "site show leaf-b", "Subscriptions: refused")
}

func TestSubscriptionsShow(t *testing.T) {
	r, op := rig.NewOperator(t, rig.SubscribingLeafA()+
		`mappings: [{eid: 10.1.0.0/16, locators: [{rloc: "@3"}]}, {eid: 10.2.0.0/16, locators: [{rloc: "@3"}]}]`)
	itr := r.Router(2)
	for n, eid := range []string{"10.1.0.0/16", "10.2.0.0/16"} {
		itr.SubscribeTo(eid, rig.FreshNonce(), itr.IP)
		r.WaitMetric("lispms_subscriptions", n+1)
	}
	op.Run(0, "subscription list", "leaf-a 10.1.0.0/16 000000000000feed0000000000000001", "10.2.0.0/16", itr.IP)
	op.Run(0, "status", "Subscriptions: 2")
	if got := apitest.List[apitypes.Subscription](r.Root(), "/subscriptions?limit=1&subscriber=leaf-a"); len(got) != 2 || got[0].EID == got[1].EID {
		t.Errorf("the pages hold %+v", got)
	}
}

func TestConsoleShowsPeersAndSubscriptions(t *testing.T) {
	r, b, token := browser.AtConsole(t, http.StatusUnprocessableEntity)
	b.SignIn(token)
	b.Visit("/peers")
	b.Sees("main", "No peers")
	b.Visit("/subscriptions")
	b.Sees("main", "No subscriptions")
	b.Visit("/new-subscriber")
	b.Enter("Name", "leaf-a")
	b.Enter("Locators", r.IP(2))
	b.Text("document.querySelector('[name=subscribes]').click()")
	b.Enter("Most subscriptions", "77")
	b.Photograph("subscriber-form")
	b.Press("Add the subscriber")
	b.Sees(".secret", "shown only once")
	b.Sees(".facts", "77")
	secret := b.Text("document.querySelector('.secret pre').innerText")
	b.Press("Edit")
	b.Enter("Most subscriptions", "78\r")
	b.Sees(".facts", "78")
	b.Lacks(secret)
	b.Press("Replace the key")
	b.Press("Replace the key")
	b.Sees(".secret", "shown only once")
	b.Lacks(secret)

	r.Reload(r.Expand(rig.OnLoopback+rig.PeerEast), "ok")
	explain := "/explain?to=203.0.113.7&from=" + r.IP(2)
	b.Visit(explain)
	b.Sees(".notice", "wait for an answer from the peer east")
	b.Visit("/mappings/203.0.113.7")
	b.Sees(".notice", "would wait for a lookup")
	itr := r.Router(2)
	learnFromPeer(itr, r.Router(3), r.Router(9))
	b.Visit(explain)
	b.Sees(".path", cachedHalf)
	b.Visit("/peers")
	b.Sees("td", "Answering")
	b.Photograph("peers")
	b.Press("east")
	b.Sees("td", cachedHalf)
	b.Photograph("peer")
	b.Press("Flush the cache")
	b.Press("Flush")
	b.Sees("body", "Flushed 1 mapping")
	r.WaitMetric(`lispms_peer_cached_mappings{peer="east"}`, 0)

	itr.SubscribeTo("10.0.0.1/32", rig.FreshNonce(), itr.IP)
	b.Visit("/subscriptions?subscriber=leaf-a")
	b.Sees("td", "000000000000feed0000000000000001")
	b.Photograph("subscriptions")
}
