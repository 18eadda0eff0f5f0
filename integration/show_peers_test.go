package integration_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/api"
)

const (
	// peerEast has its resolver at @9.
	peerEast = "\npeers: [{name: east, prefixes: [{eid: 203.0.113.0/24}], resolvers: [\"@9\"]}]\n"
	// cachedHalf is the part of its space that it answers for.
	cachedHalf = "203.0.113.0/25"
)

// answerAsPeer takes one Map-Request at the peer's resolver, and answers it.
func answerAsPeer(peer *router, answer record) {
	nonce, _ := ecmNonceAndPort(peer.control.receiveFrom(peer.resolver))
	peer.control.send(peer.resolver, message{kind: typeReply, nonce: nonce, records: []record{answer}}.bytes())
}

// learnFromPeer has a packet wait for cachedHalf, whose ETR is @3.
func learnFromPeer(itr, etr, peer *router) {
	itr.tunnel(stockHeader, firstPacket)
	answerAsPeer(peer, mapping(cachedHalf, etr.ip))
	etr.data.receive()
}

func TestAPeersSpaceIsExplainedWithoutAskingThePeer(t *testing.T) {
	r, op := newOperator(t, leafA()+peerEast)
	root, itr, etr, peer := r.root(), r.router(2), r.router(3), r.router(9)
	explain := "explain --from " + itr.ip + " --to "
	op.run(0, explain+"203.0.113.7", "would wait for a lookup", "Held until peer east answers")
	root.want(200, "GET", "/explain?to=203.0.113.7&from="+itr.ip, "", `"relayed":false`, `"held":true`, `"peer":"east"`)
	op.run(0, "mapping lookup 203.0.113.7", "handed to peer east, and is not cached")
	op.run(0, "peer list", "east nothing received never 0 0 0 "+peer.ip+":4342")
	wantNothing(peer.control)

	learnFromPeer(itr, etr, peer)
	op.run(0, explain+"203.0.113.8", cachedHalf+" is cached from the peer east", "Relayed to "+etr.ip)
	op.run(0, "mapping lookup 203.0.113.8", "whose answer is cached", cachedHalf, etr.ip)
	op.run(0, "peer show east", "State: answering", "Lookups: 1 (failed 0", cachedHalf, etr.ip)
	op.run(0, "status", "Peers: 1 (cached mappings 1, referrals 0)", "east answering")
	op.run(5, "peer show west", `no peer "west"`)
	r.waitMetric(`lispms_peer_cached_mappings{peer="east"}`, 1)

	peer.control.drain()
	itr.tunnel(stockHeader, hostPacket("203.0.113.200"))
	answerAsPeer(peer, negative("203.0.113.128/25", 15))
	r.waitMetric(`lispms_peer_cached_mappings{peer="east"}`, 2)
	op.run(8, explain+"203.0.113.200", "the peer east has answered that 203.0.113.128/25 has no locators")
	if got := apiList[api.CachedMapping](root, "/peers/east/mappings?limit=1"); len(got) != 2 || got[0].EID != cachedHalf || got[1].Action == "" {
		t.Errorf("the cache is %+v", got)
	}
}

func TestASilentPeerShows(t *testing.T) {
	r, op := newOperator(t, leafA()+peerEast)
	itr := r.router(2)
	itr.tunnel(stockHeader, firstPacket)
	eventually(t, "a held packet", func() bool {
		itr.tunnel(stockHeader, firstPacket)
		return apiRead[api.Status](r.root(), "/status").Peering.HeldPackets > 0
	})
	r.waitMetric(`lispms_peer_lookup_failures_total{peer="east"}`, 1)
	r.waitMetric("lispms_held_packets", 0)
	op.run(0, "status", "1 NOT ANSWERING", "east not answering never", "peer_unavailable")
}

func TestAnAnswerThatIsNotBelievedIsCountedAsADrop(t *testing.T) {
	r, op := newOperator(t, leafA()+peerEast)
	r.drops("control", "peer_overclaim", func() {
		peer := r.router(9)
		r.router(2).tunnel(stockHeader, firstPacket)
		answerAsPeer(peer, mapping("10.0.0.0/8", peer.ip))
	})
	op.run(0, "status", "1 control another provider's answer is not about")
}

func TestReferralsShow(t *testing.T) {
	r, op := newOperator(t, leafA()+strings.Replace(peerEast, "resolvers", "ddt_roots", 1))
	itr, ddtRoot := r.router(2), r.router(9)
	itr.tunnel(stockHeader, firstPacket)
	nonce, _ := ecmNonceAndPort(ddtRoot.control.receiveFrom(itr.resolver))
	// RFC 8111 §6.4: a Map-Referral has type 6, and a record with action 0 refers to a node.
	ddtRoot.control.send(itr.resolver, append(append(be32(6<<28|1), be64(nonce)...), mapping(cachedHalf, r.ip(10)).bytes()...))
	r.waitMetric(`lispms_peer_referrals_total{peer="east"}`, 1)
	op.run(0, "peer show east", "DDT roots: "+ddtRoot.ip, "Cached referrals", cachedHalf, "node-referral "+r.ip(10))
}

