package mapdb

import (
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

var prefix = lisp.MustParseEID("203.0.113.0/24")

// bench is a database with a clock of its own.
type bench struct {
	*DB
	t    testing.TB
	path string
	now  time.Time
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, path: filepath.Join(t.TempDir(), "db"), now: time.Now()}
	b.open()
	t.Cleanup(func() { b.Close() })
	return b
}

func (b *bench) open() {
	b.t.Helper()
	var err error
	if b.DB, err = Open(b.path, b.now); err != nil {
		b.t.Fatal(err)
	}
	b.file.bolt.NoSync = true // these tests do not lose power
}

func (b *bench) reopen() {
	b.t.Helper()
	b.Close()
	b.open()
}

func (b *bench) update(change func(*Tx)) {
	b.t.Helper()
	if err := b.Update(b.now, func(tx *Tx) error { change(tx); return nil }); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) offer(eid lisp.EID, r *Registration) (displaced []ETR, err error) {
	b.t.Helper()
	b.update(func(tx *Tx) { displaced, err = tx.Register(eid, r, 0) })
	return displaced, err
}

func (b *bench) register(eid lisp.EID, r *Registration) []ETR {
	b.t.Helper()
	displaced, err := b.offer(eid, r)
	if err != nil {
		b.t.Fatal(err)
	}
	return displaced
}

func (b *bench) pass(d time.Duration) {
	b.t.Helper()
	b.now = b.now.Add(d)
	for more := true; more; {
		var err error
		if more, err = b.Expire(b.now); err != nil {
			b.t.Fatal(err)
		}
	}
}

// answers checks the last bytes of prefix's locators. None means no mapping.
func (b *bench) answers(want ...int) {
	b.t.Helper()
	var got []int
	if m := b.Snapshot().Get(prefix); m.IsValid() {
		for l := range m.Locators().All() {
			got = append(got, int(l.Addr.As4()[3]))
		}
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("the locators are %v, want %v", got, want)
	}
}

func rloc(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, byte(2 + n>>8), byte(n)}) }

// from is ETR n's registration of itself and of more locators.
func from(n int, more ...int) *Registration {
	var locators []lisp.Locator
	for _, m := range append(more, n) {
		locators = append(locators, lisp.Locator{Addr: rloc(m), Priority: 1, Weight: 100, Reachable: true, Local: m == n})
	}
	return &Registration{Site: "b", ETR: ETR{Addr: rloc(n)}, Locators: lisp.NewLocators(locators...), TTL: 10, Lifetime: 3 * time.Minute, ProxyReply: true}
}

func (r *Registration) merging() *Registration               { r.Merge = true; return r }
func (r *Registration) version(v lisp.Version) *Registration { r.Version = v; return r }

func host(n int) lisp.EID {
	return lisp.AddrEID(0, netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}))
}

func TestRegistrationLivesUntilThreeMinutesAfterItsLastRefresh(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	before := b.Stats()
	for range 5 {
		b.pass(179 * time.Second)
		if !b.Snapshot().Refresh(prefix, from(1), b.now) {
			t.Fatal("an unchanged registration was not refreshed")
		}
	}
	b.pass(179 * time.Second)
	b.answers(1)
	if b.Stats() != before {
		t.Error("refreshes were written to disk")
	}
	b.pass(time.Second)
	b.answers()
	if b.Registered("b") != 0 || len(b.wheel.slots) != 0 {
		t.Errorf("%d prefixes are still counted and %d seconds in the wheel", b.Registered("b"), len(b.wheel.slots))
	}
}

func TestETRsExpireApart(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1).merging())
	b.pass(time.Minute)
	b.register(prefix, from(2).merging())
	b.answers(1, 2)
	b.pass(2 * time.Minute)
	b.answers(2)
	b.pass(time.Minute)
	b.answers()
}

func TestAnyVersionIsTakenOnceTheLiveOneHasExpired(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1, 2).version(8))
	b.register(prefix, from(2).version(9))
	if b.Snapshot().Refresh(prefix, from(1, 2).version(8), b.now) {
		t.Error("an outdated registration was refreshed")
	}
	if _, err := b.offer(prefix, from(1, 2).version(8)); !errors.Is(err, ErrStaleVersion) {
		t.Errorf("got %v, want ErrStaleVersion", err)
	}
	b.answers(2)
	b.pass(3 * time.Minute)
	b.register(prefix, from(1).version(8))
	b.answers(1)
}

