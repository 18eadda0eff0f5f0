package server

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// ofPart makes a Map-Register one for a part of the site's prefix, such as "7/32".
func ofPart(part string) func(*lisp.MapRegister) {
	return func(m *lisp.MapRegister) { m.Records[0].EID = lisp.MustParseEID("203.0.113." + part) }
}

func withMergeBit(m *lisp.MapRegister) { m.Merge = true }

// readNotify returns a Map-Notify, and its records as "7/32 at [4]" or "7/32 gone".
func (b *bench) readNotify(d lisp.Datagram) (m lisp.MapNotify, records []string) {
	b.t.Helper()
	err := m.Decode(slices.Clone(d.Payload))
	if err != nil || !new(lisp.Signer).Verify(d.Payload, &m.SignedBody, secret) || len(d.Payload) > lisp.MaxMessageSize {
		b.t.Fatalf("bad Map-Notify %x: %v", d.Payload, err)
	}
	for _, r := range m.Records {
		var routers []int
		for l := range r.Locators.All() {
			routers = append(routers, int(l.Addr.As4()[3]))
		}
		place := fmt.Sprint(" at ", routers)
		if r.TTL == 0 {
			place = " gone"
		}
		records = append(records, strings.TrimPrefix(r.EID.String(), "203.0.113.")+place)
	}
	return m, records
}

// newsIn returns the records of the unsolicited Map-Notifies, each after its router's number.
func (b *bench) newsIn(sent []lisp.Datagram, acknowledge bool) (news []string) {
	b.t.Helper()
	var acks []lisp.Datagram
	for _, d := range sent {
		m, records := b.readNotify(d)
		if m.Nonce == 0 { // that of the tests' Map-Registers
			continue
		}
		for _, r := range records {
			news = append(news, fmt.Sprint(d.Remote.Addr().As4()[3], ": ", r))
		}
		m.Ack = true
		ack := m.AppendTo(nil)
		new(lisp.Signer).Sign(ack, &m.SignedBody, secret)
		acks = append(acks, lisp.Datagram{Payload: ack, Remote: d.Remote})
	}
	if acknowledge {
		b.handle(acks...)
	}
	slices.Sort(news)
	return news
}

// wantNews commits a second later, and checks and acknowledges what is told.
func (b *bench) wantNews(want ...string) {
	b.t.Helper()
	b.now = b.now.Add(time.Second)
	if got := b.newsIn(b.commit(), true); !slices.Equal(got, want) {
		b.t.Fatalf("told %q, want %q", got, want)
	}
}

func (b *bench) tickAfter(d time.Duration) []lisp.Datagram {
	b.now = b.now.Add(d)
	b.out.Reset()
	b.Tick(b.now, &b.out)
	return b.out.Datagrams
}

func (b *bench) mustUpdate(change func(*mapdb.Tx) error) {
	b.t.Helper()
	if err := b.cfg.DB.Update(b.now, change); err != nil {
		b.t.Fatal(err)
	}
}

func staticAt(n byte) *mapdb.Registration {
	return &mapdb.Registration{Static: true, TTL: 10, Locators: lisp.NewLocators(lisp.Locator{Addr: router(n).Addr()})}
}

func TestCoveringETRsAreToldOfMoreSpecifics(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(3, 10, ofPart("200/32")))
	b.wantNews()
	b.handle(register(4, 10, ofPart("0/25")))
	b.wantNews("3: 0/25 at [4]")
	b.handle(register(5, 10, ofPart("7/32")))
	b.wantNews("3: 7/32 at [5]", "4: 7/32 at [5]")
	b.handle(register(3, 10))
	b.wantNews("3: 0/25 at [4]", "3: 7/32 at [5]")
	b.handle(register(4, 10, ofPart("7/32")))
	b.wantNews("3: 7/32 at [4]", "5: 7/32 at [4]")
	// The acknowledgement of the withdrawal makes router 5 forget, but it has no prefix around.
	b.handle(register(5, 0, ofPart("7/32")))
	b.wantNews()
	b.handle(register(4, 0, ofPart("7/32")))
	b.wantNews("3: 7/32 gone")
	if repeats := b.tickAfter(time.Minute); len(repeats) > 0 {
		t.Errorf("repeated %v", repeats)
	}
}

