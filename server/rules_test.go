package server

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// changeSite edits the bench's site, and gives a part of its prefix to another.
func (b *bench) changeSite(change func(*authz.Site)) {
	site := b.cfg.Authority.Policy().Site("b").Site
	change(&site)
	other := authz.Site{Name: "c", Prefixes: []authz.Prefix{{EID: lisp.MustParseEID("203.0.113.64/26")}}}
	e := b.cfg.Authority.Policy().Edit()
	if err := errors.Join(e.PutSite(site), e.PutSite(other)); err != nil {
		b.t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

func (b *bench) wantOnlyDrop(reason authz.Reason) {
	b.t.Helper()
	drops := b.Stats().Drops
	if !maps.Equal(drops, map[authz.Reason]uint64{reason: 1}) {
		b.t.Errorf("drops %v, want one %s", drops, reason)
	}
}

func TestRefusedRecordIsNeitherStoredNorAcknowledged(t *testing.T) {
	for _, c := range []struct {
		want         authz.Reason
		eid, locator string
		site         func(*authz.Site)
	}{
		{authz.PrefixNotAllowed, "203.0.113.64/26", "192.0.2.3", func(*authz.Site) {}},
		{authz.UnknownPrefix, "10.0.0.0/8", "192.0.2.3", func(*authz.Site) {}},
		{authz.LocatorNotAllowed, "203.0.113.1", "127.0.0.1", func(*authz.Site) {}},
		{authz.QuotaExceeded, "203.0.113.1", "192.0.2.3", func(s *authz.Site) { s.MaxPrefixes = 1 }},
		{authz.LocatorNotAllowed, "203.0.113.1", "198.51.100.1", func(s *authz.Site) {
			s.AllowedRLOCs = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
		}},
	} {
		b := newBench(t)
		b.changeSite(c.site)
		eid := lisp.MustParseEID(c.eid)
		locators := lisp.NewLocators(lisp.Locator{Addr: netip.MustParseAddr(c.locator), Reachable: true})
		b.handle(register(3, 10, func(m *lisp.MapRegister) {
			m.Records = append(m.Records, lisp.Record{EID: eid, TTL: 10, Locators: locators})
		}))
		sent := b.commit()
		var notify lisp.MapNotify
		if len(sent) != 1 || notify.Decode(sent[0].Payload) != nil || len(notify.Records) != 1 {
			t.Errorf("%s: acknowledged %v", c.want, notify.Records)
		}
		if !b.registered() || b.cfg.DB.Snapshot().Get(eid).IsValid() {
			t.Errorf("%s: the wrong records are stored", c.want)
		}
		b.wantOnlyDrop(c.want)
	}
}

func TestSecondMapRegisterIsRefused(t *testing.T) {
	for want, prepare := range map[authz.Reason]func(*bench){
		authz.StaleVersion: func(*bench) {},
		authz.Replay:       func(b *bench) { b.changeSite(func(s *authz.Site) { s.StrictReplay = true }) },
		authz.RateLimited:  func(b *bench) { b.setLimits(authz.Limits{RegistersPerSecond: 1}) },
	} {
		b := newBench(t)
		prepare(b)
		for _, n := range []uint64{5, 4} {
			b.handle(register(3, 10, func(m *lisp.MapRegister) {
				m.Nonce = n
				m.Records[0].Version = lisp.Version(n)
			}))
			b.commit()
		}
		b.wantOnlyDrop(want)
	}
}

func TestSitesProxyReplyOverridesItsETR(t *testing.T) {
	b := newBench(t)
	b.mapTo(prefix.String(), 3, 1, false)
	for proxyReply, want := range map[bool]netip.AddrPort{false: router(3), true: router(2)} {
		b.changeSite(func(s *authz.Site) { s.ProxyReply = proxyReply })
		sent := b.handle(request("203.0.113.7"))
		if len(sent) != 1 || sent[0].Remote != want {
			t.Errorf("with proxy_reply %v, sent %v", proxyReply, sent)
		}
	}
}

func changedRequest(change func(*lisp.MapRequest)) lisp.Datagram {
	m := lisp.MapRequest{ITRRLOCs: []netip.Addr{router(2).Addr()}, Queries: []lisp.Query{{EID: prefix}}}
	change(&m)
	return lisp.Datagram{Payload: m.AppendTo(nil), Remote: router(2), Local: router(1)}
}

func TestMessagesThatGetNoAnswer(t *testing.T) {
	naming := func(a netip.Addr) lisp.Datagram {
		return changedRequest(func(m *lisp.MapRequest) { m.ITRRLOCs[0] = a })
	}
	lastHop := request("203.0.113.7")
	lastHop.TTL = 1
	for _, c := range []struct {
		want authz.Reason
		d    lisp.Datagram
	}{
		{authz.ProbeRequest, changedRequest(func(m *lisp.MapRequest) { m.Probe = true })},
		{authz.SolicitRequest, changedRequest(func(m *lisp.MapRequest) { m.Solicit = true })},
		{authz.NoReplyWanted, changedRequest(func(m *lisp.MapRequest) { m.NoReply = true })},
		{authz.MessageTooLarge, bareRequest(router(2), slices.Repeat([]string{"10.0.0.1"}, maxQueries+1)...)},
		{authz.NoITRRLOC, naming(netip.Addr{})},
		{authz.UnsafeTarget, naming(netip.MustParseAddr("127.0.0.1"))},
		{authz.UnsafeTarget, bareRequest(netip.AddrPortFrom(router(2).Addr(), lisp.DataPort), "10.0.0.1")},
		{authz.TTLExpired, lastHop},
		{authz.UnexpectedMessage, lisp.Datagram{Payload: new(lisp.MapReply).AppendTo(nil), Remote: router(2)}},
	} {
		b := newBench(t)
		b.mapTo(prefix.String(), 3, 1, false)
		if len(b.handle(c.d)) != 0 {
			t.Errorf("%s: sent %v", c.want, b.out.Datagrams)
		}
		b.wantOnlyDrop(c.want)
	}
}

func TestRequestsAreLimitedBySourceAndByITRRLOC(t *testing.T) {
	for source, want := range map[byte]authz.Reason{2: authz.RateLimited, 9: authz.TargetRateLimited} {
		b := newBench(t)
		b.setLimits(authz.Limits{RequestsPerSecond: 1})
		d := request("10.0.0.1")
		d.Remote = router(source)
		b.handle(d)
		if want == authz.TargetRateLimited {
			d.Remote = router(source + 1)
		}
		b.handle(d)
		b.wantOnlyDrop(want)
	}
}

func TestOnlyASignedAckEndsTheRepeatsOfAMove(t *testing.T) {
	for key, repeats := range map[string]int{string(secret): 0, "another": 1} {
		b := newBench(t)
		b.handle(register(3, 10), register(4, 10))
		var ack lisp.MapNotify
		if err := ack.Decode(b.commit()[2].Payload); err != nil {
			t.Fatal(err)
		}
		ack.Ack = true
		message := ack.AppendTo(nil)
		new(lisp.Signer).Sign(message, &ack.SignedBody, []byte(key))
		b.handle(lisp.Datagram{Payload: message, Remote: router(3)})
		b.Tick(b.now.Add(3*time.Second), &b.out)
		if len(b.out.Datagrams) != repeats {
			t.Errorf("signed with %q: %d repeats", key, len(b.out.Datagrams))
		}
	}
}

// boundedPublisher takes subscriptions unless it is full.
type boundedPublisher struct {
	full  bool
	taken int
}

func (p *boundedPublisher) Take(*SubscriptionRequest) bool {
	if !p.full {
		p.taken++
	}
	return !p.full
}

func TestSubscriptionIsTakenRefusedOrAnsweredAsUsual(t *testing.T) {
	for name, c := range map[string]struct {
		noRight, siteRefuses, full bool
		taken, denied, ordinary    uint64
	}{
		"allowed":          {taken: 1},
		"no pubsub":        {noRight: true, denied: 1},
		"no_subscriptions": {siteRefuses: true, ordinary: 1},
		"no room":          {full: true, ordinary: 1},
	} {
		b := newBench(t)
		publisher := &boundedPublisher{full: c.full}
		b.cfg.Publisher = publisher
		b.mapTo(prefix.String(), 3, 1, true)
		b.changeSite(func(s *authz.Site) { s.NoSubscriptions = c.siteRefuses })
		s := authz.Subscriber{Name: "a", RLOCs: []netip.Prefix{netip.PrefixFrom(router(2).Addr(), 32)}}
		if !c.noRight {
			s.PubSub = &authz.PubSub{}
		}
		e := b.cfg.Authority.Policy().Edit()
		if err := e.PutSubscriber(s); err != nil {
			t.Fatal(err)
		}
		b.cfg.Authority.SetPolicy(e.Commit())
		b.handle(changedRequest(func(m *lisp.MapRequest) {
			m.HasIdentity = true
			m.Queries[0].Subscribe = true
		}))
		stats := b.Stats()
		if uint64(publisher.taken) != c.taken || stats.NegativeReplies != c.denied || stats.PositiveReplies != c.ordinary {
			t.Errorf("%s: %d taken, %+v", name, publisher.taken, stats)
		}
	}
}

// askedPeers has no answers, and keeps the questions.
type askedPeers struct {
	Peers
	questions []Question
}

func (*askedPeers) Cached(lisp.EID, *lisp.Record, time.Time) bool { return false }

func (p *askedPeers) Ask(q Question) authz.Reason {
	p.questions = append(p.questions, q)
	return authz.Allowed
}

func TestForeignEIDIsAnsweredOnceThePeerHas(t *testing.T) {
	b := newBench(t)
	peers := new(askedPeers)
	b.cfg.Peers = peers
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.SetForeign([]lisp.EID{lisp.MustParseEID("11.0.0.0/8")})
		return nil
	})
	if err != nil || len(b.handle(request("11.0.0.1"))) != 0 || len(peers.questions) != 1 {
		t.Fatalf("asked %v, sent %v: %v", peers.questions, b.out.Datagrams, err)
	}
	for _, result := range []authz.Reason{authz.PeerUnavailable, authz.Allowed} {
		b.worker.Answer(&peers.questions[0], func(lisp.EID, *lisp.Record) authz.Reason { return result }, b.now, &b.out)
	}
	if len(b.out.Datagrams) != 1 || b.out.Datagrams[0].Remote != router(2) {
		t.Errorf("sent %v", b.out.Datagrams)
	}
	b.wantOnlyDrop(authz.PeerUnavailable)
}

