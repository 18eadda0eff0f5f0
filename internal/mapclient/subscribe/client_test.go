package subscribe

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

var (
	prefix  = lisp.MustParseEID("10.0.0.0/8")
	serverA = netip.MustParseAddrPort("192.0.2.10:4342")
	serverB = netip.MustParseAddrPort("192.0.2.11:4342")
)

// rig is a Client that wants one prefix, with a clock.
type rig struct {
	*Client
	t   *testing.T
	now time.Time
}

type request struct {
	second int
	to     netip.AddrPort
	nonce  uint64
}

func newRig(t *testing.T, servers ...netip.AddrPort) *rig {
	g := &rig{t: t, now: time.Unix(1_800_000_000, 0)}
	g.Client = New(Config{
		Source: func(netip.AddrPort) (netip.AddrPort, lisp.Identity, bool) {
			return netip.MustParseAddrPort("192.0.2.1:4342"), lisp.Identity{}, true
		},
		Keep: func(lisp.EID) bool { return true },
	})
	g.Configure(Key{Secret: []byte("right")}, servers, g.now)
	g.Want(prefix)
	return g
}

// run ticks once a second, and returns the requests that were sent.
func (g *rig) run(seconds int) (sent []request) {
	for second := range seconds {
		var out lisp.Batch
		g.Tick(g.now, &out)
		for _, d := range out.Datagrams {
			var ecm lisp.ECM
			var m lisp.MapRequest
			if ecm.Decode(d.Payload) != nil || m.Decode(ecm.Message) != nil {
				g.t.Fatalf("not a request: %x", d.Payload)
			}
			sent = append(sent, request{second, d.Remote, m.Nonce})
		}
		g.now = g.now.Add(time.Second)
	}
	return sent
}

func (g *rig) notify(nonce uint64, secret string) Event {
	var m lisp.MapNotify
	m.Nonce = nonce
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}
	m.Records = []lisp.Record{{EID: prefix, TTL: 60}}
	d := lisp.Datagram{Payload: m.AppendTo(nil)}
	new(lisp.Signer).Sign(d.Payload, &m.SignedBody, []byte(secret))
	if err := m.Decode(d.Payload); err != nil {
		g.t.Fatal(err)
	}
	return g.TakeNotify(&m, &d, g.now, new(lisp.Batch))
}

func TestRetriesBackOffUnderRisingNonces(t *testing.T) {
	var seconds []int
	var previous uint64
	for _, r := range newRig(t, serverA).run(20) {
		if r.nonce <= previous {
			t.Errorf("nonce %#x follows %#x", r.nonce, previous)
		}
		previous = r.nonce
		seconds = append(seconds, r.second)
	}
	if want := []int{0, 1, 2, 4, 8, 16}; !slices.Equal(seconds, want) {
		t.Errorf("sent at seconds %v, not %v", seconds, want)
	}
}

func TestThirdTryGoesToTheNextServer(t *testing.T) {
	var servers []netip.AddrPort
	for _, r := range newRig(t, serverA, serverB).run(3) {
		servers = append(servers, r.to)
	}
	if want := []netip.AddrPort{serverA, serverA, serverB}; !slices.Equal(servers, want) {
		t.Errorf("asked %v, not %v", servers, want)
	}
}

func TestMapNotifiesAreJudgedByKeyAndNonce(t *testing.T) {
	g := newRig(t, serverA)
	nonce := g.run(1)[0].nonce
	for _, step := range []struct {
		name   string
		nonce  uint64
		secret string
		kind   Kind
		missed bool
	}{
		{"a stranger's", 1, "wrong", Unrelated, false},
		{"forged", nonce, "wrong", WrongKey, false},
		{"the confirmation", nonce, "right", Confirmed, false},
		{"its retransmission", nonce, "right", Handled, false},
		{"a publication", nonce + 1, "right", Published, false},
		{"one after a gap", nonce + 3, "right", Published, true},
		{"the late one", nonce + 2, "right", Replayed, false},
	} {
		event := g.notify(step.nonce, step.secret)
		if event.Kind != step.kind || event.Missed != step.missed {
			t.Errorf("%s: %+v", step.name, event)
		}
	}
	if sent := g.run(1); len(sent) != 1 {
		t.Errorf("%d requests after a gap, not one", len(sent))
	}
}