func TestDigNamesThePeer(t *testing.T) {
	listeners, _, _ := strings.Cut(dnsListeners, "\n")
	r := newRig(t, listeners+peerEast+leafA()+`dns: {zone: lisp.test, txt_networks: "@7"}`)
	const query = "-b @7 203.0.113.7.eid.lisp.test TXT"
	r.dig(query, "instance=0 peer=east cached=false")
	learnFromPeer(r.router(2), r.router(3), r.router(9))
	r.dig(query, "eid="+cachedHalf, "peer=east cached=true", "rloc=@3")
}

func TestSubscriptionSettingsByCommand(t *testing.T) {
	r, op := newOperator(t, "")
	const id = "000102030405060708090a0b0c0d0e0f"
	op.run(2, "subscriber add leaf-a --rloc 192.0.2.2 --max-subscriptions 5", "need --pubsub")
	first := printedJSON[api.Subscriber](op, "subscriber add leaf-a --rloc 192.0.2.2 --pubsub --xtr-id "+id).PubSub.Keys[0].Secret
	if kept := printedJSON[api.Subscriber](op, "subscriber set leaf-a --pubsub --max-subscriptions 5").PubSub; len(first) != 40 || kept.Keys[0].Secret != "" {
		t.Errorf("the key has %d characters, and then the settings are %+v", len(first), kept)
	}
	op.run(0, "subscriber show leaf-a", "May subscribe: yes", id, "Max subscriptions: 5")
	printed := strings.Fields(op.run(0, "subscriber set leaf-a --new-pubsub-key", "will not tell").stdout.String())
	if second := printed[len(printed)-1]; len(second) != 40 || second == string(first) || strings.Contains(r.root().call("GET", atSubscriber, "").body, second) {
		t.Error("the new key is missing, is the old one, or can be read")
	}
	op.run(0, "subscription list leaf-a", "No router has subscribed")
	op.run(5, "subscription list nobody", "no subscriber")
	op.run(0, "subscriber set leaf-a --pubsub=false")
	op.run(0, "subscriber show leaf-a", "May subscribe: no")
	op.run(0, "site add leaf-b --prefix 203.0.113.0/24 --no-subscriptions")
	op.run(0, "site show leaf-b", "Subscriptions: refused")
}

func TestSubscriptionsShow(t *testing.T) {
	r, op := newOperator(t, subscribingLeafA()+
		`mappings: [{eid: 10.1.0.0/16, locators: [{rloc: "@3"}]}, {eid: 10.2.0.0/16, locators: [{rloc: "@3"}]}]`)
	itr := r.router(2)
	for n, eid := range []string{"10.1.0.0/16", "10.2.0.0/16"} {
		itr.subscribeTo(eid, freshNonce(), itr.ip)
		r.waitMetric("lispms_subscriptions", n+1)
	}
	op.run(0, "subscription list", "leaf-a 10.1.0.0/16 000000000000feed0000000000000001", "10.2.0.0/16", itr.ip)
	op.run(0, "status", "Subscriptions: 2")
	if got := apiList[api.Subscription](r.root(), "/subscriptions?limit=1&subscriber=leaf-a"); len(got) != 2 || got[0].EID == got[1].EID {
		t.Errorf("the pages hold %+v", got)
	}
}

func TestConsoleShowsPeersAndSubscriptions(t *testing.T) {
	r, b, token := consoleRig(t, http.StatusUnprocessableEntity)
	b.signIn(token)
	b.visit("/peers")
	b.sees("main", "No peers")
	b.visit("/subscriptions")
	b.sees("main", "No subscriptions")
	b.visit("/new-subscriber")
	b.enter("Name", "leaf-a")
	b.enter("Locators", r.ip(2))
	b.text("document.querySelector('[name=subscribes]').click()")
	b.enter("Most subscriptions", "77")
	b.photograph("subscriber-form")
	b.press("Add the subscriber")
	b.sees(".secret", "shown only once")
	b.sees(".facts", "77")
	secret := b.text("document.querySelector('.secret pre').innerText")
	b.press("Edit")
	b.enter("Most subscriptions", "78\r")
	b.sees(".facts", "78")
	b.lacks(secret)
	b.press("Replace the key")
	b.press("Replace the key")
	b.sees(".secret", "shown only once")
	b.lacks(secret)

	r.reload(r.expand(onLoopback+peerEast), "ok")
	explain := "/explain?to=203.0.113.7&from=" + r.ip(2)
	b.visit(explain)
	b.sees(".notice", "wait for an answer from the peer east")
	b.visit("/mappings/203.0.113.7")
	b.sees(".notice", "would wait for a lookup")
	itr := r.router(2)
	learnFromPeer(itr, r.router(3), r.router(9))
	b.visit(explain)
	b.sees(".path", cachedHalf)
	b.visit("/peers")
	b.sees("td", "Answering")
	b.photograph("peers")
	b.press("east")
	b.sees("td", cachedHalf)
	b.photograph("peer")

	itr.subscribeTo("10.0.0.1/32", freshNonce(), itr.ip)
	b.visit("/subscriptions?subscriber=leaf-a")
	b.sees("td", "000000000000feed0000000000000001")
	b.photograph("subscriptions")
}
