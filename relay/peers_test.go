package relay

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// answeredPeers has one answer for everything.
type answeredPeers struct {
	uncachedPeers
	locators lisp.Locators
}

func (p *answeredPeers) Cached(_ lisp.EID, record *lisp.Record, _ time.Time) bool {
	record.Locators = p.locators
	record.TTL = 7
	return true
}

// foreignPacket gives 11.0.0.0/8 to peers, and returns a packet for it.
func (b *bench) foreignPacket(t *testing.T, peers Peers) lisp.Datagram {
	b.cfg.Peers = peers
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.SetForeign([]lisp.EID{lisp.MustParseEID("11.0.0.0/8")})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return lisp.Datagram{Payload: implicitRequest(1, [4]byte{11, 0, 0, 1}), Remote: itr, Plane: lisp.DataPlane}
}

func TestExplainOfAnotherProvidersEID(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	unanswered := new(uncachedPeers)
	d := b.foreignPacket(t, unanswered)
	e := b.Explain(&d, b.now)
	if !e.Held || e.Reason != authz.Allowed || e.Foreign != nil || len(unanswered.held) != 0 {
		t.Errorf("without an answer: %+v, and %d packets held", e, len(unanswered.held))
	}
	positive := lisp.NewLocators(lisp.Locator{Addr: etr.Addr(), Reachable: true})
	for _, c := range []struct {
		locators lisp.Locators
		reason   authz.Reason
		locator  netip.Addr
	}{{positive, authz.Allowed, etr.Addr()}, {reason: authz.NoMapping}} {
		b.cfg.Peers = &answeredPeers{locators: c.locators}
		e = b.Explain(&d, b.now)
		if e.Held || e.Reason != c.reason || e.Locator != c.locator || e.Foreign == nil || len(e.Reply) != 1 {
			t.Fatalf("got %+v, want %+v", e, c)
		}
		if e.Foreign.TTL != 7 || !e.Reply[0].Locators.Equal(c.locators) {
			t.Errorf("the peer's record is %+v, and the reply %+v", e.Foreign, e.Reply)
		}
	}
}

func TestPeersNegativeAnswerDropsThePacketAndIsPassedOn(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	sent := b.deliver(b.foreignPacket(t, new(answeredPeers)))
	var reply lisp.MapReply
	if len(sent) != 1 || reply.Decode(sent[0].Payload) != nil || b.Stats().Drops[authz.NoMapping] != 1 {
		t.Fatalf("sent %v, drops %v", sent, b.Stats().Drops)
	}
	r := reply.Records[0]
	if r.EID != lisp.MustParseEID("11.0.0.0/8") || r.TTL != 7 || r.Locators.Len() != 0 {
		t.Errorf("replied %+v", r)
	}
}
