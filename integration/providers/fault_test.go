package providers_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/tshark"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const foreignHost = "10.1.0.7"

func peerAt(address string) string {
	return `peers: [{name: other, prefixes: [{eid: 10.0.0.0/8}], resolvers: ["` + address + "\"]}]\n"
}

// peerRig has a peer at @4, which the test plays.
func peerRig(t *testing.T) (r *rig.Rig, itr, etr, peer *rig.Router) {
	t.Helper()
	r = rig.New(t, rig.LeafB()+rig.LeafA()+peerAt("@4"))
	itr, etr = r.Leaves()
	return r, itr, etr, r.Router(4)
}

// answerNextRequest answers the next request.
func answerNextRequest(x *rig.Router, records ...rawlisp.Record) {
	x.T.Helper()
	nonce, _ := rawlisp.ECMNonceAndPort(x.Control.Receive().Payload)
	reply := slices.Concat(rawlisp.Uint32(2<<28|uint32(len(records))), rawlisp.Uint64(nonce))
	for _, r := range records {
		reply = append(reply, r.Bytes()...)
	}
	x.Control.Send(x.Resolver, reply)
}

func wantLocalTraffic(itr, etr *rig.Router) {
	itr.T.Helper()
	itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
}

func TestDeadPeerCostsABoundedQueueAndFewRequests(t *testing.T) {
	const sent, held = 600, 512
	r, itr, etr, peer := peerRig(t)
	for i := range sent {
		if itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket(foreignHost)); i%50 == 0 {
			wantLocalTraffic(itr, etr)
		}
	}
	r.WaitMetric(program.DropSeries("relay", "peer_queue_full"), sent-held)
	r.WaitMetric(program.DropSeries("relay", "peer_unavailable"), held)
	if n := len(peer.Control.Drain()); n < 2 || n > 6 {
		t.Errorf("the peer got %d requests, want 2 to 6", n)
	}
	wantLocalTraffic(itr, etr)
}

func TestSlowPeerDelaysOnlyItsOwnPackets(t *testing.T) {
	_, itr, etr, peer := peerRig(t)
	packet := func(n int) []byte {
		return pcap.Frame{Src: rawlisp.At(xtrlab.HostA, 40000), Dst: rawlisp.At(foreignHost, 9), Payload: rawlisp.Uint16(n)}.Packet()
	}
	for n := range 20 {
		itr.Tunnel(rawlisp.StockHeader, packet(n))
	}
	peer.Control.Receive() // only the repeated request is answered
	wantLocalTraffic(itr, etr)
	answerNextRequest(peer, rawlisp.Mapping("10.1.0.0/16", peer.IP))
	for n := range 20 {
		peer.Delivered(rawlisp.RelayedIPv4, packet(n))
	}
}

func TestOverclaimingPeerGetsOnlyItsOwnSpace(t *testing.T) {
	_, itr, etr, peer := peerRig(t)
	q := itr.Request(foreignHost)
	itr.Control.Send(itr.Resolver, q.ECM())
	answerNextRequest(peer, rawlisp.Mapping("203.0.113.0/25", peer.IP))
	answerNextRequest(peer, rawlisp.Mapping("0.0.0.0/0", peer.IP), rawlisp.Mapping("203.0.113.0/25", peer.IP))
	if got := itr.Answer(itr.Control, q.Nonce); len(got) != 1 || got[0].EID != "10.0.0.0/8" {
		t.Errorf("got %+v, want 10.0.0.0/8 alone", got)
	}
	itr.Resolves("11.0.0.1", rawlisp.Negative("11.0.0.0/8", 15))
	wantLocalTraffic(itr, etr)
}

