package authz

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// registry has the direct sites and those behind a NAT for each address.
type registry map[string][2][]string

func (r registry) SitesAt(addr netip.Addr) (direct, behindNAT []string) {
	return r[addr.String()][0], r[addr.String()][1]
}

func TestSenderIsFoundByInnerSourceThenRLOCThenSite(t *testing.T) {
	e := policyOf(t, emptyPolicy(), site("a", "10.1.0.0/16"), site("b", "10.2.0.0/16"), site("c", "10.3.0.0/16")).Edit()
	err := errors.Join(
		e.PutSubscriber(Subscriber{Name: "of a", Sites: []string{"a"}}),
		e.PutSubscriber(Subscriber{Name: "of b", Sites: []string{"b"}}),
		e.PutSubscriber(Subscriber{Name: "fixed", RLOCs: networks("192.0.2.4/32")}),
	)
	if err != nil {
		t.Fatal(err)
	}
	p := e.Commit()
	at := registry{
		"192.0.2.1": {{"a", "c"}}, "192.0.2.2": {{"a", "b"}}, "192.0.2.3": {nil, {"a"}}, "192.0.2.4": {nil, {"b"}}, "192.0.2.5": {{"c"}},
	}
	for _, c := range []struct {
		outer, inner, want string
		behindNAT          bool
	}{
		{"192.0.2.1", "10.9.0.1", "of a", false},
		{"192.0.2.2", "10.2.0.1", "of b", false},
		{"192.0.2.2", "10.9.0.1", "source_not_allowed", false},
		{"192.0.2.3", "10.1.0.1", "of a", true},
		{"192.0.2.3", "10.2.0.1", "source_not_allowed", false},
		{"192.0.2.4", "10.2.0.1", "of b", true},
		{"192.0.2.4", "10.1.0.1", "fixed", false},
		{"192.0.2.5", "10.3.0.1", "unknown_subscriber", false},
		{"192.0.2.6", "10.1.0.1", "unknown_subscriber", false},
	} {
		sender, reason := p.Identify(at, netip.MustParseAddr(c.outer), lisp.MustParseEID(c.inner))
		got := reason.String()
		if sender.Subscriber != nil {
			got = sender.Subscriber.Name
		}
		if got != c.want || sender.BehindNAT != c.behindNAT {
			t.Errorf("%+v: got %s, behind a NAT: %t", c, got, sender.BehindNAT)
		}
	}

	var conflict *ConflictError
	if !errors.As(p.Edit().PutSubscriber(Subscriber{Name: "rival", Sites: []string{"a"}}), &conflict) {
		t.Error("a site got a second subscriber")
	}
}

func TestAllowedRLOCsNeedThePublicAddressOrBothLocators(t *testing.T) {
	source, private, rtr := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("192.0.2.1")
	for want, lists := range map[Reason][][]string{
		Allowed:           {nil, {"198.51.100.0/24"}, {"10.0.0.0/8", "192.0.2.1/32"}},
		LocatorNotAllowed: {{"10.0.0.0/8"}, {"192.0.2.1/32"}},
	} {
		for _, list := range lists {
			got := activateSite(Site{AllowedRLOCs: networks(list...)}, nil).PermitNAT(source, private, rtr)
			if got != want {
				t.Errorf("%v: got %s, want %s", list, got, want)
			}
		}
	}
}

func TestStrangersDoNotDisplaceARegisteredRoutersBinding(t *testing.T) {
	a := NewAuthority()
	e := a.Policy().Edit()
	e.SetNAT(NAT{Enabled: true, Unauthenticated: true})
	a.SetPolicy(e.Commit())
	now := time.Now()
	own := NamedBinding{Public: netip.MustParseAddrPort("192.0.2.2:5"), Name: 1, Registered: true}
	a.NoteBinding(own, now)
	for name := range uint64(200_000) {
		a.NoteBinding(NamedBinding{Public: netip.MustParseAddrPort("192.0.2.66:5"), Name: name}, now.Add(time.Second))
	}
	for age, want := range map[time.Duration]bool{namedBindingLife - 1: true, namedBindingLife: false} {
		got, found := a.FindBinding(own.Public.Addr(), own.Name, now.Add(age))
		if found != want || found && got != own {
			t.Errorf("after %v: %+v, %t", age, got, found)
		}
	}
}
