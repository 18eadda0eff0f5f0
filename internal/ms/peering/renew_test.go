package peering

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const day = 24 * 60

// doubt sends a request with the s bit.
func (g *rig) doubt(from byte, address string) datagrams {
	request := lisp.MapRequest{
		Nonce:     9,
		Solicited: true,
		ITRRLOCs:  []netip.Addr{at(from, 0).Addr()},
		Queries:   []lisp.Query{{EID: eid(address)}},
	}
	return g.message(from, request.AppendTo(nil))
}

// wantRenewal checks that the last datagram asks for an address, with the s bit.
func (g *rig) wantRenewal(sent datagrams, address string) datagrams {
	g.t.Helper()
	var ecm lisp.ECM
	var m lisp.MapRequest
	if len(sent) == 0 || ecm.Decode(sent[len(sent)-1].Payload) != nil || m.Decode(ecm.Message) != nil {
		g.t.Fatalf("no renewal among %q", sent)
	}
	if !m.Solicited || m.Queries[0].EID != eid(address) {
		g.t.Fatalf("asked for %v with s=%v, want %s with the s bit", m.Queries[0].EID, m.Solicited, address)
	}
	return sent
}

// rigWith returns a rig that has cached the records, as the answer for 10.1.0.1.
func rigWith(t *testing.T, records ...lisp.Record) *rig {
	g := newRig(t, false)
	g.reply(g.packet(2, "10.1.0.1", 1), records...)
	return g
}

func TestDoubtGetsTheFreshAnswerWhileTheRelayUsesTheOld(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", day, 60))
	asked := g.wantRenewal(g.want(g.doubt(7, "10.1.0.9"), "ask 100"), "10.1.0.9")
	g.want(g.doubt(8, "10.1.0.9"), "")
	g.want(g.request(9, "10.1.0.9"), "10.1.0.0/24 (1, 1440m) to 9")
	g.wantTarget("10.1.0.9", 60)
	// A packet may be queued only because another destination shares its count of held packets.
	g.Hold(packetFrom(2, "10.1.0.9", 5)[0], eid("10.1.0.9"), "2")
	g.want(g.drain(new(lisp.Batch))[:1], "packet 5 to 60")

	g.want(g.reply(asked, record("10.1.0.0/24", 30, 61, 62)), "10.1.0.0/24 (2, 30m) to 7; 10.1.0.0/24 (2, 30m) to 8")
}

