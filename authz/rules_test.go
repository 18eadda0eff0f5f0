package authz

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func networks(texts ...string) (prefixes []netip.Prefix) {
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

func TestAllowedRLOCsCoverEveryAddressOfALocator(t *testing.T) {
	inside := netip.MustParseAddr("192.0.2.3")
	limited := activateSite(Site{AllowedRLOCs: networks("192.0.2.0/24", "192.0.2.0/31")}, nil)
	for locator, want := range map[*lisp.Locator]Reason{
		{Addr: inside}:                                              Allowed,
		{Addr: netip.MustParseAddr("192.0.3.1")}:                    LocatorNotAllowed,
		{Addr: inside, AltAddr: netip.MustParseAddr("2001:db8::1")}: LocatorNotAllowed,
	} {
		locators := lisp.NewLocators(lisp.Locator{Addr: inside.Next()}, *locator)
		got := limited.PermitLocators(locators)
		if got != want || activateSite(Site{}, nil).PermitLocators(locators) != Allowed {
			t.Errorf("%+v: got %s, want %s, and allowed without a list", locator, got, want)
		}
	}
}

func TestSourceEIDsHoldInEveryInstance(t *testing.T) {
	s := activateSubscriber(Subscriber{SourceEIDs: []lisp.EID{lisp.MustParseEID("10.1.0.0/16")}}, nil)
	for eid, want := range map[string]Reason{
		"10.1.0.1": Allowed, "[7]10.1.0.1": Allowed, "10.0.0.1": SourceNotAllowed, "[7]10.2.0.1": SourceNotAllowed,
	} {
		got := s.PermitSource(lisp.MustParseEID(eid))
		if got != want {
			t.Errorf("%s: got %s, want %s", eid, got, want)
		}
	}
}

func TestTraitsFollowTheSite(t *testing.T) {
	p := emptyPolicy()
	for _, want := range []Traits{{ProxyReply: true}, {GPE: true}, {NoGleaningBit: true}, {}} {
		p = policyOf(t, p, Site{Name: "a", ProxyReply: want.ProxyReply, GPE: want.GPE, NoGleaningBit: want.NoGleaningBit})
		if p.Traits("a") != want || p.Traits("b") != (Traits{}) {
			t.Errorf("got %+v, want %+v", p.Traits("a"), want)
		}
	}
}

func TestAddressBelongsToTheMostSpecificSubscriber(t *testing.T) {
	e := emptyPolicy().Edit()
	put := func(name, rlocs string) error { return e.PutSubscriber(Subscriber{Name: name, RLOCs: networks(rlocs)}) }
	if put("wide", "192.0.2.0/24") != nil || put("narrow", "192.0.2.0/28") != nil || put("twin", "192.0.2.0/28") == nil {
		t.Fatal("only the same prefix twice is a conflict")
	}
	rloc := netip.MustParseAddr("192.0.2.1")
	both := e.Commit()
	e = both.Edit()
	e.DeleteSubscriber("narrow")
	if both.SubscriberAt(rloc).Name != "narrow" || e.Commit().SubscriberAt(rloc).Name != "wide" {
		t.Error("the address did not pass from the narrow subscriber to the wide one")
	}
}

func TestWhoMaySubscribeToMappings(t *testing.T) {
	now := time.Now()
	own := networks("192.0.2.0/24")
	open := &PubSub{}
	for want, s := range map[Reason]Subscriber{
		Allowed:            {RLOCs: own, PubSub: &PubSub{XTRIDs: []lisp.XTRID{{1}}}},
		SubscriberDisabled: {RLOCs: own, PubSub: open, Disabled: true},
		SubscriberExpired:  {RLOCs: own, PubSub: open, Expires: now},
		PubSubNotAllowed:   {RLOCs: own},
		UnknownXTRID:       {RLOCs: own, PubSub: &PubSub{XTRIDs: []lisp.XTRID{{2}}}},
		ITRRLOCNotAllowed:  {RLOCs: networks("192.0.2.1/32"), PubSub: open},
		InstanceNotAllowed: {RLOCs: own, PubSub: open, Instances: []uint32{7}},
		UnknownSubscriber:  {PubSub: open},
	} {
		e := emptyPolicy().Edit()
		if err := e.PutSubscriber(s); err != nil {
			t.Fatal(err)
		}
		p := e.Commit()
		rlocs := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}
		got := p.PermitSubscription(p.SubscriberAt(rlocs[0]), lisp.XTRID{1}, rlocs, lisp.MustParseEID("10.0.0.0/8"), now)
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestOnlyAnEnabledSitesKeyAuthenticates(t *testing.T) {
	a := NewAuthority()
	for want, auth := range map[Reason]lisp.Auth{
		Allowed:         {Algorithm: lisp.HMACSHA256, Length: 32},
		SiteDisabled:    {Algorithm: lisp.HMACSHA256, Length: 32},
		UnknownKeyID:    {Algorithm: lisp.HMACSHA256, Length: 32, KeyID: 1},
		UnsupportedMAC:  {Algorithm: lisp.HMACSHA256, Length: 4},
		Unauthenticated: {},
	} {
		s := site("a", "10.0.0.0/8")
		s.Disabled = want == SiteDisabled
		s.Keys = append([]Key{{Secret: Secret("an older key with the same ID")}}, s.Keys...)
		m := lisp.MapRegister{SignedBody: lisp.SignedBody{Auth: auth, Records: []lisp.Record{{EID: s.Prefixes[0].EID}}}}
		message := m.AppendTo(nil)
		var signer lisp.Signer
		if auth.Supported() {
			signer.Sign(message, &m.SignedBody, s.Keys[1].Secret)
		}
		_, got := a.Authenticate(policyOf(t, emptyPolicy(), s), &signer, message, &m.SignedBody, time.Now())
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSubscribersRateOutlastsAnEdit(t *testing.T) {
	now := time.Now()
	s := activateSubscriber(Subscriber{PacketsPerSecond: 1}, nil)
	if !s.WithinRate(now) || !s.AllowPacket(now) {
		t.Fatal("the first packet was refused")
	}
	s = activateSubscriber(s.Subscriber, s)
	if s.WithinRate(now) || s.AllowPacket(now) || !s.AllowPacket(now.Add(time.Second)) {
		t.Error("the rate is not one packet a second")
	}
}

func TestEachPurposeHasItsOwnLimit(t *testing.T) {
	a := NewAuthority()
	e := a.Policy().Edit()
	e.SetLimits(Limits{RequestsPerSecond: 1, RegistersPerSecond: 1})
	a.SetPolicy(e.Commit())
	now := time.Now()
	rloc := netip.MustParseAddr("192.0.2.1")
	for _, want := range []bool{true, false} {
		for purpose := range purposeCount {
			if a.AllowTarget(rloc, purpose, now) != want {
				t.Errorf("purpose %d: want %v", purpose, want)
			}
		}
		if a.AllowRegister(rloc, now) != want {
			t.Errorf("Map-Register: want %v", want)
		}
	}
}