func TestProvidersThatPointAtEachOtherLetTheQuestionDie(t *testing.T) {
	r, itr, etr, _ := peerRig(t)
	r.Reload(r.Expand(rig.OnLoopback+rig.LeafB()+rig.LeafA()+peerAt("@5")), "ok")
	other := program.ThisHost.Serve(t, r.IP(5)+":8342", r.Expand(strings.ReplaceAll(rig.OnLoopback, "@1", "@5")+peerAt("@1")))
	itr.Tunnel(rawlisp.StockHeader, rawlisp.HostPacket(foreignHost))
	wantLocalTraffic(itr, etr)
	r.WaitMetric(program.DropSeries("relay", "peer_unavailable"), 1)
	if n := other.Metric(program.DropSeries("control", "peer_loop")); n < 1 || n > 6 || r.Metric("lispms_map_requests_total") != 1 {
		t.Errorf("the other provider refused %d requests, want 1 to 6 and none sent back", n)
	}
}

func TestPeersAndDelegationsFollowSIGHUP(t *testing.T) {
	r := rig.New(t, rig.LeafA())
	itr, peer := r.Router(2), r.Router(4)
	for _, config := range []string{peerAt("@4"), `ddt: {delegations: [{eid: 10.0.0.0/8, map_servers: ["@4"]}]}`} {
		itr.Resolves(foreignHost, rawlisp.Negative("0.0.0.0/0", 15))
		r.Reload(r.Expand(rig.OnLoopback+config), "ok")
		itr.Resolves("11.0.0.1", rawlisp.Negative("11.0.0.0/8", 15))
		q := itr.Request(foreignHost)
		itr.Control.Send(itr.Resolver, q.ECM())
		answerNextRequest(peer, rawlisp.Negative("10.1.0.0/16", 1))
		rawlisp.WantRecords(t, itr.Answer(itr.Control, q.Nonce), rawlisp.Negative("10.1.0.0/16", 1))
		r.Reload(r.Expand(rig.OnLoopback+`ddt: {delegations: [{eid: 10.0.0.0/8}]}`), "error")
		r.Reload(r.Expand(rig.OnLoopback), "ok")
		peer.Control.Drain()
	}
}

func TestTsharkReadsOurReferrals(t *testing.T) {
	testenv.Tool(t, "tshark")
	r := rig.New(t, rig.LeafB()+`ddt:
  authoritative: [{eid: 10.0.0.0/8}]
  delegations: [{eid: 10.1.0.0/16, nodes: ["@4"]}, {eid: 10.2.0.0/16, instance: 7, map_servers: ["@4"]}]`)
	itr, etr := r.Router(2), r.Router(3)
	etr.Announce("203.0.113.0/25")
	cases := [][2]string{
		{"10.1.0.1", "10.1.0.0/16, TTL: 1440, Node Referral, Authoritative"},
		{"[7]10.2.0.1", "[7] 10.2.0.0/16, TTL: 1440, Map-Server Referral, Not Authoritative"},
		{"203.0.113.1", "203.0.113.0/25, TTL: 1440, Map-Server ACK (Incomplete), Authoritative"},
		{"203.0.113.200", "203.0.113.128/25, TTL: 1, Map-Server Not Registered (Incomplete), Authoritative"},
		{"10.200.0.1", "10.128.0.0/9, TTL: 15, Delegation Hole, Authoritative"},
		{"11.0.0.1", "11.0.0.1/32, TTL: 0, Not Authoritative (Incomplete), Not Authoritative"},
	}
	for _, c := range cases {
		// The Map-Reply goes to another port than the referral.
		q := itr.Request(c[0])
		q.ReplyPort = rawlisp.ReplyPort
		wire := q.ECM()
		wire[0] |= 0x04
		itr.Control.Send(itr.Resolver, wire)
		itr.Control.Receive()
	}
	for i, reading := range tshark.Dissect(t, itr.Control.Seen) {
		if c := cases[i]; tshark.Flawed(reading) || !strings.Contains(reading, "EID Prefix: "+c[1]) {
			t.Errorf("want no flaw and %q in frame %s", c, reading)
		}
	}
}