func TestDoubtBeyondTheRateGetsTheCachedAnswerAndIsRenewedLater(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", day, 60))
	g.reply(g.doubt(7, "10.1.0.1"), record("10.1.0.0/24", day, 60))
	for i := range 50 {
		g.want(g.doubt(8, fmt.Sprint("10.1.0.", i)), "10.1.0.0/24 (1, 1m) to 8")
	}
	g.reply(g.want(g.wait(renewalInterval), "ask 100"), record("10.1.0.0/24", day, 61))
	g.wantTarget("10.1.0.1", 61)
	g.want(g.wait(time.Minute), "")
	if s := g.Stats().Peers[0]; s.DoubtRenewals != 2 || s.UnrenewedAnswers != 50 || s.AgeRenewals != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestDeadPeerLeavesTheCacheUntilItsTTL(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", 5, 60))
	g.doubt(7, "10.1.0.1")
	g.want(g.wait(renewalWait), "ask 101; 10.1.0.0/24 (1, 1m) to 7")
	g.want(g.doubt(7, "10.1.0.1"), "10.1.0.0/24 (1, 1m) to 7")
	for range 298 {
		g.wait(time.Second)
		g.wantTarget("10.1.0.1", 60)
	}
	g.wantDrops(authz.PeerUnavailable, 0)
	if s := g.Stats().Peers[0]; s.AgeRenewals < 30 || s.AgeRenewals > 40 {
		t.Errorf("%d renewals, want one in each timeout and hold-down", s.AgeRenewals)
	}
	g.wait(2 * time.Second)
	if g.Cached(eid("10.1.0.1"), new(lisp.Record), g.now) {
		t.Error("the entry has outlived its TTL")
	}
}

func TestUseRenewsAndFindsMoreSpecifics(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", day, 60), record("10.1.0.7/32", day, 61))
	g.want(g.wait(maxAge), "")
	asked := g.wantRenewal(g.request(7, "10.1.0.2"), "10.1.0.2")
	g.reply(asked, record("10.1.0.0/24", day, 60), record("10.1.0.8/32", day, 62))
	g.wantTarget("10.1.0.8", 62)
	// The answer left 10.1.0.7 out, so it is asked for by itself.
	asked = g.want(g.packet(2, "10.1.0.7", 2), "ask 100")
	g.want(g.reply(asked, record("10.1.0.0/24", day, 60))[:1], "packet 2 to 60")
}

func TestExplainingAPacketRenewsNothing(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", day, 60))
	g.wait(maxAge)
	if g.rly.Explain(&packetFrom(2, "10.1.0.2", 2)[0], g.now).Foreign == nil {
		t.Fatal("the cached mapping is not shown")
	}
	g.want(g.wait(time.Second), "")
	g.wantRenewal(g.request(7, "10.1.0.2"), "10.1.0.2")
}

func TestDoubtKeepsItsSBitThroughAnUpgrade(t *testing.T) {
	old := newRig(t, false)
	old.doubt(7, "10.1.0.1")
	g := newRig(t, false)
	g.AskAgain(old.Waiting().Questions)
	g.wantRenewal(g.drain(new(lisp.Batch)), "10.1.0.1")
}

func TestSplitAndMergeAreFollowed(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", day, 60))
	g.want(g.reply(g.doubt(7, "10.1.0.1"), record("10.1.0.0/25", day, 61)), "10.1.0.0/25 (1, 1440m) to 7")
	g.reply(g.wantRenewal(g.packet(2, "10.1.0.200", 2), "10.1.0.200"), record("10.1.0.128/25", day, 62))
	g.wantTarget("10.1.0.1", 61)
	g.wantTarget("10.1.0.200", 62)
	g.wait(time.Second)
	g.reply(g.doubt(7, "10.1.0.1"), record("10.1.0.0/24", day, 63))
	g.wantTarget("10.1.0.1", 63)
}

func TestOnlyTheNegativeEntryOfASiteIsRenewedEachSecond(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", 1))
	g.reply(g.packet(2, "10.2.0.1", 1), record("10.2.0.0/16", 15))
	g.wait(time.Second)
	g.want(g.request(7, "10.2.0.1"), "10.2.0.0/16 (0, 15m) to 7")
	g.reply(g.wantRenewal(g.packet(2, "10.1.0.1", 2), "10.1.0.1"), record("10.1.0.0/24", day, 60))
	g.wantTarget("10.1.0.1", 60)
}

func TestUnusedNewsThatASiteIsDownIsSoonForgotten(t *testing.T) {
	g := rigWith(t, record("10.1.0.0/24", 1))
	g.wait(siteDownLife)
	asked := g.want(g.request(7, "10.1.0.1"), "ask 100")
	g.want(g.reply(asked, record("10.1.0.0/24", 30, 61)), "10.1.0.0/24 (1, 30m) to 7")
}

func TestRenewalWalksTheDDTTree(t *testing.T) {
	g := newRig(t, true)
	asked := g.refer(g.packet(2, "10.1.0.1", 1), lisp.MapServerReferral, "10.1.0.0/16", 120)
	g.reply(asked, record("10.1.0.0/24", day, 60))
	asked = g.want(g.doubt(7, "10.1.0.1"), "ask 120")
	asked = g.want(g.refer(asked, lisp.NotAuthoritative, "10.1.0.1/32"), "ask 100")
	asked = g.wantRenewal(g.refer(asked, lisp.MapServerReferral, "10.1.0.0/16", 121), "10.1.0.1")
	g.want(g.reply(asked, record("10.1.0.0/24", 30, 61)), "10.1.0.0/24 (1, 30m) to 7")
}

func TestRenewalDoesNotUndoAPublication(t *testing.T) {
	g := newRig(t, false)
	nonce := g.subscribe()
	asked := g.wantRenewal(g.doubt(7, "10.0.1.1"), "10.0.1.1")
	g.wait(tickInterval)
	g.notify(nonce+1, feedKey.Secret, record("10.0.1.0/24", 60, 52))
	g.reply(asked, record("10.0.1.0/24", 60, 51))
	g.wantTarget("10.0.1.1", 52)
	g.wantRenewal(g.wait(tickInterval), "10.0.1.1")
}

func TestFloodOfDoubtsIsBoundedAndAlwaysAnswered(t *testing.T) {
	const entries = 2 * renewalsPerSecond
	g := newRig(t, false)
	address := func(i int) string { return fmt.Sprintf("10.1.%d.%d", i>>8, i&255) }
	for i := range entries {
		g.reply(g.packet(2, address(i), 1), record(address(i), day, 60))
	}
	g.wait(maxAge - tickInterval)
	for i := range entries {
		// The first sender passes its limit of waiting requests.
		g.doubt(byte(110+i/(questionsPerSender+10)), address(i))
	}
	if s := g.Stats().Peers[0]; s.DoubtRenewals != renewalsPerSecond {
		t.Errorf("%d renewals, want %d", s.DoubtRenewals, renewalsPerSecond)
	}
	g.wait(tickInterval)
	g.wantRenewal(g.packet(2, address(entries-1), 1), address(entries-1))
	g.want(g.packet(2, "10.2.0.1", 1), "ask 100")
	g.wait(doubtLife + lookupTimeout)
	g.wantDrops(authz.PeerQueueFull, 0)
	p := g.peers[0]
	if len(p.doubts)+len(p.lookups)+g.Stats().HeldRequests != 0 || p.running != [causes]int{} {
		t.Errorf("left over: %d doubts, %d lookups, %v running", len(p.doubts), len(p.lookups), p.running)
	}
}

func TestFlushForgetsWhatOverlaps(t *testing.T) {
	g := newRig(t, true)
	asked := g.refer(g.packet(2, "10.1.0.1", 1), lisp.MapServerReferral, "10.1.0.0/16", 120)
	g.reply(asked, record("10.1.0.0/16", day, 60), record("10.1.1.7/32", day, 61), record("10.1.2.0/24", day, 62))
	g.request(7, "10.3.0.1")
	g.wait(lookupTimeout)
	flush := func(name string, prefix lisp.EID, want Flushed) {
		t.Helper()
		if got := g.Flush(name, prefix); got != want {
			t.Errorf("%q %v: got %+v, want %+v", name, prefix, got, want)
		}
	}
	flush("another", lisp.EID{}, Flushed{})
	flush("other", eid("10.1.1.0/24"), Flushed{Mappings: 2, Referrals: 1})
	g.wantTarget("10.1.2.1", 62)
	g.wantTarget("10.1.1.7", 100)
	g.want(g.request(7, "10.3.0.1"), "")
	flush("", lisp.EID{}, Flushed{Mappings: 1})
	g.want(g.request(7, "10.3.0.1"), "ask 100")
}
