package peering

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

var eid = lisp.MustParseEID

func at(n byte, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, n}), port)
}

func record(prefix string, ttl uint32, rlocs ...byte) lisp.Record {
	var locators []lisp.Locator
	for _, n := range rlocs {
		locators = append(locators, lisp.Locator{Addr: at(n, 0).Addr(), Reachable: true, Local: true})
	}
	return lisp.Record{EID: eid(prefix), TTL: ttl, Locators: lisp.NewLocators(locators...)}
}

// rig is a provider at 192.0.2.1 with the subscribers .2 and .3, a site with
// 10.9.0.0/16, and a peer at .100 and .101 for 10.0.0.0/8.
type rig struct {
	*Resolver
	t       testing.TB
	now     time.Time
	srv     *server.Server
	rly     *relay.Relay
	control *server.Worker
	data    *relay.Worker
}

func newRig(t testing.TB, ddt bool) *rig {
	g := &rig{t: t, now: time.Now()}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), g.now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	authority := authz.NewAuthority()
	policy := authority.Policy().Edit()
	err = db.Update(g.now, func(tx *mapdb.Tx) error {
		tx.AddSpace(eid("10.9.0.0/16"), "local")
		tx.SetForeign([]lisp.EID{eid("10.0.0.0/8")})
		for _, n := range []byte{2, 3} {
			if err := policy.PutSubscriber(authz.Subscriber{Name: fmt.Sprint(n), RLOCs: []netip.Prefix{netip.PrefixFrom(at(n, 0).Addr(), 32)}}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	authority.SetPolicy(policy.Commit())
	g.Resolver = New(Config{Authority: authority, Source: func(netip.AddrPort, netip.Addr) (netip.AddrPort, bool) { return at(1, lisp.ControlPort), true }}, g.now)
	g.SetPeers([]Peer{{Name: "other", Prefixes: []lisp.EID{eid("10.0.0.0/8")}, DDT: ddt, Servers: []netip.AddrPort{at(100, lisp.ControlPort), at(101, lisp.ControlPort)}}})
	g.srv = server.New(server.Config{DB: db, Authority: authority, Peers: g.Resolver})
	g.rly = relay.New(relay.Config{DB: db, Authority: authority, Peers: g.Resolver})
	g.Attach(g.srv.NewWorker(), g.rly.NewWorker())
	g.control, g.data = g.srv.NewWorker(), g.rly.NewWorker()
	return g
}

type datagrams []lisp.Datagram

// drain does what Run would, and returns all that is sent.
func (g *rig) drain(out *lisp.Batch) (sent datagrams) {
	for len(g.queue.jobs) > 0 {
		g.step(<-g.queue.jobs, g.now, out)
	}
	for _, d := range out.Datagrams {
		d.Payload = append([]byte(nil), d.Payload...)
		sent = append(sent, d)
	}
	g.releaseDone()
	return sent
}

func (g *rig) wait(d time.Duration) (sent datagrams) {
	for ; d > 0; d -= tickInterval {
		var out lisp.Batch
		g.now = g.now.Add(tickInterval)
		g.step(nil, g.now, &out)
		sent = append(sent, g.drain(&out)...)
	}
	return sent
}

func packetFrom(itr byte, to string, mark byte) []lisp.Datagram {
	source, destination := netip.MustParseAddrPort("198.51.100.1:1"), netip.AddrPortFrom(netip.MustParseAddr(to), 2)
	return []lisp.Datagram{{Payload: ippacket.AppendUDP([]byte{0xa0, 0, 0, 7, 0, 0, 0, 0}, source, destination, []byte{mark}), Remote: at(itr, 5000), Plane: lisp.DataPlane}}
}

func (g *rig) packet(itr byte, to string, mark byte) datagrams {
	var out lisp.Batch
	g.data.Handle(packetFrom(itr, to, mark), g.now, &out)
	return g.drain(&out)
}

func (g *rig) message(from byte, payload []byte) datagrams {
	var out lisp.Batch
	g.control.Handle([]lisp.Datagram{{Payload: payload, Remote: at(from, lisp.ControlPort), Local: at(1, lisp.ControlPort)}}, g.now, &out)
	return g.drain(&out)
}

func (g *rig) request(from byte, address string) datagrams {
	return g.message(from, (&lisp.MapRequest{Nonce: 9, ITRRLOCs: []netip.Addr{at(from, 0).Addr()}, Queries: []lisp.Query{{EID: eid(address)}}}).AppendTo(nil))
}

// nonce returns that of the last of the datagrams, which must be our question.
func (g *rig) nonce(sent datagrams) uint64 {
	g.t.Helper()
	var ecm lisp.ECM
	var m lisp.MapRequest
	if len(sent) == 0 || ecm.Decode(sent[len(sent)-1].Payload) != nil || m.Decode(ecm.Message) != nil || ecm.DDT != g.peers[0].DDT {
		g.t.Fatalf("no question among %q", sent)
	}
	return m.Nonce
}

func (g *rig) reply(asked datagrams, records ...lisp.Record) datagrams {
	g.t.Helper()
	return g.message(50, (&lisp.MapReply{Nonce: g.nonce(asked), Records: records}).AppendTo(nil))
}

func (g *rig) refer(asked datagrams, action lisp.ReferralAction, prefix string, nodes ...byte) datagrams {
	g.t.Helper()
	r := record(prefix, 60, nodes...)
	m := lisp.MapReferral{Nonce: g.nonce(asked), Referrals: []lisp.Referral{{EID: r.EID, TTL: r.TTL, Nodes: r.Locators, Action: action}}}
	return g.message(asked[len(asked)-1].Remote.Addr().As4()[3], m.AppendTo(nil))
}

func (ds datagrams) String() string {
	var parts []string
	for _, d := range ds {
		var reply lisp.MapReply
		switch to := d.Remote.Addr().As4()[3]; {
		case d.Plane == lisp.DataPlane:
			parts = append(parts, fmt.Sprintf("packet %d to %d", d.Payload[len(d.Payload)-1], to))
		case reply.Decode(d.Payload) == nil:
			r := reply.Records[0]
			parts = append(parts, fmt.Sprintf("%v (%d, %dm) to %d", r.EID, r.Locators.Len(), r.TTL, to))
		default:
			parts = append(parts, fmt.Sprint("ask ", to))
		}
	}
	return strings.Join(parts, "; ")
}

func (g *rig) want(sent datagrams, want string) datagrams {
	g.t.Helper()
	if sent.String() != want {
		g.t.Fatalf("sent %q, want %q", sent, want)
	}
	return sent
}

func (g *rig) wantDrops(reason authz.Reason, want uint64) {
	g.t.Helper()
	if got := g.srv.Stats().Drops[reason] + g.rly.Stats().Drops[reason] + g.Stats().Drops[reason]; got != want {
		g.t.Errorf("%v: %d drops, want %d", reason, got, want)
	}
}
