package server

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var (
	prefix = lisp.MustParseEID("203.0.113.0/24")
	secret = authz.Secret("secret")
)

type bench struct {
	*Server
	t      testing.TB
	worker *Worker
	now    time.Time
	out    lisp.Batch
}

func newBench(t testing.TB) *bench {
	b := &bench{t: t, now: time.Now()}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), b.now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	b.Server = New(Config{DB: db, Authority: authz.NewAuthority()})
	b.worker = b.NewWorker()
	b.setKey(secret)
	return b
}

func (b *bench) setKey(key authz.Secret) {
	e := b.cfg.Authority.Policy().Edit()
	if err := e.PutSite(authz.Site{Name: "b", Keys: []authz.Key{{Secret: key}}, Prefixes: []authz.Prefix{{EID: prefix, MoreSpecifics: true}}}); err != nil {
		b.t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

func router(n byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, n}), lisp.ControlPort)
}

func register(n byte, ttl uint32, options ...func(*lisp.MapRegister)) lisp.Datagram {
	m := lisp.MapRegister{ProxyReply: true, WantNotify: true}
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}
	m.Records = []lisp.Record{{EID: prefix, TTL: ttl, Locators: lisp.NewLocators(lisp.Locator{Addr: router(n).Addr(), Reachable: true})}}
	for _, option := range options {
		option(&m)
	}
	message := m.AppendTo(nil)
	new(lisp.Signer).Sign(message, &m.SignedBody, secret)
	return lisp.Datagram{Payload: message, Remote: router(n), Local: router(1)}
}

func request(eid string) lisp.Datagram {
	m := lisp.MapRequest{ITRRLOCs: []netip.Addr{router(2).Addr()}, Queries: []lisp.Query{{EID: lisp.MustParseEID(eid)}}}
	ecm := lisp.Encapsulate(m.AppendTo(nil), m.Queries[0].EID, router(2))
	return lisp.Datagram{Payload: ecm.AppendTo(nil), Remote: router(2), Local: router(1), TTL: 64}
}

func (b *bench) handle(in ...lisp.Datagram) []lisp.Datagram {
	b.out.Reset()
	b.worker.Handle(in, b.now, &b.out)
	return b.out.Datagrams
}

func (b *bench) commit() []lisp.Datagram {
	b.t.Helper()
	b.out.Reset()
	if err := b.Commit(b.now, &b.out); err != nil {
		b.t.Fatal(err)
	}
	return b.out.Datagrams
}

func (b *bench) registered() bool { return b.cfg.DB.Snapshot().Get(prefix).IsValid() }

func TestChangeIsAcknowledgedOnlyByCommitAndRefreshAtOnce(t *testing.T) {
	b := newBench(t)
	if len(b.handle(register(3, 10))) != 0 || b.registered() || len(b.Pending()) != 1 {
		t.Fatal("a new registration did not wait for the disk")
	}
	if len(b.commit()) != 1 || !b.registered() {
		t.Fatal("the commit did not acknowledge it")
	}
	if len(b.handle(register(3, 10))) != 1 || len(b.commit()) != 0 {
		t.Error("the refresh was not answered by the worker")
	}
}

func TestRefreshDoesNotOvertakeAWithdrawal(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10))
	b.commit()
	b.handle(register(3, 0), register(3, 10))
	if notifies := len(b.commit()); notifies != 2 || !b.registered() {
		t.Errorf("%d Map-Notifies, registered: %v", notifies, b.registered())
	}
}

func TestQueuedRegisterIsCheckedAgainstThePolicyAtItsCommit(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10))
	b.setKey(authz.Secret("rotated"))
	if len(b.commit()) != 0 || b.registered() || b.Stats().Drops[authz.WrongKey] != 1 {
		t.Errorf("registered: %v, drops: %v", b.registered(), b.Stats().Drops)
	}
}

func TestFailedWriteAcknowledgesNothing(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10))
	b.cfg.DB.Close()
	if err := b.Commit(b.now, &b.out); err == nil || len(b.out.Datagrams) != 0 || b.Stats().Drops[authz.StorageFailed] != 1 {
		t.Errorf("error %v, %d sent, drops %v", err, len(b.out.Datagrams), b.Stats().Drops)
	}
	if len(b.handle(request("203.0.113.7"))) != 1 {
		t.Error("requests are no longer answered")
	}
}

