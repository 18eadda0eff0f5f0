package authz

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func site(name string, prefixes ...string) Site {
	s := Site{Name: name, Keys: []Key{{Secret: Secret("key of " + name)}}}
	for _, text := range prefixes {
		eid, wide := strings.CutSuffix(text, "+")
		s.Prefixes = append(s.Prefixes, Prefix{EID: lisp.MustParseEID(eid), MoreSpecifics: wide})
	}
	return s
}

func policyOf(t *testing.T, base *Policy, sites ...Site) *Policy {
	t.Helper()
	e := base.Edit()
	for _, s := range sites {
		if err := e.PutSite(s); err != nil {
			t.Fatal(err)
		}
	}
	return e.Commit()
}

func TestPrefixBelongsToTheMostSpecificSite(t *testing.T) {
	p := policyOf(t, emptyPolicy(), site("outer", "10.0.0.0/8+", "10.1.0.0/16", "[7]172.16.0.0/12", "192.168.0.0/16"), site("inner", "10.2.0.0/16"))
	for eid, want := range map[string]Reason{
		"10.0.0.0/8": Allowed, "10.9.0.0/16": Allowed, "10.1.1.0/24": Allowed, "192.168.0.0/16": Allowed,
		"10.2.0.0/16": PrefixNotAllowed, "10.2.1.0/24": PrefixNotAllowed, "192.168.1.0/24": PrefixNotAllowed,
		"10.0.0.0/7": UnknownPrefix, "172.16.0.0/12": WrongInstance, "[3]10.9.0.0/16": WrongInstance,
	} {
		if got := p.PermitPrefix(p.Site("outer"), lisp.MustParseEID(eid)); got != want {
			t.Errorf("%s: got %s, want %s", eid, got, want)
		}
	}
}

func TestRefusalIsBlamedOnTheSiteThatSigned(t *testing.T) {
	a := NewAuthority()
	p := policyOf(t, a.Policy(), site("a", "[1]10.0.0.0/8+"), site("b", "[2]10.0.0.0/8+"), site("c", "172.16.0.0/16"))
	for _, c := range []struct {
		signer, eid, blamed string
		want                Reason
	}{
		{"b", "[2]10.1.0.0/16", "b", Allowed},
		{"b", "10.1.0.0/16", "b", WrongInstance},
		{"b", "[1]10.1.0.0/16", "b", WrongInstance},
		{"c", "[5]172.16.0.0/16", "c", WrongInstance},
		{"c", "172.16.0.0/12", "c", UnknownPrefix},
		{"c", "192.168.0.0/16", "c", UnknownPrefix},
		{"stranger", "172.16.0.0/16", "c", WrongKey},
		{"stranger", "192.168.0.0/16", "", UnknownPrefix},
	} {
		var signer lisp.Signer
		m := lisp.MapRegister{SignedBody: lisp.SignedBody{
			Auth: lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}, Records: []lisp.Record{{EID: lisp.MustParseEID(c.eid)}},
		}}
		message := m.AppendTo(nil)
		signer.Sign(message, &m.SignedBody, []byte("key of "+c.signer))
		credential, got := a.Authenticate(p, &signer, message, &m.SignedBody, time.Now())
		if got != c.want || credential.Site != p.Site(c.blamed) || (credential.Secret != nil) != (got == Allowed) {
			t.Errorf("%s registering %s: got %s for %+v, want %s for %q", c.signer, c.eid, got, credential.Site, c.want, c.blamed)
		}
	}
}

func TestEditLeavesTheOldPolicyAndKeepsActivity(t *testing.T) {
	old := policyOf(t, emptyPolicy(), site("a", "10.0.0.0/8"))
	var conflict *ConflictError
	if err := old.Edit().PutSite(site("b", "10.0.0.0/8")); !errors.As(err, &conflict) || conflict.Owner != "a" {
		t.Errorf("got %v, want a conflict with a", err)
	}
	next, eid := policyOf(t, old, site("a", "172.16.0.0/12")), lisp.MustParseEID("10.0.0.1")
	if old.Owner(eid) == nil || next.Owner(eid) != nil || next.Site("a").Activity != old.Site("a").Activity {
		t.Errorf("owners %v and %v", old.Owner(eid), next.Owner(eid))
	}
}

func TestRateHasABurstOfOneSecond(t *testing.T) {
	a := NewAuthority()
	e := a.Policy().Edit()
	e.SetLimits(Limits{RequestsPerSecond: 10})
	a.SetPolicy(e.Commit())
	now := time.Now()
	for _, step := range []struct {
		wait time.Duration
		want int
	}{{0, 10}, {99 * time.Millisecond, 0}, {201 * time.Millisecond, 3}, {time.Hour, 10}} {
		now = now.Add(step.wait)
		passed := 0
		for range 50 {
			if a.AllowRequest(netip.MustParseAddr("192.0.2.1"), now) {
				passed++
			}
		}
		if passed != step.want {
			t.Errorf("after %v, %d passed, want %d", step.wait, passed, step.want)
		}
	}
}

func TestSubscriberInstanceIsFoundByItsLow24Bits(t *testing.T) {
	s := activateSubscriber(Subscriber{Instances: []uint32{9, 0x7f000003}}, nil)
	if got, reason := s.Instance(3); got != 0x7f000003 || reason != Allowed {
		t.Errorf("got %#x, %s", got, reason)
	}
	if _, reason := s.Instance(0); reason != InstanceNotAllowed {
		t.Errorf("instance 0 gave %s", reason)
	}
}

func TestSafeTarget(t *testing.T) {
	for _, text := range strings.Fields("0.0.0.0 0.1.2.3 :: 224.0.0.1 ff02::1 240.0.0.1 255.255.255.255 169.254.0.9 fe80::1 127.0.0.1 ::1") {
		if SafeTarget(netip.MustParseAddr(text), false) {
			t.Errorf("%s is taken for safe", text)
		}
	}
	for _, text := range strings.Fields("10.0.0.1 192.0.2.255 fd00::1 2001:db8::1 127.0.0.1") {
		if !SafeTarget(netip.MustParseAddr(text), true) {
			t.Errorf("%s is taken for unsafe", text)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	s := site("a")
	asJSON, _ := json.Marshal(s)
	if text := fmt.Sprintf("%v %+v %#v %s %s", s, s, s, s.Keys[0].Secret, asJSON); strings.Contains(text, "key of") || strings.Count(text, hiddenSecret) != 5 {
		t.Errorf("printed %s", text)
	}
}

func TestEveryReasonHasItsOwnNameAndWords(t *testing.T) {
	names := map[string]bool{}
	for _, r := range Reasons() {
		if r.String() == "" || r.Description() == "" || names[r.String()] {
			t.Errorf("reason %d is %q: %q", r, r, r.Description())
		}
		names[r.String()] = true
	}
}
