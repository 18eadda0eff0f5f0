package probe

import (
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var (
	etrA, etrB = netip.MustParseAddr("192.0.2.3"), netip.MustParseAddr("192.0.2.4")
	via        = netip.MustParseAddr("192.0.2.1")
	first      = lisp.MustParseEID("10.1.0.0/24")
	second     = lisp.MustParseEID("10.2.0.0/24")
)

type probeSent struct {
	from, to netip.Addr
	eid      lisp.EID
}

// bench has a clock, and routers that answer unless they are dead.
type bench struct {
	*Prober
	t    *testing.T
	now  time.Time
	dead map[netip.Addr]bool
	// busy are the prefixes that have traffic.
	busy []lisp.EID
}

func newBench(t *testing.T, budget int) *bench {
	t.Parallel()
	b := &bench{t: t, now: time.Now(), dead: map[netip.Addr]bool{}}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), b.now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	source := func(_ netip.AddrPort, wanted netip.Addr) (netip.AddrPort, bool) {
		return netip.AddrPortFrom(wanted, lisp.ControlPort), true
	}
	b.Prober = New(Config{DB: db, Source: source, Budget: budget}, b.now)
	return b
}

func locatorSet(addrs ...netip.Addr) lisp.Locators {
	var locators []lisp.Locator
	for _, addr := range addrs {
		locators = append(locators, lisp.Locator{Addr: addr, Reachable: true})
	}
	return lisp.NewLocators(locators...)
}

// use maps a prefix and gives it traffic.
func (b *bench) use(eid lisp.EID, addrs ...netip.Addr) {
	r := mapdb.Registration{Site: "b", TTL: 60, Version: 7, Lifetime: time.Hour, Locators: locatorSet(addrs...)}
	r.ETR = mapdb.ETR{Addr: etrA, Via: via}
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(eid, &r, 0)
		return err
	})
	if err != nil {
		b.t.Fatal(err)
	}
	b.busy = append(b.busy, eid)
}

func (b *bench) run(span time.Duration) (sent []probeSent) {
	for range span / TickInterval {
		b.now = b.now.Add(TickInterval)
		for _, eid := range b.busy {
			b.Watch(eid, b.cfg.DB.Snapshot().Get(eid).Locators(), b.now)
		}
		var out lisp.Batch
		b.Tick(b.now, &out)
		for _, d := range out.Datagrams {
			var m lisp.MapRequest
			if err := m.Decode(d.Payload); err != nil || !m.Probe || m.ITRRLOCs[0] != d.Local.Addr() {
				b.t.Fatalf("sent %+v: %v", m, err)
			}
			sent = append(sent, probeSent{d.Local.Addr(), d.Remote.Addr(), m.Queries[0].EID})
			if b.Hear(m.Nonce^1<<40) || !b.dead[d.Remote.Addr()] && !b.Hear(m.Nonce) {
				b.t.Fatal("a wrong nonce was taken, or the right one refused")
			}
		}
	}
	return sent
}

func (b *bench) want(addr netip.Addr, want lisp.Reach) {
	b.t.Helper()
	if got := b.Reach(addr); got != want {
		b.t.Fatalf("%s is %s, want %s", addr, got, want)
	}
}

func TestLocatorStopsAtItsSecondMissAndReturnsAtItsFirstAnswer(t *testing.T) {
	b := newBench(t, 10)
	b.use(first, etrA)
	sent := b.run(3*time.Second + TickInterval)
	if !slices.Equal(sent, slices.Repeat([]probeSent{{via, etrA, first}}, 4)) {
		t.Fatalf("sent %v", sent)
	}
	b.dead[etrA] = true
	b.run(2450 * time.Millisecond)
	b.want(etrA, lisp.ReachAnswering)
	b.run(TickInterval)
	b.want(etrA, lisp.ReachStopped)
	b.dead[etrA] = false
	b.run(time.Second)
	b.want(etrA, lisp.ReachAnswering)
}

func TestLocatorThatNeverAnsweredIsMuteAndKeepsItsRBit(t *testing.T) {
	b := newBench(t, 10)
	b.dead[etrB] = true
	b.use(first, etrA, etrB)
	b.run(patience)
	b.want(etrB, lisp.ReachUnknown)
	b.run(TickInterval)
	b.want(etrB, lisp.ReachMute)
	b.run(5 * time.Second)
	b.wantReply(60, true, true)
}

func (b *bench) wantReply(ttl uint32, reachable ...bool) {
	b.t.Helper()
	records := []lisp.Record{b.cfg.DB.Snapshot().Get(first).Record(), {EID: first.First(), TTL: 60}}
	b.MarkStopped(records, new(lisp.Batch))
	var got []bool
	for l := range records[0].Locators.All() {
		got = append(got, l.Reachable)
	}
	if !slices.Equal(got, reachable) || records[0].TTL != ttl || records[1].TTL != ttl || records[0].Version != 7 {
		b.t.Fatalf("R bits %v in %+v, want %v and TTL %d", got, records, reachable, ttl)
	}
}

