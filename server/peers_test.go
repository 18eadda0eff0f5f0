package server

import (
	"bytes"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// cachingPeers has router 3 for everything, and gives Ask a fixed result.
type cachingPeers struct {
	Peers
	result authz.Reason
	asked  int
}

func (*cachingPeers) Cached(_ lisp.EID, record *lisp.Record, _ time.Time) bool {
	record.TTL = 30
	record.Locators = lisp.NewLocators(lisp.Locator{Addr: router(3).Addr(), Reachable: true})
	return true
}

func (p *cachingPeers) Ask(Question) authz.Reason {
	p.asked++
	return p.result
}

func TestPeersCachedAnswerIsSentUnlessItIsDoubted(t *testing.T) {
	for _, c := range []struct {
		solicited bool
		result    authz.Reason
		asked     int
		ttl       string // empty for no answer yet
	}{
		{false, authz.Allowed, 0, "0000001e"},
		{true, authz.Allowed, 1, ""},
		{true, authz.PeerQueueFull, 1, "00000001"},
	} {
		b := newBench(t)
		peers := &cachingPeers{result: c.result}
		b.cfg.Peers = peers
		b.mustUpdate(func(tx *mapdb.Tx) error {
			tx.SetForeign([]lisp.EID{lisp.MustParseEID("11.0.0.0/8")})
			return nil
		})
		var ttl []byte
		sent := b.handle(changedRequest(func(m *lisp.MapRequest) {
			m.Queries[0].EID = lisp.MustParseEID("11.0.0.1")
			m.Solicited = c.solicited
		}))
		if len(sent) > 0 && bytes.HasSuffix(sent[0].Payload, unhex(rlocHex)) {
			ttl = sent[0].Payload[12:16]
		}
		if !bytes.Equal(ttl, unhex(c.ttl)) || peers.asked != c.asked || b.Stats().PositiveReplies != uint64(len(sent)) {
			t.Errorf("%+v: asked %d times, sent %v", c, peers.asked, sent)
		}
		b.wantDrops(nil)
	}
}