func TestMergeTakesTheOwnersWordAndOnlyTheNewestVersion(t *testing.T) {
	b := newBench(t)
	down := from(1).merging().version(5)
	down.Locators = lisp.NewLocators(lisp.Locator{Addr: rloc(1), Priority: 255, Local: true})
	b.register(prefix, down)
	b.register(prefix, from(2, 1).merging().version(5))
	record := b.Snapshot().Get(prefix).Record()
	if first := slices.Collect(record.Locators.All())[0]; first.Priority != 255 || first.Local || record.Version != 5 {
		t.Errorf("the merged record has %+v and version %d", first, record.Version)
	}
	b.register(prefix, from(3).merging().version(6))
	b.answers(3)
	b.register(prefix, from(4).merging())
	b.answers(3, 4)
	if v := b.Snapshot().Get(prefix).Record().Version; v != 0 {
		t.Errorf("ETRs that disagree got version %d, want none", v)
	}
}

func TestMoveDisplacesOnceAndTheOldETRMayRetake(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	if displaced := b.register(prefix, from(2)); len(displaced) != 1 || displaced[0].Addr != rloc(1) {
		t.Fatalf("displaced %v, want the first ETR", displaced)
	}
	if displaced := b.register(prefix, from(2, 3)); len(displaced) != 0 {
		t.Errorf("displaced %v again", displaced)
	}
	b.register(prefix, from(1))
	b.answers(1)
	for n := 10; n < 50; n++ {
		b.register(prefix, from(n))
		b.answers(n)
	}
}

func TestAPrefixHasBoundedETRsAndLocators(t *testing.T) {
	b := newBench(t)
	for n := range maxETRs {
		b.register(prefix, from(n).merging())
	}
	if _, err := b.offer(prefix, from(99).merging()); !errors.Is(err, ErrTooManyETRs) {
		t.Errorf("got %v, want ErrTooManyETRs", err)
	}
	var many []int
	for n := range MaxLocatorBytes/12 - 1 {
		many = append(many, 300+n)
	}
	if _, err := b.offer(prefix, from(1, many...).merging()); !errors.Is(err, ErrTooManyLocators) {
		t.Errorf("got %v, want ErrTooManyLocators", err)
	}
	if !b.Snapshot().Refresh(prefix, from(1).merging(), b.now) {
		t.Error("a refusal left the prefix frozen")
	}
	b.register(host(1), from(1, many...))
}

func TestNewAddressAloneIsNotStored(t *testing.T) {
	b := newBench(t)
	r := from(1)
	r.ETR.HasIdentity = true
	b.register(prefix, r)
	before := b.Stats()
	r.ETR.Addr = rloc(9)
	b.register(prefix, r)
	s := b.Snapshot()
	if leases := s.Leases(s.Get(prefix)); b.Stats() != before || s.Revision() != 1 || len(leases) != 1 || leases[0].ETR != r.ETR {
		t.Errorf("stats %+v, revision %d, leases %+v", b.Stats(), s.Revision(), leases)
	}
}

func TestFailedBatchChangesNothing(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	failure := errors.New("changed my mind")
	err := b.Update(b.now, func(tx *Tx) error {
		tx.Withdraw(prefix, from(1))
		tx.Put("t", []byte("k"), []byte("v"))
		tx.OnCommit(func() { t.Error("OnCommit ran") })
		if b.Snapshot().Refresh(prefix, from(1), b.now) {
			t.Error("a refresh was taken by an entry that is being replaced")
		}
		return failure
	})
	if !errors.Is(err, failure) || !b.Snapshot().Refresh(prefix, from(1), b.now) || b.Registered("b") != 1 {
		t.Errorf("error %v, %d registered", err, b.Registered("b"))
	}
	b.reopen()
	b.answers(1)
	b.update(func(tx *Tx) {
		if row := tx.Row("t", []byte("k")); row != nil {
			t.Errorf("the row %q was stored", row)
		}
	})
}

