package peering

import (
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

func TestPacketsWaitForOneLookupAndLeaveInOrder(t *testing.T) {
	g := newRig(t, false)
	asked := g.want(g.packet(2, "10.1.0.1", 1), "ask 100")
	g.want(g.packet(2, "10.1.0.1", 2), "")
	g.want(g.request(7, "10.1.0.1"), "")
	g.want(g.reply(asked, record("10.1.0.0/24", 10, 60)), "packet 1 to 60; 10.1.0.0/24 (1, 10m) to 2; packet 2 to 60; 10.1.0.0/24 (1, 10m) to 7")
	g.wait(4 * time.Minute)
	g.want(g.packet(3, "10.1.0.2", 3), "packet 3 to 60; 10.1.0.0/24 (1, 6m) to 3; ask 100")
	g.wait(6 * time.Minute)
	g.want(g.packet(3, "10.1.0.2", 4), "ask 100")
}

func TestNoPacketOvertakesOneThatWaited(t *testing.T) {
	g := newRig(t, false)
	asked := g.packet(2, "10.1.0.1", 1)
	var unsent, worker lisp.Batch
	g.Hear(&lisp.Datagram{Payload: (&lisp.MapReply{Nonce: g.nonce(asked), Records: []lisp.Record{record("10.1.0.0/24", 10, 60)}}).AppendTo(nil), Remote: at(50, 1)})
	g.step(<-g.queue.jobs, g.now, &unsent)
	g.data.Handle(packetFrom(2, "10.1.0.1", 2), g.now, &worker)
	g.want(worker.Datagrams, "")
	g.want(g.drain(&unsent), "packet 1 to 60; 10.1.0.0/24 (1, 10m) to 2; packet 2 to 60")
}

func TestNegativeAndUncacheableAnswers(t *testing.T) {
	g := newRig(t, false)
	g.want(g.reply(g.packet(2, "10.1.0.1", 1), record("10.1.0.0/16", 1)), "10.1.0.0/16 (0, 1m) to 2")
	g.want(g.packet(2, "10.1.0.2", 2), "10.1.0.0/16 (0, 1m) to 2")
	g.wantDrops(authz.NoMapping, 2)
	g.want(g.reply(g.packet(2, "10.2.0.1", 3), record("10.2.0.0/16", 0, 60)), "packet 3 to 60; 10.2.0.0/16 (1, 0m) to 2")
	g.want(g.packet(2, "10.2.0.1", 4), "ask 100")
}

func TestLocalSitesWinAndNoAnswerCrossesABorder(t *testing.T) {
	g := newRig(t, false)
	g.want(g.request(7, "10.9.0.1"), "10.9.0.0/16 (0, 1m) to 7")
	g.want(g.request(7, "11.0.0.1"), "11.0.0.0/8 (0, 15m) to 7")
	asked := g.request(7, "10.200.0.1")
	g.want(g.reply(asked, record("11.0.0.0/8", 10, 66)), "")
	g.wantDrops(authz.PeerOverclaim, 1)
	g.want(g.reply(asked, record("0.0.0.0/0", 1<<30, 60), record("10.64.0.0/16", 10, 61), record("11.0.0.0/8", 10, 66)), "10.128.0.0/9 (1, 1440m) to 7")
	g.want(g.request(7, "10.8.0.1"), "10.8.0.0/16 (1, 1440m) to 7")
	g.want(g.packet(2, "10.64.0.1", 1), "packet 1 to 61; 10.64.0.0/16 (1, 10m) to 2")
	g.want(g.packet(2, "10.9.0.1", 2), "10.9.0.0/16 (0, 1m) to 2")
	g.want(g.packet(2, "11.0.0.1", 3), "11.0.0.0/8 (0, 15m) to 2")
}

func TestAnswerNeedsOurNonce(t *testing.T) {
	g := newRig(t, false)
	nonce := g.nonce(g.packet(2, "10.1.0.1", 1))
	for _, wrong := range []uint64{nonce ^ 1, nonce ^ 1<<40} {
		g.want(g.message(100, (&lisp.MapReply{Nonce: wrong, Records: []lisp.Record{record("10.1.0.0/24", 10, 66)}}).AppendTo(nil)), "")
	}
	g.wantDrops(authz.UnexpectedMessage, 2)
}

func TestFailoverIsRememberedAndSilenceHeldDown(t *testing.T) {
	g := newRig(t, false)
	g.packet(2, "10.1.0.1", 1)
	g.reply(g.want(g.wait(retryInterval), "ask 101"), record("10.1.0.0/24", 10, 60))
	g.want(g.packet(2, "10.2.0.1", 2), "ask 101")
	g.want(g.wait(lookupTimeout), "ask 100; ask 101; ask 100; ask 101; ask 100")
	g.want(g.request(7, "10.2.0.1"), "")
	g.wantDrops(authz.PeerUnavailable, 2)
	g.wait(holdDown)
	g.want(g.request(7, "10.2.0.1"), "ask 101")
	g.want(g.request(100, "10.3.0.1"), "")
	g.wantDrops(authz.PeerLoop, 1)
}

func TestDeadPeerCostsBoundedRoomAndOneSubscriberOnlyItsShare(t *testing.T) {
	g := newRig(t, false)
	for i := range 3 * maxQuestions {
		g.request(byte(110+i%100), fmt.Sprintf("10.100.%d.%d", i>>8, i&255))
	}
	for range 2 * packetsPerSubscriber {
		g.packet(2, "10.1.0.1", 1)
	}
	if s := g.Stats(); s.HeldRequests != maxLookups/2 || s.HeldPackets != packetsPerSubscriber {
		t.Errorf("held: %+v", s)
	}
	g.want(g.reply(g.packet(3, "10.2.0.1", 2), record("10.2.0.0/24", 10, 60)), "packet 2 to 60; 10.2.0.0/24 (1, 10m) to 3")
	g.wait(lookupTimeout + holdDown)
	if s := g.Stats(); s.HeldRequests+s.HeldPackets+s.HeldBytes+len(g.byNonce)+len(g.peers[0].lookups) != 0 {
		t.Errorf("left over: %+v", s)
	}
}

func TestWalkFollowsReferralsAndRemembersThem(t *testing.T) {
	g := newRig(t, true)
	asked := g.want(g.refer(g.packet(2, "10.1.0.1", 1), lisp.NodeReferral, "10.0.0.0/12", 110), "ask 110")
	asked = g.want(g.refer(asked, lisp.MapServerReferral, "10.1.0.0/16", 120, 121), "ask 120")
	asked = g.want(g.refer(asked, lisp.NotRegistered, "10.1.0.0/24"), "ask 121")
	g.want(g.refer(asked, lisp.MapServerAck, "10.1.0.0/24", 121), "")
	g.want(g.reply(asked, record("10.1.0.0/24", 10, 60)), "packet 1 to 60; 10.1.0.0/24 (1, 10m) to 2")
	g.refer(asked, lisp.MapServerAck, "10.1.0.0/24", 121)
	g.wantDrops(authz.UnexpectedMessage, 0)

	asked = g.want(g.request(7, "10.1.1.1"), "ask 120")
	g.want(g.refer(g.refer(asked, lisp.NotRegistered, "10.1.1.0/24"), lisp.NotRegistered, "10.1.1.0/24"), "10.1.1.0/24 (0, 1m) to 7")
	asked = g.want(g.request(7, "10.2.0.1"), "ask 110")
	g.want(g.refer(asked, lisp.DelegationHole, "10.2.0.0/15"), "10.2.0.0/15 (0, 15m) to 7")
	// A Map-Server speaks only for what was delegated to it.
	g.reply(g.request(7, "10.1.2.1"), record("10.0.0.0/8", 10, 66))
	g.want(g.request(7, "10.200.0.1"), "ask 100")
}

func TestWalkSurvivesStaleReferralsAndLoops(t *testing.T) {
	g := newRig(t, true)
	g.reply(g.refer(g.request(7, "10.1.0.1"), lisp.MapServerReferral, "10.1.0.0/16", 120), record("10.1.0.0/24", 10, 60))
	asked := g.want(g.refer(g.request(7, "10.1.1.1"), lisp.NotAuthoritative, "10.1.1.1/32"), "ask 100")
	asked = g.want(g.refer(asked, lisp.NodeReferral, "10.1.0.0/16", 110), "ask 110")
	g.want(g.refer(asked, lisp.NodeReferral, "10.1.0.0/16", 100), "")
	g.wantDrops(authz.PeerUnavailable, 1)

	g.want(g.request(7, "10.1.2.1"), "ask 110")
	g.wait(lookupTimeout)
	g.want(g.request(7, "10.1.3.1"), "ask 100")
}

func TestCachedPacketDoesNotAllocate(t *testing.T) {
	g := newRig(t, false)
	g.reply(g.packet(2, "10.1.0.1", 1), record("10.1.0.0/24", 10, 60))
	var out lisp.Batch
	in := packetFrom(2, "10.1.0.1", 1)
	if n := testing.AllocsPerRun(20, func() {
		out.Reset()
		g.data.Handle(in, g.now, &out)
	}); n != 0 || len(out.Datagrams) != 1 {
		t.Errorf("%v allocations for %d datagrams", n, len(out.Datagrams))
	}
}

func FuzzPeersAnswer(f *testing.F) {
	r := record("10.1.0.0/24", 10, 60)
	f.Add((&lisp.MapReply{Records: []lisp.Record{r}}).AppendTo(nil))
	f.Add((&lisp.MapReferral{Referrals: []lisp.Referral{{EID: r.EID, TTL: 5, Nodes: r.Locators}}}).AppendTo(nil))
	g := newRig(f, true)
	peers := []Peer{g.peers[0].Peer}
	f.Fuzz(func(t *testing.T, answer []byte) {
		g.t, answer = t, append([]byte(nil), answer...)
		g.SetPeers(nil)
		g.SetPeers(peers)
		if nonce := g.nonce(g.packet(2, "10.1.0.1", 1)); len(answer) >= 12 {
			binary.BigEndian.PutUint64(answer[4:], nonce)
		}
		g.message(100, answer)
		g.Mappings("other", lisp.EID{}, g.now, func(r lisp.Record, _ time.Time) bool {
			if !peers[0].Prefixes[0].Contains(r.EID) {
				t.Errorf("%v was cached", r.EID)
			}
			return true
		})
		if g.wait(lookupTimeout); g.Stats().HeldPackets != 0 {
			t.Error("the packet is still held")
		}
	})
}