func TestETRThatGivesUpAHostIsToldAgainWhoHasIt(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(3, 10, ofPart("7/32")), register(4, 10, ofPart("7/32")))
	b.wantNews("3: 7/32 at [4]")
	b.handle(register(3, 0, ofPart("7/32")))
	b.wantNews("3: 7/32 at [4]")
}

func TestDisplacedETRIsToldThatThePrefixIsBack(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10))
	b.wantNews("3: 0/24 at [4]")
	b.handle(register(4, 0))
	b.wantNews("3: 0/24 at [3]")
}

func TestStaticMappingsAndRevocationsAreNews(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10, ofPart("8/32")))
	b.wantNews("3: 8/32 at [4]")
	b.mustUpdate(func(tx *mapdb.Tx) error {
		tx.Revoke(prefix, func(eid lisp.EID, _ *mapdb.Registration) bool { return eid == prefix })
		_, err := tx.Register(prefix.First(), staticAt(9), 0)
		return err
	})
	b.wantNews("3: 0/32 at [9]", "3: 8/32 gone")
}

func TestETRWithAnOlderVersionIsToldTheLiveMapping(t *testing.T) {
	b := newBench(t)
	version := func(v lisp.Version) func(*lisp.MapRegister) {
		return func(m *lisp.MapRegister) { m.Records[0].Version = v }
	}
	b.handle(register(3, 10, version(2)), register(3, 10, version(1)), register(4, 10, version(1)))
	b.wantNews("4: 0/24 at [3]")
}

func TestMergingETRsGetTheMergedSet(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10, withMergeBit))
	b.wantNews()
	b.handle(register(4, 10, withMergeBit))
	b.wantNews("3: 0/24 at [3 4]")
	b.now = b.now.Add(2 * time.Minute)
	_, acknowledged := b.readNotify(b.handle(register(4, 10, withMergeBit))[0])
	if !slices.Equal(acknowledged, []string{"0/24 at [3 4]"}) {
		t.Errorf("acknowledged %q", acknowledged)
	}
	b.wantNews()
	b.now = b.now.Add(time.Minute)
	if _, err := b.cfg.DB.Expire(b.now); err != nil {
		t.Fatal(err)
	}
	b.wantNews("4: 0/24 at [4]")
}

func TestRepeatIsNeverOutdated(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10, ofPart("7/32")), register(4, 10, ofPart("8/32")))
	b.commit()
	b.handle(register(4, 0, ofPart("7/32")))
	b.commit()
	got := b.newsIn(b.tickAfter(3*time.Second), false)
	if !slices.Equal(got, []string{"3: 7/32 gone", "3: 8/32 at [4]"}) {
		t.Errorf("repeated %q", got)
	}
}

func TestETRThatNeverAcknowledgesIsToldOnlyOnce(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10, ofPart("7/32")))
	var perMinute []int
	for minute := range 5 {
		b.handle(register(3, 10))
		told := len(b.newsIn(b.commit(), minute == 3))
		for range 60 {
			told += len(b.tickAfter(time.Second))
		}
		perMinute = append(perMinute, told)
	}
	if want := []int{7, 1, 1, 1, 7}; !slices.Equal(perMinute, want) {
		t.Errorf("told %v times, want %v", perMinute, want)
	}
}

func TestCapDelaysRemindersAndLetsAMoveGoFirst(t *testing.T) {
	b := newBench(t)
	wide := lisp.MustParseEID("203.0.0.0/16")
	b.changeSite(func(s *authz.Site) { s.Prefixes = []authz.Prefix{{EID: wide, MoreSpecifics: true}} })
	b.mustUpdate(func(tx *mapdb.Tx) (err error) {
		for i := 0; i < maxScan+10 && err == nil; i++ {
			host := netip.AddrFrom4([4]byte{203, 0, byte(i >> 8), byte(i)})
			_, err = tx.Register(lisp.AddrEID(0, host), staticAt(9), 0)
		}
		return err
	})
	b.handle(register(3, 10, func(m *lisp.MapRegister) { m.Records[0].EID = wide }))
	told := len(b.newsIn(b.commit(), true))
	b.handle(register(4, 10, ofPart("7/32")))
	b.commit()
	for second := range 30 {
		sent := b.tickAfter(time.Second)
		if len(sent) > 20 {
			t.Fatalf("%d messages in a second", len(sent))
		}
		news := b.newsIn(sent, true)
		if slices.Contains(news, "3: 7/32 at [4]") != (second == 0) {
			t.Errorf("second %d is wrong about the move", second)
		}
		told += len(news)
	}
	stats := b.Stats().ETRNotifies
	if told != maxScan+1 || stats.Records != maxScan+1 || stats.Delays == 0 || stats.Overflows != 1 {
		t.Errorf("told %d records; %+v", told, stats)
	}
	if b.outbox.owed != 0 || len(b.outbox.mailboxes) != 0 {
		t.Errorf("%d prefixes are left in %d mailboxes", b.outbox.owed, len(b.outbox.mailboxes))
	}
}

