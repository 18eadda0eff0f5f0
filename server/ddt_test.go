package server

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

func ddtRequest(eid string) lisp.Datagram {
	d := request(eid)
	d.Payload[0] |= 0x04
	return d
}

func TestReferralsFollowRFC8111WithoutAllocating(t *testing.T) {
	b, eid := newBench(t), lisp.MustParseEID
	b.handle(register(3, 10))
	b.commit()
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.AddSpace(eid("10.64.0.0/16"), "c")
		tx.SetForeign([]lisp.EID{eid("172.16.0.0/12")})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	nodes := []netip.Addr{router(8).Addr(), router(9).Addr()}
	b.SetDDT(DDT{Authoritative: []lisp.EID{eid("10.0.0.0/8")}, Delegations: []Delegation{
		{EID: eid("10.1.0.0/16"), Nodes: nodes}, {EID: eid("10.2.0.0/16"), Nodes: nodes, MapServers: true}, {EID: eid("11.0.0.0/8"), Nodes: nodes},
	}})
	for asked, want := range map[string]string{
		"203.0.113.7": "ms-ack 203.0.113.0/24 ttl=1440 A=true I=true nodes=1 sent=2",
		"10.64.0.1":   "ms-not-registered 10.64.0.0/16 ttl=1 A=true I=true nodes=1 sent=1",
		"10.1.0.1":    "node-referral 10.1.0.0/16 ttl=1440 A=true I=false nodes=2 sent=1",
		"10.2.0.1":    "ms-referral 10.2.0.0/16 ttl=1440 A=true I=false nodes=2 sent=1",
		"11.0.0.1":    "node-referral 11.0.0.0/8 ttl=1440 A=false I=false nodes=2 sent=1",
		"10.4.0.1":    "delegation-hole 10.4.0.0/14 ttl=15 A=true I=false nodes=0 sent=1",
		"10.96.0.1":   "delegation-hole 10.96.0.0/11 ttl=15 A=true I=false nodes=0 sent=1",
		"172.16.0.1":  "not-authoritative 172.16.0.1/32 ttl=0 A=false I=true nodes=0 sent=1",
	} {
		in := []lisp.Datagram{ddtRequest(asked)}
		out := b.handle(in...)
		var m lisp.MapReferral
		if len(out) == 0 || m.Decode(out[0].Payload) != nil || out[0].Remote != router(2) {
			t.Fatalf("%s: got %v", asked, out)
		}
		r := m.Referrals[0]
		if got := fmt.Sprintf("%s %s ttl=%d A=%t I=%t nodes=%d sent=%d", r.Action, r.EID, r.TTL, r.Authoritative, r.Incomplete, r.Nodes.Len(), len(out)); got != want {
			t.Errorf("%s: got %s, want %s", asked, got, want)
		}
		if n := testing.AllocsPerRun(10, func() { b.handle(in...) }); n != 0 {
			t.Errorf("%s: %v allocations", asked, n)
		}
	}
}

func TestDDTRequestReachesTheETRWithoutTheDBit(t *testing.T) {
	b := newBench(t)
	b.SetDDT(DDT{MapServers: []netip.Addr{router(1).Addr(), router(9).Addr()}})
	b.handle(register(3, 10, func(m *lisp.MapRegister) { m.ProxyReply = false }))
	b.commit()
	out := b.handle(ddtRequest("203.0.113.7"))
	var m lisp.MapReferral
	if len(out) != 2 || m.Decode(out[0].Payload) != nil || out[1].Remote != router(3) || out[1].Payload[0] != 0x80 {
		t.Fatalf("got %v", out)
	}
	if r := m.Referrals[0]; r.Incomplete || r.Nodes.Len() != 2 || b.Stats().Referrals[lisp.MapServerAck] != 1 {
		t.Errorf("got %+v and %v", r, b.Stats().Referrals)
	}
}