func TestPanicCostsOneRequest(t *testing.T) {
	b := newBench(t)
	b.cfg.CanSend = func(_ lisp.Plane, to netip.AddrPort) bool {
		if to == router(9) {
			panic("a bug")
		}
		return true
	}
	if len(b.handle(bareRequest(router(9), "10.0.0.1"), request("10.0.0.1"))) != 1 {
		t.Errorf("sent %v", b.out.Datagrams)
	}
	b.wantOnlyDrop(authz.InternalError)
}

func TestDeclinedSubscriptionIsAnsweredUnlessReplayed(t *testing.T) {
	for reason, answers := range map[authz.Reason]int{authz.SubscriptionLimit: 1, authz.ReplayedSubscription: 0} {
		b := newBench(t)
		r := SubscriptionRequest{Datagram: request("10.0.0.1")}
		b.worker.Decline(&r, []lisp.Query{{EID: prefix}}, reason, b.now, &b.out)
		if len(b.out.Datagrams) != answers {
			t.Errorf("%s: sent %v", reason, b.out.Datagrams)
		}
		b.wantOnlyDrop(reason)
	}
}

func TestSubscribersAckNeedsItsKey(t *testing.T) {
	b := newBench(t)
	b.cfg.Publisher = new(boundedPublisher)
	e := b.cfg.Authority.Policy().Edit()
	err := e.PutSubscriber(authz.Subscriber{
		RLOCs:  []netip.Prefix{netip.PrefixFrom(router(2).Addr(), 32)},
		PubSub: &authz.PubSub{Keys: []authz.Key{{Secret: secret}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
	for _, key := range []authz.Secret{secret, authz.Secret("another")} {
		ack := lisp.MapNotify{Ack: true}
		ack.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}
		ack.Records = []lisp.Record{{EID: prefix}}
		message := ack.AppendTo(nil)
		new(lisp.Signer).Sign(message, &ack.SignedBody, key)
		b.handle(lisp.Datagram{Payload: message, Remote: router(2)})
	}
	b.wantOnlyDrop(authz.WrongAckKey)
}

func (*boundedPublisher) Acknowledge(Ack) bool { return true }

func TestDeletedSitesNoncesAreForgotten(t *testing.T) {
	b := newBench(t)
	b.handle(register(3, 10, numbered(9)))
	b.commit()
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		ForgetSite(tx, "b")
		return nil
	})
	b.handle(register(3, 10, numbered(1)))
	if err != nil || len(b.commit()) != 1 {
		t.Errorf("drops %v: %v", b.Stats().Drops, err)
	}
}

func TestMapRegisterIsRefusedForItsSizeOrItsSourcePort(t *testing.T) {
	large := register(3, 10)
	large.Payload = append(large.Payload, make([]byte, maxRegisterSize)...)
	fromDataPort := register(3, 10)
	fromDataPort.Remote = netip.AddrPortFrom(router(3).Addr(), lisp.DataPort)
	for want, d := range map[authz.Reason]lisp.Datagram{authz.MessageTooLarge: large, authz.UnsafeTarget: fromDataPort} {
		b := newBench(t)
		b.handle(d)
		b.wantOnlyDrop(want)
	}
}

func TestRegistrationGoesWhenThePolicyNoLongerAllowsIt(t *testing.T) {
	r := mapdb.Registration{Site: "b", Locators: lisp.NewLocators(lisp.Locator{Addr: router(3).Addr()})}
	for name, change := range map[string]func(*authz.Site){
		"prefixes":      func(s *authz.Site) { s.Prefixes = nil },
		"disabled":      func(s *authz.Site) { s.Disabled = true },
		"allowed_rlocs": func(s *authz.Site) { s.AllowedRLOCs = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")} },
	} {
		b := newBench(t)
		before := Permitted(b.cfg.Authority.Policy(), prefix, &r)
		b.changeSite(change)
		if !before || Permitted(b.cfg.Authority.Policy(), prefix, &r) {
			t.Errorf("%s: the change made no difference", name)
		}
	}
}
