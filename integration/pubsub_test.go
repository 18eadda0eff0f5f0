package integration_test

import (
	"bytes"
	"strings"
	"testing"
)

const publishedPrefix, publishedHost = "203.0.113.0/24", "203.0.113.7/32"

var pubSubKeyA = signing{secret: "secret-of-a", keyID: 3, algorithm: 2, macLength: 32}

func subscribingLeafA(options ...string) string {
	return leafA("pubsub: {" + strings.Join(append(options, "keys: [{id: 3, secret: secret-of-a}, {id: 4, secret: spare-of-a}]"), ", ") + "}")
}

func (x *router) subscribeTo(eid string, nonce uint64, itrRLOC string) {
	x.control.send(x.resolver, request{nonce: nonce, xtrID: 1, itrRLOCs: []string{itrRLOC}, eids: []string{eid}}.ecm())
}

// published checks the next Map-Notify, and acknowledges it.
func (x *router) published(nonce uint64, want ...record) {
	x.t.Helper()
	m := parseNotify(x.t, x.control.receiveFrom(x.resolver), pubSubKeyA)
	if wantRecords(x.t, m.records, want...); m.nonce != nonce {
		x.t.Fatalf("the Map-Notify has nonce %d, want %d", m.nonce, nonce)
	}
	m.kind = typeNotifyAck
	x.control.send(x.resolver, m.signed(signing{secret: "spare-of-a", keyID: 4, algorithm: 2, macLength: 32}).bytes())
}

func TestPubSubPublishesAMoveAndAWithdrawal(t *testing.T) {
	r := newRig(t, leafB()+subscribingLeafA())
	itr, etr := r.leaves()
	other := r.router(4)
	itr.subscribeTo(publishedPrefix, 100, itr.ip)
	itr.published(100, mapping(publishedPrefix, etr.ip))
	etr.announce(publishedHost)
	itr.published(101, mapping(publishedHost, etr.ip))
	other.announce(publishedHost)
	itr.published(102, mapping(publishedHost, other.ip))
	other.register(registration(mapping(publishedHost, other.ip).withTTL(0)))
	itr.published(103, mapping(publishedHost, etr.ip))
	etr.control.drain() // of news that the host had moved
	etr.register(registration(mapping(publishedHost, etr.ip).withTTL(0)))
	itr.published(104, record{eid: publishedHost})

	r.drops("control", "replayed_subscription", func() { itr.subscribeTo(publishedPrefix, 104, "") })
	itr.subscribeTo(publishedPrefix, 105, "")
	itr.published(105, mapping(publishedPrefix, etr.ip))
	other.announce("203.0.113.8/32")
	itr.resolves("203.0.113.8", mapping("203.0.113.8/32", other.ip))
	wantNothing(itr.control)
}

func TestPubSubRepeatsALostPublicationAndSurvivesKill9(t *testing.T) {
	r := newRig(t, leafB()+subscribingLeafA())
	itr, etr := r.leaves()
	itr.subscribeTo(publishedPrefix, 100, itr.ip)
	itr.published(100, mapping(publishedPrefix, etr.ip))
	etr.announce(publishedHost)
	if lost, again := itr.control.receive(), itr.control.receive(); !bytes.Equal(lost.Payload, again.Payload) {
		t.Fatalf("%x was repeated as %x", lost.Payload, again.Payload)
	}
	r.crashAndRestart()
	itr.published(102, mapping(publishedHost, etr.ip).withTTL(1))
}

func TestPubSubRefusesOrAnswersAsUsual(t *testing.T) {
	r := newRig(t, leafB("no_subscriptions: true")+subscribingLeafA("max_subscriptions: 1"))
	itr, etr := r.leaves()
	etr.subscribeTo("10.0.0.1/32", 1, etr.ip)
	wantRecords(t, etr.answer(etr.control, 1), record{eid: "10.0.0.1/32", action: 5})
	itr.subscribeTo("[7]10.0.0.1/32", 2, itr.ip)
	wantRecords(t, itr.answer(itr.control, 2), record{eid: "[7]10.0.0.1/32", action: 4})
	itr.subscribeTo(publishedHost, 3, itr.ip)
	wantRecords(t, itr.answer(itr.control, 3), mapping(publishedPrefix, etr.ip))
	itr.subscribeTo("10.0.0.1/32", 4, itr.ip)
	itr.published(4, negative("0.0.0.0/1", 15))
	itr.subscribeTo("10.0.0.2/32", 5, itr.ip)
	wantRecords(t, itr.answer(itr.control, 5), negative("0.0.0.0/1", 15))
}

func TestPubSubKeysAreWriteOnly(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	root := r.root()
	withKey := func(key string) string { return `{"rlocs":["` + itr.ip + `"],"pubsub":{"keys":[` + key + `]}}` }
	root.want(422, "PUT", atSubscriber, withKey(`{"id":3}`), "body.pubsub.keys[0].secret")
	shown := root.want(201, "PUT", atSubscriber, withKey(`{"id":3,"secret":"old-secret-of-a"}`)).body
	shown += root.want(200, "PUT", atSubscriber, withKey(`{"id":3,"label":"key-1","secret":"secret-of-a"}`)).body
	shown += root.want(200, "PUT", atSubscriber, withKey(`{"id":3,"label":"key-1"},{"id":4,"secret":"spare-of-a"}`)).body
	shown += root.want(200, "GET", "/subscribers", "", "key-2").body + root.want(200, "GET", "/audit", "", "a secret was replaced").body
	if strings.Contains(shown, "-of-a") {
		t.Errorf("a secret is shown in %s", shown)
	}
	itr.subscribeTo(publishedPrefix, 1, itr.ip)
	itr.published(1, mapping(publishedPrefix, etr.ip))
}

func TestPubSubPublishesWhatAnotherNodeHeard(t *testing.T) {
	_, n1, n2, _ := newCluster(t, leafB()+strings.ReplaceAll(subscribingLeafA(), "@2", labIP(2)))
	itr, etr := n1.router(2), n2.router(3)
	itr.subscribeTo(publishedHost, 100, itr.ip)
	itr.published(100, negative(publishedPrefix, 15))
	etr.announce(publishedHost)
	itr.published(101, mapping(publishedHost, etr.ip))
}