func TestOneSiteCannotFillTheQueue(t *testing.T) {
	b := newBench(t)
	for n := range byte(8) {
		b.handle(slices.Repeat([]lisp.Datagram{register(3+n, 10)}, queueLen/8)...)
	}
	if got := b.Stats().Drops[authz.QueueFull]; got != queueLen-queueShare || len(b.queue.jobs) != queueShare {
		t.Errorf("%d were refused and %d queued", got, len(b.queue.jobs))
	}
}

func (b *bench) setLimits(limits authz.Limits) {
	e := b.cfg.Authority.Policy().Edit()
	e.SetLimits(limits)
	b.cfg.Authority.SetPolicy(e.Commit())
}

func TestFullTableTakesChangesButNoNewPrefix(t *testing.T) {
	b := newBench(t)
	b.setLimits(authz.Limits{MaxMappings: 1})
	b.handle(register(3, 10), register(3, 20), register(3, 10, func(m *lisp.MapRegister) { m.Records[0].EID = prefix.First() }))
	if notifies := len(b.commit()); notifies != 2 || b.Stats().Drops[authz.TableFull] != 1 {
		t.Errorf("%d Map-Notifies, drops %v", notifies, b.Stats().Drops)
	}
}

func TestStrangerCannotUseUpWhatAnITROrETRIsOwed(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10, func(m *lisp.MapRegister) { m.ProxyReply = false }))
	b.commit()
	b.setLimits(authz.Limits{RequestsPerSecond: 5})
	for n := range byte(20) {
		forged := request(fmt.Sprint("203.0.113.", 100+n))
		forged.Remote = router(100 + n)
		b.handle(forged)
	}
	if sent := b.handle(request("203.0.113.7")); len(sent) != 1 || sent[0].Remote != router(2) || b.Stats().Forwarded != 5 {
		t.Errorf("sent %v; %+v", sent, b.Stats())
	}
}

func numbered(nonce uint64) func(*lisp.MapRegister) {
	return func(m *lisp.MapRegister) {
		m.Nonce, m.HasIdentity, m.Auth.Algorithm, m.Auth.SkipIdentity = nonce, true, lisp.HMACSHA256HKDF, true
	}
}

func TestReplayWithAnotherUnsignedXTRIDIsRefused(t *testing.T) {
	b := newBench(t)
	old := register(3, 10, numbered(1))
	b.handle(old, register(4, 10, numbered(2)))
	b.commit()
	old.Payload[len(old.Payload)-10]++
	b.handle(old)
	b.commit()
	if source := b.cfg.DB.Snapshot().Get(prefix).Source(); source != router(4).Addr() || b.Stats().Drops[authz.Replay] != 1 {
		t.Errorf("the prefix is at %s; drops %v", source, b.Stats().Drops)
	}
}

func TestRetransmissionIsAcknowledgedOnlyForAMinute(t *testing.T) {
	b := newBench(t)
	for i, want := range []int{1, 1, 0} {
		b.handle(register(3, 10, numbered(1)))
		if got := len(b.commit()); got != want {
			t.Errorf("copy %d got %d Map-Notifies, want %d", i, got, want)
		}
		b.now = b.now.Add(40 * time.Second)
	}
}

func TestLongRegistrationGoesWithItsKey(t *testing.T) {
	b := newBench(t)
	for lifetime, want := range map[time.Duration]bool{defaultLifetime: true, time.Hour: false} {
		if got := Permitted(b.cfg.Authority.Policy(), prefix, &mapdb.Registration{Site: "b", Lifetime: lifetime}); got != want {
			t.Errorf("with a lifetime of %v and an unknown key: %v", lifetime, got)
		}
	}
}

