package relay

import (
	"bytes"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var (
	itr = netip.MustParseAddrPort("192.0.2.2:5000")
	etr = netip.MustParseAddrPort("192.0.2.3:4341")
)

type bench struct {
	*Relay
	worker *Worker
	now    time.Time
	out    lisp.Batch
}

func newBench(t testing.TB, subscriber authz.Subscriber) *bench {
	b := &bench{now: time.Now()}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), b.now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	b.Relay = New(Config{DB: db, Authority: authz.NewAuthority()})
	b.worker = b.NewWorker()
	policy := b.cfg.Authority.Policy().Edit()
	subscriber.Name, subscriber.RLOCs = "a", []netip.Prefix{netip.PrefixFrom(itr.Addr(), 32)}
	err = db.Update(b.now, func(tx *mapdb.Tx) error {
		locators := lisp.NewLocators(lisp.Locator{Addr: etr.Addr(), Reachable: true, GPE: true})
		if _, err := tx.Register(lisp.MustParseEID("10.0.0.0/8"), &mapdb.Registration{Static: true, TTL: 10, Locators: locators}, 0); err != nil {
			return err
		}
		return policy.PutSubscriber(subscriber)
	})
	if err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(policy.Commit())
	return b
}

func implicitRequest(nonce byte, destination [4]byte) []byte {
	return ippacket.AppendUDP([]byte{0xa0, 0, 0, nonce, 0, 0, 0, 0},
		netip.MustParseAddrPort("198.51.100.1:1"), netip.AddrPortFrom(netip.AddrFrom4(destination), 2), nil)
}

func (b *bench) handle(payload []byte) (relayed, answered bool) {
	b.out.Reset()
	b.worker.Handle([]lisp.Datagram{{Payload: payload, Remote: itr, Plane: lisp.DataPlane}}, b.now, &b.out)
	for _, d := range b.out.Datagrams {
		relayed, answered = relayed || d.Plane == lisp.DataPlane, answered || d.Plane == lisp.ControlPlane
	}
	return relayed, answered
}

type step struct {
	wait              int64 // milliseconds
	nonce             byte
	relayed, answered bool
}

func (b *bench) walk(t *testing.T, steps []step) {
	t.Helper()
	for i, s := range steps {
		b.now = b.now.Add(time.Duration(s.wait) * time.Millisecond)
		if relayed, answered := b.handle(implicitRequest(s.nonce, [4]byte{10, 0, 0, 1})); relayed != s.relayed || answered != s.answered {
			t.Fatalf("packet %d: relayed %v, answered %v, want %+v", i, relayed, answered, s)
		}
	}
}

func TestNewNonceIsAnsweredAtOnceAndARepeatSparingly(t *testing.T) {
	newBench(t, authz.Subscriber{}).walk(t, []step{
		{nonce: 0, relayed: true, answered: true},
		{wait: 200, nonce: 0, relayed: true},
		{wait: 60, nonce: 0, relayed: true, answered: true},
		{nonce: 1, relayed: true, answered: true},
		{nonce: 1, relayed: true},
	})
}

func TestAssistanceEndsAndRenewsOnlyAfterAPause(t *testing.T) {
	for name, subscriber := range map[string]authz.Subscriber{"packets": {MaxPackets: 2}, "time": {MaxDuration: time.Second}} {
		// Some of the starts cross the wrap of the table's clock.
		for _, start := range []int64{0, 1<<31 - 1000, 1<<32 - 1000} {
			t.Run(name, func(t *testing.T) {
				newBench(t, subscriber).walk(t, []step{
					{wait: start, relayed: true, answered: true},
					{wait: 900, relayed: true, answered: true},
					{wait: 200},
					{wait: 2900, answered: true},
					{wait: 2900, answered: true},
					{wait: 3000, relayed: true, answered: true},
				})
			})
		}
	}
}

func TestSubscriptionExpires(t *testing.T) {
	newBench(t, authz.Subscriber{Expires: time.Now().Add(time.Hour)}).walk(t, []step{
		{relayed: true, answered: true}, {wait: 3600_000},
	})
}

func TestMoreFlowsThanTheTableHoldsAreAllServed(t *testing.T) {
	b := newBench(t, authz.Subscriber{MaxPackets: 1})
	b.flows.sets = b.flows.sets[:8]
	for n := range 1000 {
		if relayed, answered := b.handle(implicitRequest(1, [4]byte{10, 0, byte(n >> 8), byte(n)})); !relayed || !answered {
			t.Fatalf("flow %d: relayed %v, answered %v", n, relayed, answered)
		}
	}
}

func TestPacketPathDoesNotAllocate(t *testing.T) {
	b := newBench(t, authz.Subscriber{MaxPackets: 1000, PacketsPerSecond: 1000, SourceEIDs: []lisp.EID{lisp.MustParseEID("198.51.100.0/24")}})
	known, unknown := implicitRequest(1, [4]byte{10, 0, 0, 1}), implicitRequest(1, [4]byte{11, 0, 0, 1})
	payload := make([]byte, len(known))
	allocations := testing.AllocsPerRun(20, func() {
		b.now = b.now.Add(time.Second)
		b.handle(payload[:copy(payload, known)])
		b.handle(unknown)
		b.handle(unknown[:3])
	})
	if stats := b.Stats(); allocations != 0 || stats.Packets != 21 || stats.Replies != 42 {
		t.Errorf("%v allocations, %+v", allocations, stats)
	}
}

func FuzzHandle(f *testing.F) {
	b := newBench(f, authz.Subscriber{Instances: []uint32{0, 7}})
	f.Add(implicitRequest(1, [4]byte{10, 0, 0, 1}))
	f.Add(append([]byte{0xac, 1, 2, 3, 0, 0, 7, 0}, make([]byte, 14)...))
	f.Fuzz(func(t *testing.T, payload []byte) {
		drops := &b.cfg.Authority.Policy().Subscriber("a").Usage.Drops
		before := drops.Load()
		if relayed, _ := b.handle(bytes.Clone(payload)); relayed == (drops.Load() > before) {
			t.Fatal("the packet was not either relayed or counted")
		}
		for _, d := range b.out.Datagrams {
			if d.Plane == lisp.DataPlane && (d.Remote != etr || d.Payload[0]&^0x08 != 0x04 || !bytes.Equal(d.Payload[8:], payload[8:])) ||
				d.Plane == lisp.ControlPlane && (d.Remote.Addr() != itr.Addr() || new(lisp.MapReply).Decode(d.Payload) != nil) {
				t.Errorf("sent %x to %s", d.Payload, d.Remote)
			}
		}
	})
}
