package integration_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

const foreignHost = "10.1.0.7"

func peerAt(address string) string {
	return `peers: [{name: other, prefixes: [{eid: 10.0.0.0/8}], resolvers: ["` + address + "\"]}]\n"
}

// peerRig has a peer at @4, which the test plays.
func peerRig(t *testing.T) (r *rig, itr, etr, peer *router) {
	t.Helper()
	r = newRig(t, leafB()+leafA()+peerAt("@4"))
	itr, etr = r.leaves()
	return r, itr, etr, r.router(4)
}

// answerAsPeer answers the next request.
func (x *router) answerAsPeer(records ...record) {
	x.t.Helper()
	nonce, _ := ecmNonceAndPort(x.control.receive().Payload)
	reply := slices.Concat(be32(2<<28|uint32(len(records))), be64(nonce))
	for _, r := range records {
		reply = append(reply, r.bytes()...)
	}
	x.control.send(x.resolver, reply)
}

func wantLocalTraffic(itr, etr *router) {
	itr.t.Helper()
	itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
}

func TestDeadPeerCostsABoundedQueueAndFewRequests(t *testing.T) {
	const sent, held = 600, 512
	r, itr, etr, peer := peerRig(t)
	for i := range sent {
		if itr.tunnel(stockHeader, hostPacket(foreignHost)); i%50 == 0 {
			wantLocalTraffic(itr, etr)
		}
	}
	r.waitMetric(dropSeries("relay", "peer_queue_full"), sent-held)
	r.waitMetric(dropSeries("relay", "peer_unavailable"), held)
	if n := len(peer.control.drain()); n < 2 || n > 6 {
		t.Errorf("the peer got %d requests, want 2 to 6", n)
	}
	wantLocalTraffic(itr, etr)
}

func TestSlowPeerDelaysOnlyItsOwnPackets(t *testing.T) {
	_, itr, etr, peer := peerRig(t)
	packet := func(n int) []byte {
		return pcap.Frame{Src: at(hostA, 40000), Dst: at(foreignHost, 9), Payload: be16(n)}.Packet()
	}
	for n := range 20 {
		itr.tunnel(stockHeader, packet(n))
	}
	peer.control.receive() // only the repeated request is answered
	wantLocalTraffic(itr, etr)
	peer.answerAsPeer(mapping("10.1.0.0/16", peer.ip))
	for n := range 20 {
		peer.delivered(relayedIPv4, packet(n))
	}
}

func TestOverclaimingPeerGetsOnlyItsOwnSpace(t *testing.T) {
	_, itr, etr, peer := peerRig(t)
	q := itr.request(foreignHost)
	itr.control.send(itr.resolver, q.ecm())
	peer.answerAsPeer(mapping("203.0.113.0/25", peer.ip))
	peer.answerAsPeer(mapping("0.0.0.0/0", peer.ip), mapping("203.0.113.0/25", peer.ip))
	if got := itr.answer(itr.control, q.nonce); len(got) != 1 || got[0].eid != "10.0.0.0/8" {
		t.Errorf("got %+v, want 10.0.0.0/8 alone", got)
	}
	itr.resolves("11.0.0.1", negative("11.0.0.0/8", 15))
	wantLocalTraffic(itr, etr)
}

func TestProvidersThatPointAtEachOtherLetTheQuestionDie(t *testing.T) {
	r, itr, etr, _ := peerRig(t)
	r.reload(r.expand(onLoopback+leafB()+leafA()+peerAt("@5")), "ok")
	other := thisHost.serve(t, r.ip(5)+":8342", r.expand(strings.ReplaceAll(onLoopback, "@1", "@5")+peerAt("@1")))
	itr.tunnel(stockHeader, hostPacket(foreignHost))
	wantLocalTraffic(itr, etr)
	r.waitMetric(dropSeries("relay", "peer_unavailable"), 1)
	if n := other.metric(dropSeries("control", "peer_loop")); n < 1 || n > 6 || r.metric("lispms_map_requests_total") != 1 {
		t.Errorf("the other provider refused %d requests, want 1 to 6 and none sent back", n)
	}
}

func TestPeersAndDelegationsFollowSIGHUP(t *testing.T) {
	r := newRig(t, leafA())
	itr, peer := r.router(2), r.router(4)
	for _, config := range []string{peerAt("@4"), `ddt: {delegations: [{eid: 10.0.0.0/8, map_servers: ["@4"]}]}`} {
		itr.resolves(foreignHost, negative("0.0.0.0/0", 15))
		r.reload(r.expand(onLoopback+config), "ok")
		itr.resolves("11.0.0.1", negative("11.0.0.0/8", 15))
		q := itr.request(foreignHost)
		itr.control.send(itr.resolver, q.ecm())
		peer.answerAsPeer(negative("10.1.0.0/16", 1))
		wantRecords(t, itr.answer(itr.control, q.nonce), negative("10.1.0.0/16", 1))
		r.reload(r.expand(onLoopback+`ddt: {delegations: [{eid: 10.0.0.0/8}]}`), "error")
		r.reload(r.expand(onLoopback), "ok")
		peer.control.drain()
	}
}

func TestTsharkReadsOurReferrals(t *testing.T) {
	testenv.Tool(t, "tshark")
	r := newRig(t, leafB()+`ddt:
  authoritative: [{eid: 10.0.0.0/8}]
  delegations: [{eid: 10.1.0.0/16, nodes: ["@4"]}, {eid: 10.2.0.0/16, instance: 7, map_servers: ["@4"]}]`)
	itr, etr := r.router(2), r.router(3)
	etr.announce("203.0.113.0/25")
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
		q := itr.request(c[0])
		q.replyPort = replyPort
		wire := q.ecm()
		wire[0] |= 0x04
		itr.control.send(itr.resolver, wire)
		itr.control.receive()
	}
	for i, reading := range dissect(t, itr.control.seen) {
		if c := cases[i]; flawed(reading) || !strings.Contains(reading, "EID Prefix: "+c[1]) {
			t.Errorf("want no flaw and %q in frame %s", c, reading)
		}
	}
}
