package wire_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const publishedPrefix, publishedHost = "203.0.113.0/24", "203.0.113.7/32"

var pubSubKeyA = rawlisp.Signing{Secret: "secret-of-a", KeyID: 3, Algorithm: 2, MACLength: 32}

// published checks the next Map-Notify, and acknowledges it.
func published(x *rig.Router, nonce uint64, want ...rawlisp.Record) {
	x.T.Helper()
	m := rawlisp.ParseNotify(x.T, x.Control.ReceiveFrom(x.Resolver), pubSubKeyA)
	if rawlisp.WantRecords(x.T, m.Records, want...); m.Nonce != nonce {
		x.T.Fatalf("the Map-Notify has nonce %d, want %d", m.Nonce, nonce)
	}
	m.Kind = rawlisp.TypeNotifyAck
	x.Control.Send(x.Resolver, m.Signed(rawlisp.Signing{Secret: "spare-of-a", KeyID: 4, Algorithm: 2, MACLength: 32}).Bytes())
}

func TestPubSubPublishesAMoveAndAWithdrawal(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.SubscribingLeafA())
	itr, etr := r.Leaves()
	other := r.Router(4)
	itr.SubscribeTo(publishedPrefix, 100, itr.IP)
	published(itr, 100, rawlisp.Mapping(publishedPrefix, etr.IP))
	etr.Announce(publishedHost)
	published(itr, 101, rawlisp.Mapping(publishedHost, etr.IP))
	other.Announce(publishedHost)
	published(itr, 102, rawlisp.Mapping(publishedHost, other.IP))
	other.Register(rig.Registration(rawlisp.Mapping(publishedHost, other.IP).WithTTL(0)))
	published(itr, 103, rawlisp.Mapping(publishedHost, etr.IP))
	etr.Control.Drain() // of news that the host had moved
	etr.Register(rig.Registration(rawlisp.Mapping(publishedHost, etr.IP).WithTTL(0)))
	published(itr, 104, rawlisp.Record{EID: publishedHost})

	r.Drops("control", "replayed_subscription", func() { itr.SubscribeTo(publishedPrefix, 104, "") })
	itr.SubscribeTo(publishedPrefix, 105, "")
	published(itr, 105, rawlisp.Mapping(publishedPrefix, etr.IP))
	other.Announce("203.0.113.8/32")
	itr.Resolves("203.0.113.8", rawlisp.Mapping("203.0.113.8/32", other.IP))
	udptest.WantNothing(itr.Control)
}

func TestPubSubRepeatsALostPublicationAndSurvivesKill9(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.SubscribingLeafA())
	itr, etr := r.Leaves()
	itr.SubscribeTo(publishedPrefix, 100, itr.IP)
	published(itr, 100, rawlisp.Mapping(publishedPrefix, etr.IP))
	etr.Announce(publishedHost)
	if lost, again := itr.Control.Receive(), itr.Control.Receive(); !bytes.Equal(lost.Payload, again.Payload) {
		t.Fatalf("%x was repeated as %x", lost.Payload, again.Payload)
	}
	r.CrashAndRestart()
	published(itr, 102, rawlisp.Mapping(publishedHost, etr.IP).WithTTL(1))
}

func TestPubSubRefusesOrAnswersAsUsual(t *testing.T) {
	r := rig.New(t, rig.LeafB("no_subscriptions: true")+rig.SubscribingLeafA("max_subscriptions: 1"))
	itr, etr := r.Leaves()
	etr.SubscribeTo("10.0.0.1/32", 1, etr.IP)
	rawlisp.WantRecords(t, etr.Answer(etr.Control, 1), rawlisp.Record{EID: "10.0.0.1/32", Action: 5})
	itr.SubscribeTo("[7]10.0.0.1/32", 2, itr.IP)
	rawlisp.WantRecords(t, itr.Answer(itr.Control, 2), rawlisp.Record{EID: "[7]10.0.0.1/32", Action: 4})
	itr.SubscribeTo(publishedHost, 3, itr.IP)
	rawlisp.WantRecords(t, itr.Answer(itr.Control, 3), rawlisp.Mapping(publishedPrefix, etr.IP))
	itr.SubscribeTo("10.0.0.1/32", 4, itr.IP)
	published(itr, 4, rawlisp.Negative("0.0.0.0/1", 15))
	itr.SubscribeTo("10.0.0.2/32", 5, itr.IP)
	rawlisp.WantRecords(t, itr.Answer(itr.Control, 5), rawlisp.Negative("0.0.0.0/1", 15))
}

func TestPubSubKeysAreWriteOnly(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	root := r.Root()
	withKey := func(key string) string { return `{"rlocs":["` + itr.IP + `"],"pubsub":{"keys":[` + key + `]}}` }
	root.Want(422, "PUT", "/subscribers/leaf-a", withKey(`{"id":3}`), "body.pubsub.keys[0].secret")
	shown := root.Want(201, "PUT", "/subscribers/leaf-a", withKey(`{"id":3,"secret":"old-secret-of-a"}`)).Body
	shown += root.Want(200, "PUT", "/subscribers/leaf-a", withKey(`{"id":3,"label":"key-1","secret":"secret-of-a"}`)).Body
	shown += root.Want(200, "PUT", "/subscribers/leaf-a", withKey(`{"id":3,"label":"key-1"},{"id":4,"secret":"spare-of-a"}`)).Body
	shown += root.Want(200, "GET", "/subscribers", "", "key-2").Body + root.Want(200, "GET", "/audit", "", "a secret was replaced").Body
	if strings.Contains(shown, "-of-a") {
		t.Errorf("a secret is shown in %s", shown)
	}
	itr.SubscribeTo(publishedPrefix, 1, itr.IP)
	published(itr, 1, rawlisp.Mapping(publishedPrefix, etr.IP))
}

func TestPubSubPublishesWhatAnotherNodeHeard(t *testing.T) {
	_, n1, n2, _ := clusterlab.New(t, rig.LeafB()+strings.ReplaceAll(rig.SubscribingLeafA(), "@2", clusterlab.IP(2)))
	itr, etr := n1.Router(2), n2.Router(3)
	itr.SubscribeTo(publishedHost, 100, itr.IP)
	published(itr, 100, rawlisp.Negative(publishedPrefix, 15))
	etr.Announce(publishedHost)
	published(itr, 101, rawlisp.Mapping(publishedHost, etr.IP))
}