func TestNewsThatARestartLostIsToldAtTheNextRefresh(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10), register(4, 10, ofPart("7/32")))
	b.commit()
	b.Server = New(b.cfg)
	b.worker = b.NewWorker()
	b.wantNews()
	b.handle(register(3, 10))
	b.wantNews("3: 7/32 at [4]")
}

func TestNewsFollowsAnETRToItsOtherUplink(t *testing.T) {
	b := newBench(t)
	refresh := register(3, 10, func(m *lisp.MapRegister) { m.HasIdentity = true })
	b.handle(refresh, register(4, 10, ofPart("7/32")))
	b.commit()
	refresh.Remote = router(13)
	b.handle(refresh)
	b.wantNews("13: 7/32 at [4]")
	b.handle(register(4, 0, ofPart("7/32")))
	b.wantNews("13: 7/32 gone")
}

func TestMergedSetsThatDoNotFitTheAcknowledgementFollowIt(t *testing.T) {
	const hosts = 40 // they fit one message with a locator each, but not with two
	manyHosts := func(m *lisp.MapRegister) {
		m.Records = slices.Repeat(m.Records, hosts)
		for i := range m.Records {
			m.Records[i].EID = lisp.MustParseEID(fmt.Sprintf("203.0.113.%d/32", i))
		}
	}
	b := newBench(t)
	b.handle(register(3, 10, withMergeBit, manyHosts), register(4, 10, withMergeBit, manyHosts))
	b.newsIn(b.commit(), true)
	b.now = b.now.Add(time.Minute)
	_, acknowledged := b.readNotify(b.handle(register(4, 10, withMergeBit, manyHosts))[0])
	var following []string
	for i, record := range acknowledged {
		if !strings.HasSuffix(record, "at [3 4]") {
			following = append(following, fmt.Sprintf("4: %d/32 at [3 4]", i))
		}
	}
	if len(acknowledged) != hosts || len(following) == 0 || len(following) == hosts {
		t.Fatalf("acknowledged %q", acknowledged)
	}
	slices.Sort(following)
	b.wantNews(following...)
}

func TestOutboxIsBounded(t *testing.T) {
	for name, c := range map[string]struct{ etrs, prefixes, kept int }{
		"for one ETR": {1, maxOwedToOne + 5, maxOwedToOne},
		"in all":      {maxOwed/maxOwedToOne + 1, maxOwedToOne, maxOwed},
		"in ETRs":     {maxMailboxes + 5, 1, maxMailboxes},
	} {
		b := newBench(t)
		for etr := range c.etrs {
			for n := range c.prefixes {
				host := lisp.AddrEID(0, stranger(n).Addr())
				b.takeNews(host, &mapdb.Registration{Site: "gone", ETR: mapdb.ETR{Addr: stranger(etr).Addr()}})
			}
		}
		overflows := int(b.Stats().ETRNotifies.Overflows)
		if b.outbox.owed != c.kept || overflows != c.etrs*c.prefixes-c.kept {
			t.Errorf("%s: %d are kept, and %d counted as overflows", name, b.outbox.owed, overflows)
		}
		sent := b.tickAfter(time.Second)
		if len(sent) > 0 || b.outbox.owed != 0 || len(b.outbox.mailboxes) != 0 {
			t.Errorf("%s: %d messages and %d prefixes for a site that is gone", name, len(sent), b.outbox.owed)
		}
	}
}

func TestAckOfAnOrdinaryMapNotifyIsNoDrop(t *testing.T) {
	b := newBench(t)
	ack := lisp.MapNotify{Ack: true}
	ack.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}
	b.handle(lisp.Datagram{Payload: ack.AppendTo(nil), Remote: router(3)})
	if stats := b.Stats(); stats.Drops[authz.UnexpectedMessage] != 0 || stats.IdleAcks != 1 {
		t.Errorf("%+v", stats)
	}
}
