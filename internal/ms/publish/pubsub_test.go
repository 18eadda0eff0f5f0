package publish

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

// These tests cover what needs a clock. The wire is tested in integration/.

var itr, otherITR = netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")

type bench struct {
	*Publisher
	t     *testing.T
	clock time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newBench has a router that is subscribed to 10.0.0.0/8, with nonce 100.
func newBench(t *testing.T, limits authz.Limits) *bench {
	t.Parallel()
	return openBench(t, limits)
}

// openBench is newBench for a test that does not run in parallel.
func openBench(t *testing.T, limits authz.Limits) *bench {
	b := &bench{t: t, clock: time.Now()}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), b.clock)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	b.Publisher = &Publisher{db: db, authority: authz.NewAuthority()}
	b.configure(limits, false)
	b.restart()
	b.register(1, "10.0.0.0/8")
	b.ask("10.0.0.0/8", 100, false)
	b.acked("100 10.0.0.0/8:60")
	return b
}

func (b *bench) configure(limits authz.Limits, disabled bool) {
	e := b.authority.Policy().Edit()
	e.SetLimits(limits)
	must(b.t, e.PutSubscriber(authz.Subscriber{
		Name: "a", RLOCs: []netip.Prefix{netip.PrefixFrom(itr, 31)}, Disabled: disabled, PubSub: &authz.PubSub{Keys: []authz.Key{{Secret: authz.Secret("k")}}},
	}))
	b.authority.SetPolicy(e.Commit())
}

func (b *bench) restart() {
	p, err := Open(b.db, b.authority, b.clock)
	must(b.t, err)
	p.Attach(server.New(server.Config{DB: b.db, Authority: b.authority}).NewWorker())
	b.Publisher = p
}

func (b *bench) register(etr byte, eids ...string) {
	addr := netip.AddrFrom4([4]byte{198, 51, 100, etr})
	r := mapdb.Registration{Site: "b", TTL: 60, Lifetime: 3 * time.Minute, ETR: mapdb.ETR{Addr: addr}, Locators: lisp.NewLocators(lisp.Locator{Addr: addr})}
	must(b.t, b.db.Update(b.clock, func(tx *mapdb.Tx) (err error) {
		for _, eid := range eids {
			_, err = tx.Register(lisp.MustParseEID(eid), &r, 0)
		}
		return err
	}))
}

func (b *bench) ask(eid string, nonce uint64, unsubscribe bool) {
	b.Take(&server.SubscriptionRequest{
		Subscriber: "a", Nonce: nonce, Queries: []lisp.Query{{EID: lisp.MustParseEID(eid)}},
		ITRRLOCs: []netip.Addr{itr, otherITR}, Port: lisp.ControlPort, Unsubscribe: unsubscribe,
	})
}

// after returns what is sent once some time has passed, as "NONCE EID:TTL...", and the last message.
func (b *bench) after(wait time.Duration) (text string, m lisp.MapNotify, to netip.Addr) {
	var out lisp.Batch
	b.clock = b.clock.Add(wait)
	b.step(b.clock, &out)
	for _, d := range out.Datagrams {
		must(b.t, m.Decode(d.Payload))
		text, to = fmt.Sprint(text, " ", m.Nonce), d.Remote.Addr()
		for _, r := range m.Records {
			text += fmt.Sprintf(" %s:%d", r.EID, r.TTL)
		}
	}
	return strings.TrimSpace(text), m, to
}

func (b *bench) sends(wait time.Duration, want string) lisp.MapNotify {
	b.t.Helper()
	got, m, _ := b.after(wait)
	if got != want {
		b.t.Fatalf("sent %q, want %q", got, want)
	}
	return m
}

func (b *bench) acked(want string) {
	b.t.Helper()
	m := b.sends(0, want)
	b.Acknowledge(server.Ack{Subscriber: "a", Source: itr, Nonce: m.Nonce, EID: m.Records[0].EID})
}

func (b *bench) holds(want int) {
	b.t.Helper()
	if listed, _ := b.List([]string{"a"}, "", 10); len(listed) != want || b.Stats().Subscriptions != want {
		b.t.Fatalf("listed %d subscriptions and counted %d, want %d", len(listed), b.Stats().Subscriptions, want)
	}
}

