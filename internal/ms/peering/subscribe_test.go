package peering

import (
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

var feedKey = subscribe.Key{ID: 1, Secret: []byte("example")}

func (g *rig) notify(nonce uint64, secret []byte, records ...lisp.Record) datagrams {
	m := lisp.MapNotify{SignedBody: lisp.SignedBody{Nonce: nonce, Records: records, Auth: lisp.Auth{KeyID: 1, Algorithm: lisp.HMACSHA256, Length: 32}}}
	message := m.AppendTo(nil)
	new(lisp.Signer).Sign(message, &m.SignedBody, secret)
	return g.message(100, message)
}

func (g *rig) subscribe() (nonce uint64) {
	g.t.Helper()
	p := g.peers[0].Peer
	p.Subscribe = &feedKey
	g.SetPeers([]Peer{p})
	nonce = g.nonce(g.want(g.wait(tickInterval), "ask 100"))
	g.notify(nonce, feedKey.Secret, record("10.0.0.0/16", 60, 50), record("10.0.1.0/24", 60, 51))
	return nonce
}

func (g *rig) wantTarget(address string, want byte) {
	g.t.Helper()
	if sent := g.packet(2, address, 0); len(sent) == 0 || sent[0].Remote.Addr() != at(want, 0).Addr() {
		g.t.Errorf("%s: sent %q, want it to go to %d", address, sent, want)
	}
}

func TestPeerPushesItsCache(t *testing.T) {
	g := newRig(t, false)
	nonce := g.subscribe()
	g.notify(nonce+1, feedKey.Secret, record("10.0.0.0/16", 60, 52), record("10.5.0.1/32", 60, 53), record("11.0.0.1/32", 60, 54))
	g.notify(nonce, feedKey.Secret, record("10.0.0.0/16", 60, 50))
	g.notify(nonce+2, []byte("other"), record("10.0.0.0/16", 60, 55))
	g.wantDrops(authz.ReplayedSubscription, 1)
	g.wantDrops(authz.WrongKey, 1)
	g.wantTarget("10.0.0.1", 52)
	g.wantTarget("10.0.1.1", 51)
	g.wantTarget("10.5.0.1", 53)
	if s := g.Stats().Peers[0]; s.Subscribed != 1 || s.Publications != 2 || s.CachedMappings != 3 || s.Lookups != 0 {
		t.Errorf("got %+v", s)
	}

	// A new prefix may have more-specifics, so it is looked up.
	g.reply(g.notify(nonce+2, feedKey.Secret, record("10.6.0.0/16", 60, 56)), record("10.6.0.0/16", 60, 56), record("10.6.1.0/24", 60, 57))
	g.wantTarget("10.6.1.1", 57)
	g.notify(nonce+3, feedKey.Secret, record("10.0.1.0/24", 0))
	g.wantTarget("10.0.1.1", 100)
}

func TestMissedPublicationEmptiesThePeersCache(t *testing.T) {
	g := newRig(t, false)
	g.notify(g.subscribe()+2, feedKey.Secret, record("10.5.0.1/32", 60, 53))
	g.wantTarget("10.5.0.1", 53)
	g.wantTarget("10.0.0.1", 100)
}

func TestRemovedPeerIsUnsubscribedFrom(t *testing.T) {
	g := newRig(t, false)
	g.subscribe()
	g.SetPeers(nil)
	var ecm lisp.ECM
	var m lisp.MapRequest
	if sent := g.want(g.wait(tickInterval), "ask 100"); ecm.Decode(sent[0].Payload) != nil || m.Decode(ecm.Message) != nil || m.ITRRLOCs[0].IsValid() {
		t.Fatalf("got %+v, want an unsubscription", m)
	}
	g.notify(m.Nonce, feedKey.Secret, record("10.0.0.0/8", 0))
	if g.want(g.wait(lookupTimeout), ""); len(g.feeds) != 0 {
		t.Error("the feed is still there")
	}
}
