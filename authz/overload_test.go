package authz

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func TestReplySizeIsChargedToTheTargetsNetwork(t *testing.T) {
	for _, c := range []struct {
		name              string
		rate, reply, want int
		first, second     string
	}{
		{"three times the question is free", 10, 90, 100, "192.0.2.1", "192.0.2.1"},
		{"one /24", 10, 90 + 128, 5, "192.0.2.1", "192.0.2.255"},
		{"one /56", 10, 90 + 128, 5, "2001:db8::1", "2001:db8:0:ff::1"},
		{"one reply passes at any rate", 1, 1232, 1, "192.0.2.1", "192.0.2.1"},
		{"no limit", 0, 1232, 100, "192.0.2.1", "192.0.2.1"},
	} {
		a := NewAuthority()
		e := a.Policy().Edit()
		e.SetLimits(Limits{RequestsPerSecond: c.rate})
		a.SetPolicy(e.Commit())
		now, passed := time.Now(), 0
		for n := range 100 {
			if a.AllowSize(netip.MustParseAddr([]string{c.first, c.second}[n%2]), DirectReply, 30, c.reply, now) {
				passed++
			}
		}
		if passed != c.want {
			t.Errorf("%s: %d passed, want %d", c.name, passed, c.want)
		}
	}
}

func TestDiagnosisIsRationedAndAuthenticationIsNot(t *testing.T) {
	a, now := NewAuthority(), time.Now()
	p := policyOf(t, emptyPolicy(), site("b", "10.0.0.0/8"))
	verdicts := map[Reason]int{}
	for range 1000 {
		for _, eid := range []string{"[7]10.0.0.0/8", "10.0.0.0/8"} {
			var m lisp.MapRegister
			m.Auth, m.Records = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}, []lisp.Record{{EID: lisp.MustParseEID(eid)}}
			message, signer := m.AppendTo(nil), new(lisp.Signer)
			signer.Sign(message, &m.SignedBody, []byte("key of b"))
			if err := m.Decode(message); err != nil {
				t.Fatal(err)
			}
			_, reason := a.Authenticate(p, signer, message, &m.SignedBody, now)
			verdicts[reason]++
		}
	}
	if verdicts[WrongInstance] != 100 || verdicts[UnknownPrefix] != 900 || verdicts[Allowed] != 1000 {
		t.Error(verdicts)
	}
}

func TestStrangersFillTheJournalButLeaveASitesLastRefusal(t *testing.T) {
	a, site := NewAuthority(), new(Activity)
	a.Note(&Refusal{Source: netip.MustParseAddr("192.0.2.3"), Name: "b", Reason: WrongKey}, site)
	for n := range 1 << 16 {
		a.Note(&Refusal{Source: netip.AddrFrom4([4]byte{100, 64, byte(n >> 8), byte(n)}), Reason: Malformed}, nil)
	}
	if last, _ := site.LastRefusal(); last.Reason != WrongKey || len(a.Refusals()) != 256 {
		t.Errorf("%+v, and %d in the journal", last, len(a.Refusals()))
	}
}