func TestRBitIsClearedForSomeButNeverAllAndHealsWhenIdle(t *testing.T) {
	b := newBench(t, 10)
	b.use(first, etrA, etrB)
	b.run(time.Second)
	b.dead[etrB] = true
	b.run(3 * time.Second)
	b.wantReply(1, true, false)
	b.dead[etrA] = true
	b.run(3 * time.Second)
	b.wantReply(60, true, true)

	b.dead[etrA] = false
	b.busy = nil
	b.run(forgetAfter + time.Minute)
	b.want(etrA, lisp.ReachUnknown)
	b.wantReply(1, true, false)
	if sent := b.run(time.Minute); len(sent) != 6 {
		t.Errorf("%d probes in an idle minute", len(sent))
	}
	b.dead[etrB] = false
	b.run(idleInterval + TickInterval)
	b.wantReply(60, true, true)
}

func TestProbeAsksForAnEIDThatIsStillMapped(t *testing.T) {
	b := newBench(t, 10)
	b.use(first, etrA)
	b.run(time.Second)
	b.use(second, etrA)
	b.run(2 * time.Second)
	b.use(first, etrB)
	sent := b.run(2 * time.Second)
	if slices.Contains(sent, probeSent{via, etrA, first}) || !slices.Contains(sent, probeSent{via, etrA, second}) {
		t.Errorf("sent %v", sent)
	}
	b.use(second, etrB)
	b.run(time.Second)
	b.want(etrA, lisp.ReachUnknown)
}

func TestStoppedNamesAnEIDThatIsStillMapped(t *testing.T) {
	b := newBench(t, 10)
	b.use(first, etrA)
	b.run(time.Second)
	b.dead[etrA] = true
	b.run(5 * time.Second)
	b.use(second, etrA)
	b.use(first, etrB)
	b.run(3 * time.Second)
	if got := b.Stopped(); len(got) != 1 || got[etrA] != second {
		t.Errorf("stopped: %v", got)
	}
}

func TestBudgetHoldsAndKeepsHalfForMappingsWithAChoice(t *testing.T) {
	b := newBench(t, 10)
	load := func(from byte, locators byte) {
		for n := from; n < from+10; n++ {
			addrs := []netip.Addr{netip.AddrFrom4([4]byte{100, 64, n, 1}), netip.AddrFrom4([4]byte{100, 64, n, 2})}
			b.use(lisp.AddrEID(0, netip.AddrFrom4([4]byte{10, 0, 0, n})), addrs[:locators]...)
		}
	}
	load(0, 1)
	if sent := b.run(4 * time.Second); len(sent) != 4*5 {
		t.Errorf("%d probes of only locators in 4 s", len(sent))
	}
	load(10, 2)
	if sent := b.run(4 * time.Second); len(sent) != 4*10 {
		t.Errorf("%d probes in 4 s", len(sent))
	}
	b.busy = nil
	b.run(idleAfter + 2*time.Second)
	b.use(first, etrA, etrB)
	b.run(time.Second)
	b.want(etrB, lisp.ReachAnswering)

	b.SetBudget(0)
	if sent := b.run(4 * time.Second); len(sent) != 0 {
		t.Errorf("%d probes with probing off", len(sent))
	}
	b.want(etrB, lisp.ReachUnknown)
}

func TestUnsafeAddressIsNotProbed(t *testing.T) {
	b := newBench(t, 10)
	b.use(first, netip.MustParseAddr("224.0.0.1"), netip.MustParseAddr("fe80::1"))
	if sent := b.run(2 * time.Second); len(sent) != 0 {
		t.Errorf("sent %v", sent)
	}
}

func TestPeersLocatorIsProbedWhileItIsCached(t *testing.T) {
	b := newBench(t, 10)
	cached := true
	b.cfg.Cached = func(_ lisp.EID, record *lisp.Record, _ time.Time) bool {
		record.Locators = locatorSet(etrA)
		return cached
	}
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.SetForeign([]lisp.EID{first})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	b.Watch(first.First(), locatorSet(etrA), b.now)
	b.run(time.Second)
	b.want(etrA, lisp.ReachAnswering)
	cached = false
	b.run(time.Second)
	b.want(etrA, lisp.ReachUnknown)
}

func TestWorkersAllocateNothing(t *testing.T) {
	b := &bench{Prober: New(Config{Budget: 10}, time.Now())}
	stopped := &locator{addr: etrB}
	stopped.state.Store(uint32(lisp.ReachStopped))
	b.index.Store(&index{byAddr: map[netip.Addr]*locator{etrB: stopped}})
	b.anyStopped.Store(true)
	record := lisp.Record{EID: first, TTL: 60, Locators: locatorSet(etrA, etrB)}
	records := make([]lisp.Record, 1)
	var out lisp.Batch
	allocations := testing.AllocsPerRun(10, func() {
		out.Reset()
		records[0] = record
		b.Watch(first, record.Locators, b.epoch)
		b.Offer(records, b.epoch)
		b.MarkStopped(records, &out)
	})
	if allocations != 0 || records[0].TTL != markedTTL {
		t.Errorf("%v allocations, TTL %d", allocations, records[0].TTL)
	}
}
