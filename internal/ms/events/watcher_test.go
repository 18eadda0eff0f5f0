package events

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var rloc = netip.MustParseAddr("192.0.2.1")

// bench has the sites s0, s1 and so on of the customer acme, a clock, and a prober with one locator.
type bench struct {
	*Watcher
	t        *testing.T
	now      time.Time
	output   strings.Builder
	read     uint64
	reach    lisp.Reach
	watched  bool
	conflict string
}

func (b *bench) Reach(netip.Addr) lisp.Reach              { return b.reach }
func (b *bench) Watch(lisp.EID, lisp.Locators, time.Time) { b.watched = true }
func (b *bench) Stopped() map[netip.Addr]lisp.EID {
	if b.reach != lisp.ReachStopped {
		return nil
	}
	return map[netip.Addr]lisp.EID{rloc: host(0, 0)}
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func host(site, n int) lisp.EID {
	return lisp.MustParseEID(fmt.Sprintf("10.%d.%d.%d/32", site/256, site%256, n))
}

func newBench(t *testing.T, sites int) *bench {
	t.Parallel()
	b := &bench{t: t, now: time.Unix(1e9, 0)}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), b.now)
	b.must(err)
	t.Cleanup(func() { db.Close() })
	authority := authz.NewAuthority()
	edit := authority.Policy().Edit()
	for i := range sites {
		space := []authz.Prefix{{EID: host(i, 0).Truncate(24), MoreSpecifics: true}}
		b.must(edit.PutSite(authz.Site{Name: fmt.Sprint("s", i), Customer: "acme", MaxPrefixes: 10, Prefixes: space}))
	}
	authority.SetPolicy(edit.Commit())
	b.Watcher = &Watcher{Config: Config{
		DB: db, Authority: authority, Prober: b,
		Journal:       NewJournal(slog.New(slog.NewTextHandler(&b.output, nil))),
		Loading:       func() bool { return false },
		Conflict:      func(mapdb.Mapping) (string, string) { return b.conflict, "" },
		Subscriptions: func() map[string]int { return nil },
	}}
	b.restart()
	return b
}

func (b *bench) restart() {
	var err error
	b.Log, err = OpenLog(b.DB)
	b.must(err)
	b.Watcher, err = NewWatcher(b.Config, b.now)
	b.must(err)
}

func registration(site int, at netip.Addr) *mapdb.Registration {
	return &mapdb.Registration{
		Site: fmt.Sprint("s", site), TTL: 1, Lifetime: time.Minute,
		ETR: mapdb.ETR{Addr: at}, Locators: lisp.NewLocators(lisp.Locator{Addr: at}),
	}
}

func (b *bench) register(n int, at netip.Addr) {
	b.must(b.DB.Update(b.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(host(0, n), registration(0, at), 0)
		return err
	}))
}

func (b *bench) withdraw(n int, at netip.Addr) {
	b.must(b.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.Withdraw(host(0, n), registration(0, at))
		return nil
	}))
}

func (b *bench) pass(d time.Duration) (fresh []Event) {
	for range d / TickInterval {
		b.now = b.now.Add(TickInterval)
		b.Journal.Tick(b.now)
		b.must(b.Tick(b.now))
	}
	fresh, err := b.Log.After(b.read, Capacity)
	b.must(err)
	b.read = b.Log.Last()
	return fresh
}

// want checks the events of the next seconds, each as its type and cause.
func (b *bench) want(seconds int, want string) {
	b.t.Helper()
	var got []string
	for _, e := range b.pass(time.Duration(seconds) * time.Second) {
		got = append(got, strings.TrimSpace(string(e.Type)+" "+e.Cause))
		if e.Site != "s0" || e.Customer != "acme" {
			b.t.Errorf("not about s0 of acme: %+v", e)
		}
	}
	if strings.Join(got, ", ") != want {
		b.t.Fatalf("got %q, want %q", got, want)
	}
}

func TestFlapsAreDampedAndTheLastStateIsTold(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.want(1, "site.up")
	b.withdraw(0, rloc)
	b.want(2, "")
	b.register(0, rloc)
	b.want(10, "")
	for _, hold := range []int{2, 4, 8} {
		b.withdraw(0, rloc)
		b.want(4, "site.down withdrawn")
		b.register(0, rloc)
		b.want(hold, "")
		b.want(1, "site.up")
	}
}