func TestRepeatsToEachITRRLOCAndThenGivesUp(t *testing.T) {
	b := newBench(t, authz.Limits{})
	b.register(2, "10.0.0.1/32")
	b.sends(0, "101 10.0.0.1/32:60")
	seconds := map[netip.Addr][]int{}
	for second := 1; second < 108; second++ {
		if text, _, to := b.after(time.Second); text == "101 10.0.0.1/32:60" {
			seconds[to] = append(seconds[to], second)
		}
	}
	if !slices.Equal(seconds[itr], []int{3, 6, 9, 15, 27, 51}) || !slices.Equal(seconds[otherITR], []int{54, 57, 60, 63, 69, 81, 105}) {
		t.Errorf("repeated at %v", seconds)
	}
	if m := b.sends(time.Second, "101 10.0.0.0/8:0"); m.Records[0].Action != lisp.DropAuthFailure {
		t.Errorf("the last word has action %s", m.Records[0].Action)
	}
	if got := b.Stats(); got != (Stats{Publications: 1, Retransmissions: 13, Unacknowledged: 1}) {
		t.Errorf("counted %+v", got)
	}
}

func TestANewChangeRepeatsWhatIsUnacknowledged(t *testing.T) {
	b := newBench(t, authz.Limits{})
	b.register(2, "10.0.0.1/32")
	b.sends(0, "101 10.0.0.1/32:60")
	b.register(2, "10.0.0.2/32")
	b.acked("102 10.0.0.1/32:60 10.0.0.2/32:60")
	b.sends(time.Minute, "")
}

func TestPacesAndMerges(t *testing.T) {
	b := newBench(t, authz.Limits{NotifiesPerSecond: 1})
	for etr := range byte(3) {
		b.register(2+etr, "10.0.0.1/32")
		b.sends(0, "")
	}
	b.sends(time.Second, "101 10.0.0.1/32:60")
}

func TestTooManyChangesWithdrawTheScope(t *testing.T) {
	b := newBench(t, authz.Limits{NotifiesPerSecond: 1})
	var hosts []string
	for i := range maxBacklog + 1 {
		hosts = append(hosts, fmt.Sprintf("10.1.%d.%d/32", i/256, i%256))
	}
	b.register(2, hosts...)
	b.sends(0, "")
	b.sends(time.Second, "101 10.0.0.0/8:0 10.0.0.0/16:60")
}

func TestPublishesWhatExpiredWhileItWasDown(t *testing.T) {
	b := newBench(t, authz.Limits{})
	b.sends(4*time.Minute, "")
	_, err := b.db.Expire(b.clock)
	must(t, err)
	b.restart()
	b.acked("101 10.0.0.0/8:0")
}

func TestExcludesAPrefixAndRemembersTheNonce(t *testing.T) {
	b := newBench(t, authz.Limits{})
	b.ask("10.1.0.0/16", 200, true)
	b.sends(0, "200 10.0.0.0/8:60")
	b.restart()
	b.ask("10.1.0.0/16", 200, false)
	b.register(2, "10.1.0.1/32", "10.2.0.1/32")
	b.acked("101 10.2.0.1/32:60")
	b.holds(1)
}

func TestTemporarySubscriptionEndsUnlessAMappingAppears(t *testing.T) {
	b := newBench(t, authz.Limits{TemporarySubscriptionMinutes: 5})
	b.ask("200.0.0.1/32", 200, false)
	b.acked("200 128.0.0.0/1:5")
	b.ask("100.0.0.1/32", 300, false)
	b.acked("300 64.0.0.0/2:5")
	b.register(2, "100.0.0.0/24")
	b.acked("301 100.0.0.0/24:60")
	b.holds(3)
	b.sends(5*time.Minute, "")
	b.holds(2)
}

func TestAsksASilentRouterAndDropsADisabledOne(t *testing.T) {
	b := newBench(t, authz.Limits{})
	b.sends(0, "")
	b.sends(silenceLimit, "101 10.0.0.0/8:60")
	b.configure(authz.Limits{}, true)
	b.register(2, "10.0.0.1/32")
	b.sends(0, "")
	b.holds(0)
}