func TestTBitSetsTheLifetimeUpToADay(t *testing.T) {
	for _, c := range []struct {
		useTTL bool
		ttl    uint32
		want   time.Duration
	}{{false, 60, 3 * time.Minute}, {true, 1, time.Minute}, {true, 60, time.Hour}, {true, 1<<32 - 1, 24 * time.Hour}} {
		b := newBench(t)
		b.handle(register(3, c.ttl, func(m *lisp.MapRegister) { m.UseTTL = c.useTTL }))
		b.commit()
		for _, age := range []time.Duration{c.want - time.Second, c.want} {
			if _, err := b.cfg.DB.Expire(b.now.Add(age)); err != nil || b.registered() != (age < c.want) {
				t.Errorf("%+v: after %v, registered is %v (%v)", c, age, b.registered(), err)
			}
		}
	}
}

func TestMoveIsAnnouncedOnTheScheduleOfRFC9301(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10))
	if sent := b.commit(); len(sent) != 3 || sent[2].Remote != router(3) {
		t.Fatalf("sent %v", sent)
	}
	var seconds []int
	for second := range 120 {
		b.out.Reset()
		if b.Tick(b.now.Add(time.Duration(second)*time.Second), &b.out); len(b.out.Datagrams) > 0 {
			seconds = append(seconds, second)
		}
	}
	if want := []int{3, 6, 9, 15, 27, 51}; !slices.Equal(seconds, want) {
		t.Errorf("repeated at %v, want %v", seconds, want)
	}
}

func TestMoveIsNotRepeatedOnceThePrefixIsBack(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10))
	b.commit()
	b.handle(register(3, 10))
	b.commit()
	b.out.Reset()
	if b.Tick(b.now.Add(3*time.Second), &b.out); len(b.out.Datagrams) != 1 || b.out.Datagrams[0].Remote != router(4) {
		t.Errorf("repeated %v", b.out.Datagrams)
	}
}

func TestPacketPathDoesNotAllocate(t *testing.T) {
	b := newBench(t)
	within := func(eid string, proxy bool) func(*lisp.MapRegister) {
		return func(m *lisp.MapRegister) { m.Records[0].EID, m.ProxyReply = lisp.MustParseEID(eid), proxy }
	}
	b.handle(register(3, 10), register(4, 10, within("203.0.113.128/25", false)))
	b.commit()
	forged := register(3, 10)
	forged.Payload[20]++
	in := []lisp.Datagram{
		request("203.0.113.7"), request("203.0.113.200"), request("10.0.0.1"), register(3, 10),
		forged, register(3, 10, within("10.0.0.0/8", true)), {Payload: []byte{0x80}},
	}
	if allocations := testing.AllocsPerRun(20, func() { b.handle(in...) }); allocations != 0 || len(b.out.Datagrams) != 4 {
		t.Errorf("%v allocations for %d answers", allocations, len(b.out.Datagrams))
	}
}

func FuzzHandle(f *testing.F) {
	b := newBench(f)
	b.handle(register(3, 10))
	b.commit()
	f.Add(register(4, 10).Payload, true)
	f.Add(request("203.0.113.7").Payload, false)
	f.Add(request("[7]name:printer").Payload, false)
	f.Fuzz(func(t *testing.T, message []byte, sign bool) {
		var m lisp.MapRegister
		if message = slices.Clone(message); sign && m.Decode(message) == nil {
			new(lisp.Signer).Sign(message, &m.SignedBody, secret)
		}
		before := fmt.Sprint(b.Stats())
		b.handle(lisp.Datagram{Payload: message, Remote: router(4), Local: router(1)})
		if err := b.Commit(b.now, &b.out); err != nil {
			t.Fatal(err)
		}
		if fmt.Sprint(b.Stats()) == before {
			t.Error("the message was not counted")
		}
		for _, d := range b.out.Datagrams {
			readable := new(lisp.MapReply).Decode(d.Payload) == nil || new(lisp.MapNotify).Decode(d.Payload) == nil || new(lisp.ECM).Decode(d.Payload) == nil
			if !readable || !authz.SafeTarget(d.Remote.Addr(), false) || len(d.Payload) > max(len(message)+64, lisp.MaxMessageSize+64) {
				t.Errorf("sent %x to %s", d.Payload, d.Remote)
			}
		}
	})
}