func TestRestartKeepsEveryFieldAndCapsTheTTLUntilConfirmed(t *testing.T) {
	b := newBench(t)
	r := from(1, 2).merging().version(77)
	r.ETR = ETR{
		Addr: rloc(1), Via: netip.MustParseAddr("2001:db8::1"), HasIdentity: true, KeyPrint: 1 << 63,
		Identity: lisp.Identity{XTRID: lisp.XTRID{1, 15: 2}, SiteID: 1<<64 - 1},
		Auth:     lisp.Auth{KeyID: 200, Algorithm: lisp.HMACSHA256, Length: 32, SkipIdentity: true},
	}
	b.register(prefix, r)
	b.register(host(1), from(1))
	b.register(host(2), &Registration{Static: true, TTL: 60, Action: lisp.Drop})
	b.now = b.now.Add(24 * time.Hour)
	b.reopen()

	s := b.Snapshot()
	if got := s.Get(host(2)).Record(); s.Get(prefix).Record().TTL != 1 || got.TTL != 60 || got.Action != lisp.Drop || s.Revision() != 3 {
		t.Errorf("after a restart: %+v, %+v, revision %d", s.Get(prefix).Record(), got, s.Revision())
	}
	b.pass(2 * time.Minute)
	if !s.Refresh(prefix, r, b.now) || s.Get(prefix).Record().TTL != 10 {
		t.Error("the same registration did not confirm the stored one")
	}
	b.pass(time.Minute)
	if s = b.Snapshot(); s.Get(host(1)).IsValid() || s.Len() != 2 {
		t.Errorf("%d mappings are left, want the confirmed and the static one", s.Len())
	}
}

func TestHistoryIsBoundedAndOutlivesItsMapping(t *testing.T) {
	b := newBench(t)
	for v := range lisp.Version(40) {
		b.register(prefix, from(1).version(v+1))
	}
	b.pass(3 * time.Minute)
	b.reopen()
	b.register(prefix, from(2))
	changes, err := b.History(prefix)
	if err != nil || len(changes) != historyDepth {
		t.Fatalf("%d changes, %v", len(changes), err)
	}
	got := fmt.Sprint(changes[0].Cause, changes[0].By, changes[1].Cause, changes[1].Mapping.IsValid(), changes[2].Mapping.Record().Version, changes[15].Revision)
	if want := "registered 192.0.2.2 expired false 40 27"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	b.update(func(tx *Tx) {
		if kept := tx.log.Stats().KeyN; kept != historyDepth {
			t.Errorf("the file keeps %d revisions", kept)
		}
	})
}

func TestOldestHistoriesAreForgotten(t *testing.T) {
	b := newBench(t)
	const total = maxTombstones + 10
	b.update(func(tx *Tx) {
		r := from(1)
		for n := range total {
			if _, err := tx.Register(host(n), r, 0); err != nil {
				t.Fatal(err)
			}
		}
	})
	b.update(func(tx *Tx) { tx.Revoke(lisp.EID{}, func(lisp.EID, *Registration) bool { return false }) })
	b.pass(time.Second)
	b.reopen()
	forgotten, _ := b.History(host(9))
	kept, _ := b.History(host(10))
	if s := b.Snapshot(); len(forgotten) != 0 || len(kept) != 2 || s.Len() != 0 || s.tombstones.Len() != maxTombstones || s.Revision() != 2*total {
		t.Errorf("histories of %d and %d, %d mappings, %d tombstones, revision %d", len(forgotten), len(kept), s.Len(), s.tombstones.Len(), s.Revision())
	}
}

func TestFlappingPrefixDoesNotPushOutOtherHistories(t *testing.T) {
	b := newBench(t)
	flap := func(eid lisp.EID, times int) {
		b.update(func(tx *Tx) {
			for r := from(1); times > 0; times-- {
				if _, err := tx.Register(eid, r, 0); err != nil {
					t.Fatal(err)
				}
				tx.Withdraw(eid, r)
			}
		})
		b.pass(time.Second)
	}
	flap(host(1), 1)
	for range maxTombstones/1000 + 1 {
		flap(prefix, 1000)
	}
	if kept, _ := b.History(host(1)); len(kept) != 2 || len(b.tombstoneQueue) > 2*expiryBatch {
		t.Errorf("%d changes are kept and %d tombstones listed", len(kept), len(b.tombstoneQueue))
	}
}