func TestASiteThatIsUpBetweenTwoTicksIsTold(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.withdraw(0, rloc)
	b.want(5, "site.up, site.down withdrawn")
}

func TestARestartRepeatsNothingAndMissesNothing(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.restart()
	b.want(1, "site.up")
	b.restart()
	b.want(10, "")
	b.withdraw(0, rloc)
	b.restart()
	b.want(4, "site.down withdrawn")
}

func TestADeletedSiteKeepsItsCustomer(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.want(1, "site.up")
	edit := b.Authority.Policy().Edit()
	edit.DeleteSite("s0")
	b.Authority.SetPolicy(edit.Commit())
	b.withdraw(0, rloc)
	b.want(4, "site.down revoked")
}

func TestAQuotaHasHysteresis(t *testing.T) {
	b := newBench(t, 1)
	for n := range 8 {
		b.register(n, rloc)
	}
	b.want(5, "site.up")
	b.register(8, rloc)
	b.want(1, "quota.high")
	b.withdraw(8, rloc)
	b.want(10, "")
	b.withdraw(7, rloc)
	b.want(3, "quota.normal")
}

func TestADeadLocatorIsFollowedAcrossARestart(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.reach = lisp.ReachStopped
	b.want(5, "site.up, locator.down")
	b.reach = lisp.ReachUnknown
	b.restart()
	b.want(5, "")
	if !b.watched {
		t.Error("it is no longer probed")
	}
	b.reach = lisp.ReachAnswering
	b.want(3, "locator.up")
}

func TestAMoveIsLoggedAndAConflictIsTold(t *testing.T) {
	b := newBench(t, 1)
	b.register(0, rloc)
	b.register(0, rloc.Next())
	b.want(10, "site.up")
	if !strings.Contains(b.output.String(), `"a host has moved" eid=10.0.0.0/32 site=s0 etr=192.0.2.2 from=192.0.2.1`) {
		t.Error(b.output.String())
	}
	b.conflict = "flapping"
	b.register(0, rloc.Next().Next())
	b.want(6, "conflict.started flapping")
	b.withdraw(0, rloc)
	b.withdraw(0, rloc.Next())
	b.want(3, "conflict.ended")
}

func TestAHostThatMovesDoesNotProlongAConflict(t *testing.T) {
	b := newBench(t, 1)
	b.Conflict = func(m mapdb.Mapping) (kind, description string) {
		if m.EID() == host(0, 0) {
			return "locators", strings.Repeat("a locator and ", 10_000)
		}
		return "", ""
	}
	for n := range 2 {
		b.register(n, rloc)
		b.register(n, rloc.Next())
	}
	told := b.pass(6 * time.Second)
	if len(told) != 2 || len(told[1].Message) > 2*maxDescription {
		t.Fatalf("want site.up and a short conflict.started, got %d events", len(told))
	}
	b.withdraw(0, rloc)
	b.want(3, "conflict.ended")
}

func TestManySitesExpireWithEveryEventAndFewLines(t *testing.T) {
	const sites = 5000
	b := newBench(t, sites)
	b.must(b.DB.Update(b.now, func(tx *mapdb.Tx) (err error) {
		for i := 0; i < sites && err == nil; i++ {
			_, err = tx.Register(host(i, 0), registration(i, rloc), 0)
		}
		return err
	}))
	b.pass(70 * time.Second)
	b.output.Reset()
	for more := true; more; {
		var err error
		more, err = b.DB.Expire(b.now)
		b.must(err)
	}
	expired := map[string]bool{}
	for _, e := range b.pass(4 * time.Second) {
		if e.Type == SiteDown && e.Cause == "expired" {
			expired[e.Site] = true
		}
	}
	b.pass(lineInterval)
	logged := b.output.String()
	if len(expired) != sites || strings.Count(logged, "\n") != linesPerInterval+1 || !strings.Contains(logged, "left_out=4980") {
		t.Errorf("%d events, and the log:\n%s", len(expired), logged)
	}
}

func TestTheLogKeepsItsNewestEvents(t *testing.T) {
	b := newBench(t, 0)
	b.Log.capacity = 3
	b.must(b.Log.store(make([]Event, 5), nil, b.now))
	kept := 0
	b.must(b.Log.Backward(5, "", func(Event) bool { kept++; return true }))
	found, err := b.Log.After(0, 2)
	if err != nil || kept != 3 || len(found) != 2 || found[0].Position != 3 {
		t.Errorf("kept %d, found %+v, %v", kept, found, err)
	}
}
