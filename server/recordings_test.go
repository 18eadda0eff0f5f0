package server

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var thief = netip.MustParseAddrPort("192.0.2.66:6666")

func sentFrom(d lisp.Datagram, source netip.AddrPort) lisp.Datagram {
	d.Remote = source
	return d
}

func withNonce(nonce uint64) func(*lisp.MapRegister) {
	return func(m *lisp.MapRegister) { m.Nonce = nonce }
}

// restart keeps only what is in the database.
func (b *bench) restart() {
	b.Server = New(b.cfg)
	b.worker = b.NewWorker()
}

func (b *bench) hasRight(source netip.AddrPort) bool {
	sender, _ := b.cfg.Authority.Policy().Identify(b.cfg.DB.Snapshot(), source.Addr(), lisp.EID{})
	return sender.Subscriber != nil
}

func TestRecordingMovesNoBinding(t *testing.T) {
	moved := netip.AddrPortFrom(public.Addr(), public.Port()+1)
	withdrawal := throughNAT(public, 2, func(m *lisp.MapRegister) { m.Records[0].TTL = 0 })
	otherPrivate := throughNAT(moved, 5)
	otherPrivate.Payload[4+15]++
	for name, recording := range map[string]lisp.Datagram{
		"the first from elsewhere":       throughNAT(thief, 1),
		"a refresh from elsewhere":       throughNAT(thief, 4),
		"the latest from elsewhere":      throughNAT(thief, 5),
		"the latest from the same NAT":   throughNAT(public, 5),
		"the latest for another router":  otherPrivate,
		"an old one from its old source": throughNAT(public, 3),
		"a withdrawal":                   withdrawal,
	} {
		for _, restarted := range []bool{false, true} {
			b := newNATBench(t, natOn)
			for _, d := range []lisp.Datagram{throughNAT(public, 1), withdrawal, throughNAT(public, 3), throughNAT(public, 4), throughNAT(moved, 5)} {
				b.onlyAnswer(d)
			}
			if restarted {
				b.restart()
			}
			if len(b.exchange(recording)) != 0 || b.binding() != moved {
				t.Errorf("%s, restarted %t: the binding is %s", name, restarted, b.binding())
			}
			b.wantOnlyDrop(authz.Replay)
		}
	}
}

func TestRetransmissionThroughTheSameBindingIsAcknowledged(t *testing.T) {
	b := newNATBench(t, natOn)
	for _, nonce := range []uint64{1, 1, 2, 1} {
		b.onlyAnswer(throughNAT(public, nonce))
	}
}

func TestRightFollowsASiteButNotARecording(t *testing.T) {
	b := newNATBench(t, authz.NAT{})
	named := func(m *lisp.MapRegister) { m.HasIdentity = true }
	// The locator stays, as behind a NAT that forwards the ports.
	first := sentFrom(register(3, 10, named, withNonce(1)), router(5))
	b.exchange(first)
	b.exchange(sentFrom(first, thief))
	b.wantOnlyDrop(authz.Replay)
	if !b.hasRight(router(5)) || b.hasRight(thief) {
		t.Error("the right is not at the site's address alone")
	}
	b.exchange(sentFrom(register(3, 10, named, withNonce(2)), public))
	if b.hasRight(router(5)) || !b.hasRight(public) {
		t.Error("the right has not followed")
	}
	if _, err := b.cfg.DB.Expire(b.now.Add(defaultLifetime)); err != nil || b.hasRight(public) {
		t.Errorf("the right outlasts the registration (%v)", err)
	}
}

func TestSameBytesMayComeFromEachOfTheirLocators(t *testing.T) {
	b := newNATBench(t, authz.NAT{})
	d := register(3, 10, func(m *lisp.MapRegister) {
		m.Records[0].Locators = lisp.NewLocators(lisp.Locator{Addr: router(3).Addr()}, lisp.Locator{Addr: router(4).Addr()})
	})
	for _, n := range []byte{3, 4, 3} {
		b.onlyAnswer(sentFrom(d, router(n)))
	}
}

func TestRecordingFromBeforeTheSubscriberIsKnownByItsLocators(t *testing.T) {
	b := newBench(t)
	b.exchange(register(3, 10))
	b.edit(func(e *authz.Editor) error { return e.PutSubscriber(authz.Subscriber{Name: "s", Sites: []string{"b"}}) })
	b.onlyAnswer(register(3, 10, withNonce(77)))
	for range 2 {
		b.exchange(sentFrom(register(3, 10), thief))
	}
	if b.hasRight(thief) || b.Stats().Drops[authz.Replay] != 2 {
		t.Errorf("drops %v", b.Stats().Drops)
	}
	b.onlyAnswer(register(3, 10))
}

func TestSeenMessagesAreBoundedSavedAndForgotten(t *testing.T) {
	b := newNATBench(t, natOn)
	const sent = maxSeen + seenChunk + 5
	for n := range uint32(sent) {
		b.seen.of("b").note(n, 1)
		if n%1000 == 0 || n == sent-1 {
			if err := b.SaveSeen(b.now); err != nil {
				t.Fatal(err)
			}
		}
	}
	before := b.seen.of("b").entries
	b.restart()
	seen := b.seen.of("b")
	if len(before) != maxSeen || !slices.Equal(seen.entries, before) {
		t.Fatalf("%d entries were kept, and %d read", len(before), len(seen.entries))
	}
	got := []sighting{seen.note(sent-1, 1), seen.note(sent-maxSeen, 1), seen.note(sent-1, 2), seen.note(sent-maxSeen-1, 2)}
	if !slices.Equal(got, []sighting{seenLast, seenEarlier, seenElsewhere, unseen}) {
		t.Errorf("got %v", got)
	}

	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error { ForgetSite(tx, "b"); return nil })
	b.restart()
	if err != nil || len(b.seen.of("b").entries) != 0 {
		t.Errorf("a deleted site's messages are remembered (%v)", err)
	}
}
