package server

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/testkit/eidtest"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

var (
	private = netip.MustParseAddr("10.0.0.2")
	public  = netip.MustParseAddrPort("192.0.2.2:50000")
	natOn   = authz.NAT{Enabled: true}
	outside = authz.NAT{Enabled: true, RTRs: []authz.RTR{{Addr: router(4).Addr(), Secret: authz.Secret("key-rtr")}}}
	// capturedPrefix is that of the site behind the NAT in the captures.
	capturedPrefix = lisp.MustParseEID("198.51.100.0/25")
)

// newNATBench also has the site of the captures, and a subscriber for both sites.
func newNATBench(t testing.TB, nat authz.NAT) *bench {
	b := newBench(t)
	b.cfg.Relays = func(netip.Addr) bool { return true }
	b.edit(func(e *authz.Editor) error {
		e.SetNAT(nat)
		site := authz.Site{Name: "a", Keys: []authz.Key{{Secret: authz.Secret("key-a")}}, Prefixes: []authz.Prefix{{EID: capturedPrefix}}}
		return errors.Join(e.PutSite(site), e.PutSubscriber(authz.Subscriber{Name: "s", Sites: []string{"a", "b"}}))
	})
	return b
}

func (b *bench) edit(change func(*authz.Editor) error) {
	b.t.Helper()
	e := b.cfg.Authority.Policy().Edit()
	if err := change(e); err != nil {
		b.t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

// exchange returns all answers to a message, also those that wait for the disk.
func (b *bench) exchange(d lisp.Datagram) []lisp.Datagram {
	b.t.Helper()
	b.handle(d)
	if err := b.Commit(b.now, &b.out); err != nil {
		b.t.Fatal(err)
	}
	return b.out.Datagrams
}

func (b *bench) onlyAnswer(d lisp.Datagram) lisp.Datagram {
	b.t.Helper()
	sent := b.exchange(d)
	if len(sent) != 1 || sent[0].Remote != d.Remote || sent[0].Local != d.Local {
		b.t.Fatalf("sent %v, want one answer; drops %v", sent, b.Stats().Drops)
	}
	return sent[0]
}

// binding returns where the bench's prefix is reached through a NAT, if it is.
func (b *bench) binding() netip.AddrPort {
	mapping := b.cfg.DB.Snapshot().Get(prefix)
	if !mapping.IsValid() || mapping.Binding() == nil {
		return netip.AddrPort{}
	}
	etr := mapping.Binding().ETR
	return netip.AddrPortFrom(etr.Addr, etr.NAT.Port)
}

// throughNAT is the Map-Register of a router that has router(1) as its RTR.
func throughNAT(from netip.AddrPort, nonce uint64, options ...func(*lisp.MapRegister)) lisp.Datagram {
	behind := func(m *lisp.MapRegister) {
		m.Nonce = nonce
		m.HasIdentity = true
		m.Identity.XTRID[0] = 1
		m.Records[0].Locators = lisp.NewLocators(
			lisp.Locator{Addr: private, Local: true}, lisp.Locator{Addr: router(1).Addr(), Priority: 7, Weight: 9, Reachable: true})
	}
	inner := register(0, 10, append([]func(*lisp.MapRegister){behind}, options...)...)
	ecm := lisp.ECM{ForRTR: true, Source: netip.AddrPortFrom(private, lisp.ControlPort), Destination: router(1), Message: inner.Payload}
	return lisp.Datagram{Payload: ecm.AppendTo(nil), Remote: from, Local: router(1)}
}

func infoRequest(key authz.Secret) lisp.Datagram {
	m := lisp.Info{SignedBody: lisp.SignedBody{Nonce: 5, Auth: lisp.Auth{Algorithm: lisp.HMACSHA1, Length: 20}, Records: []lisp.Record{{EID: prefix}}}}
	message := m.AppendTo(nil)
	new(lisp.Signer).Sign(message, &m.SignedBody, key)
	return lisp.Datagram{Payload: message, Remote: public, Local: router(1)}
}

func namedInfoRequest() lisp.Datagram {
	return lisp.Datagram{Payload: (&lisp.Info{Name: []byte("xtr")}).AppendTo(nil), Remote: public, Local: router(1)}
}

func capturedFrames(t *testing.T, name string) map[int]lisp.Datagram {
	frames, err := pcap.ReadFile(testenv.Capture(t, "extensions/"+name+".pcap"))
	if err != nil {
		t.Fatal(err)
	}
	byNumber := map[int]lisp.Datagram{}
	for _, f := range frames {
		byNumber[f.Number] = lisp.Datagram{Payload: f.Payload, Remote: f.Src, Local: f.Dst}
	}
	return byNumber
}

func (b *bench) wantOnlyLocator(eid lisp.EID, want netip.Addr) {
	b.t.Helper()
	var reply lisp.MapReply
	if err := reply.Decode(b.handle(request(eid.First().String()))[0].Payload); err != nil {
		b.t.Fatal(err)
	}
	locators := slices.Collect(reply.Records[0].Locators.All())
	if len(locators) != 1 || locators[0].Addr != want || !locators[0].Reachable || !reply.Records[0].Locators.ArePlain() {
		b.t.Errorf("an ITR is given %+v, want only %s", locators, want)
	}
}

func TestInfoReplyNamesTheSourceAndTheRTRs(t *testing.T) {
	for rtr, nat := range map[netip.Addr]authz.NAT{router(1).Addr(): natOn, router(4).Addr(): outside} {
		answer := newNATBench(t, nat).onlyAnswer(infoRequest(secret)).Payload
		var m lisp.Info
		if m.Decode(answer) != nil || !new(lisp.Signer).Verify(answer, &m.SignedBody, secret) {
			t.Fatalf("%x is no signed Info-Reply", answer)
		}
		if !m.Reply || m.Nonce != 5 || m.Public != public || m.Records[0].EID != prefix || !slices.Equal(m.RTRs, []netip.Addr{rtr}) {
			t.Errorf("got %+v, want the RTR %s", m, rtr)
		}
	}
}

func TestNATTraversalIsRefusedWithItsCauseOnTheSite(t *testing.T) {
	noSubscriber := func(b *bench) { b.edit(func(e *authz.Editor) error { e.DeleteSubscriber("s"); return nil }) }
	disabled := func(b *bench) {
		b.edit(func(e *authz.Editor) error {
			return e.PutSubscriber(authz.Subscriber{Name: "s", Sites: []string{"b"}, Disabled: true})
		})
	}
	noRelay := func(b *bench) { b.cfg.Relays = nil }
	elsewhere := func(b *bench) {
		b.changeSite(func(s *authz.Site) { s.AllowedRLOCs = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")} })
	}
	unlistedRTR := throughNAT(router(5), 1)
	unlistedRTR.Payload[1] = 0x20
	otherRTR := throughNAT(public, 1)
	otherRTR.Local = router(9)
	for i, c := range []struct {
		want   authz.Reason
		nat    authz.NAT
		d      lisp.Datagram
		change func(*bench)
	}{
		{authz.NATDisabled, authz.NAT{}, infoRequest(secret), nil},
		{authz.NATDisabled, authz.NAT{}, throughNAT(public, 1), nil},
		{authz.WrongKey, natOn, infoRequest(authz.Secret("a guess")), nil},
		{authz.SiteWithoutSubscriber, natOn, infoRequest(secret), noSubscriber},
		{authz.SiteWithoutSubscriber, natOn, throughNAT(public, 1), noSubscriber},
		{authz.SubscriberDisabled, natOn, throughNAT(public, 1), disabled},
		{authz.WrongRTR, natOn, infoRequest(secret), noRelay},
		{authz.WrongRTR, natOn, throughNAT(public, 1), noRelay},
		{authz.WrongRTR, outside, throughNAT(public, 1), nil},
		{authz.WrongRTR, outside, unlistedRTR, nil},
		{authz.WrongRTR, natOn, otherRTR, nil},
		{authz.LocatorNotAllowed, natOn, throughNAT(public, 1), elsewhere},
	} {
		t.Run(fmt.Sprint(i, c.want), func(t *testing.T) {
			b := newNATBench(t, c.nat)
			if c.change != nil {
				c.change(b)
			}
			sent := b.exchange(c.d)
			refusal, _ := b.cfg.Authority.Policy().Site("b").Activity.LastRefusal()
			if len(sent) != 0 || b.registered() || refusal.Reason != c.want {
				t.Errorf("sent %v; the site shows %s", sent, refusal.Reason)
			}
			b.wantOnlyDrop(c.want)
		})
	}
}

func TestInfoRequestWithoutAKeyIsOptInAndRateLimited(t *testing.T) {
	for want, nat := range map[authz.Reason]authz.NAT{authz.NATDisabled: {}, authz.NATUnauthenticated: natOn} {
		b := newNATBench(t, nat)
		if len(b.handle(namedInfoRequest())) != 0 {
			t.Error("it was answered")
		}
		b.wantOnlyDrop(want)
	}
	b := newNATBench(t, authz.NAT{Enabled: true, Unauthenticated: true})
	b.setLimits(authz.Limits{RequestsPerSecond: 1})
	b.handle(namedInfoRequest(), namedInfoRequest())
	b.wantOnlyDrop(authz.RateLimited)
}

func TestRouterBehindANATIsMappedToTheRTRAndFollowed(t *testing.T) {
	b := newNATBench(t, natOn)
	noProxy := func(m *lisp.MapRegister) { m.ProxyReply = false }
	// A NAT may keep the router's own port.
	for nonce, source := range []string{"192.0.2.2:50000", "192.0.2.2:4341", "192.0.2.7:50000"} {
		from := netip.MustParseAddrPort(source)
		message, _ := lisp.ControlInData(b.onlyAnswer(throughNAT(from, uint64(nonce), noProxy)).Payload)
		var notify lisp.MapNotify
		if notify.Decode(message) != nil || notify.Nonce != uint64(nonce) || notify.Records[0].Locators.Len() != 2 {
			t.Errorf("%x does not acknowledge what was sent", message)
		}
		if b.binding() != from {
			t.Errorf("the binding is %s, want %s", b.binding(), from)
		}
		b.wantOnlyLocator(prefix, router(1).Addr())
	}
	b.exchange(throughNAT(public, 9, func(m *lisp.MapRegister) { m.Records[0].TTL = 0 }))
	if b.registered() {
		t.Error("the withdrawal left the prefix")
	}
}

func TestKeepAliveNeedsNeitherDiskNorMemory(t *testing.T) {
	b := newNATBench(t, natOn)
	for nonce := range uint64(maxSeen) {
		b.exchange(throughNAT(public, nonce))
	}
	var in []lisp.Datagram
	for nonce := range uint64(21) {
		in = append(in, throughNAT(public, maxSeen+nonce), infoRequest(secret))
	}
	allocations := testing.AllocsPerRun(20, func() {
		b.handle(in[:2]...)
		in = in[2:]
	})
	if allocations != 0 || len(b.out.Datagrams) != 2 || b.cfg.DB.Snapshot().Revision() != 1 {
		t.Errorf("%v allocations, %d answers, revision %d", allocations, len(b.out.Datagrams), b.cfg.DB.Snapshot().Revision())
	}
}

func TestBindingEndsWithItsSubscriberTheSettingOrSilence(t *testing.T) {
	for name, change := range map[string]func(*authz.Editor){
		"subscriber": func(e *authz.Editor) { e.DeleteSubscriber("s") },
		"setting":    func(e *authz.Editor) { e.SetNAT(authz.NAT{}) },
		"other RTRs": func(e *authz.Editor) { e.SetNAT(outside) },
	} {
		b := newNATBench(t, natOn)
		b.exchange(throughNAT(public, 1, func(m *lisp.MapRegister) { m.UseTTL = true }))
		r := b.cfg.DB.Snapshot().Get(prefix).Binding()
		before := Permitted(b.cfg.Authority.Policy(), prefix, r)
		b.edit(func(e *authz.Editor) error { change(e); return nil })
		if !before || Permitted(b.cfg.Authority.Policy(), prefix, r) || r.Lifetime != defaultLifetime {
			t.Errorf("%s: permitted before: %t; lifetime %v", name, before, r.Lifetime)
		}
	}
}

func TestRouterBehindANATIsToldOfAMoveThroughItsBinding(t *testing.T) {
	b := newNATBench(t, natOn)
	b.exchange(throughNAT(public, 1))
	sent := b.exchange(register(3, 10))
	_, isDataNotify := lisp.ControlInData(sent[len(sent)-1].Payload)
	if len(sent) != 2 || sent[1].Remote != public || sent[1].Local != router(1) || !isDataNotify || b.binding().IsValid() {
		t.Errorf("sent %v; the binding is %s", sent, b.binding())
	}
}

func TestAnyITRMayProbeTheRTRForASiteBehindIt(t *testing.T) {
	b := newNATBench(t, natOn)
	m := lisp.MapRequest{Probe: true, ITRRLOCs: []netip.Addr{router(8).Addr()}, Queries: []lisp.Query{{EID: prefix}}}
	probe := lisp.Datagram{Payload: m.AppendTo(nil), Remote: router(8), Local: router(1)}
	b.handle(probe)
	b.wantOnlyDrop(authz.ProbeRequest)

	b.exchange(throughNAT(public, 1))
	var reply lisp.MapReply
	if err := reply.Decode(b.onlyAnswer(probe).Payload); err != nil {
		t.Fatal(err)
	}
	l := slices.Collect(reply.Records[0].Locators.All())[0]
	if !reply.Probe || reply.Records[0].TTL != 10 || l.Addr != router(1).Addr() || !l.Probed || l.Priority != 7 {
		t.Errorf("got %+v with %+v", reply, l)
	}
}

// wantAcknowledgement demands a Map-Notify under the captures' key, with all that was registered.
func (b *bench) wantAcknowledgement(notify []byte, register lisp.Datagram) {
	b.t.Helper()
	var got lisp.MapNotify
	var sent registerMessage
	sent.decode(&register)
	if got.Decode(notify) != nil || !new(lisp.Signer).Verify(notify, &got.SignedBody, []byte("key-a")) {
		b.t.Fatalf("%x is no signed Map-Notify", notify)
	}
	if got.Nonce != sent.Nonce || got.Identity != sent.Identity || !got.Records[0].Locators.Equal(sent.Records[0].Locators) {
		b.t.Errorf("%x does not acknowledge %x", notify, sent.signed)
	}
}

// In the captures the RTR is 192.0.2.4, so the bench takes messages at either address.
func TestOORIsServedAsItsOwnRTRServesIt(t *testing.T) {
	for name, smr := range map[string]int{"oor-nat": 9, "oor-nat-old": 8} {
		frames := capturedFrames(t, name)
		b := newNATBench(t, natOn)
		notify, _ := lisp.ControlInData(b.onlyAnswer(frames[5]).Payload)
		b.wantAcknowledgement(notify, frames[5])
		b.wantOnlyLocator(capturedPrefix, router(4).Addr())
		if len(b.handle(frames[smr])) != 0 || len(b.Stats().Drops) != 0 {
			t.Errorf("%s: drops %v", name, b.Stats().Drops)
		}
	}
}

func TestOutsideRTRGetsTheAnswersOfOORsServer(t *testing.T) {
	// The new form has an ECM, the RTR's MAC, and an IP and a UDP header before the Map-Notify.
	for name, start := range map[string]int{"oor-nat": 60, "oor-nat-old": 0} {
		frames := capturedFrames(t, name)
		b := newNATBench(t, outside)
		got := b.onlyAnswer(frames[6]).Payload
		want := frames[7].Payload
		// The MACs differ, since OOR clears the L bit that we repeat.
		if len(got) != len(want) || !bytes.Equal(got[:12], want[:12]) {
			t.Fatalf("%s: got\n%x, want\n%x", name, got, want)
		}
		b.wantAcknowledgement(got[start:], frames[6])
		b.wantOnlyLocator(capturedPrefix, router(4).Addr())
		b.exchange(frames[6])
		b.wantOnlyDrop(authz.Replay)
	}
}

func TestLispersIsServedOnceBothItsMessagesHaveCome(t *testing.T) {
	frames := capturedFrames(t, "lispers-nat")
	b := newNATBench(t, authz.NAT{Enabled: true, Unauthenticated: true})
	info := frames[1]
	register := frames[3]
	info.Local = router(4)
	register.Local = router(4)

	// It needs a reply without a MAC or an EID, with its address and port, and the RTR.
	want := "78000000dc1473df989783c1" + "00000000" + "0000000000000000" +
		"400300000700" + "0018" + "10f6b337" + "0001c0000202" + "0001c0000204" + "0000" + "0001c0000204"
	got := fmt.Sprintf("%x", b.onlyAnswer(info).Payload)
	if got != want {
		t.Errorf("got\n%s, want\n%s", got, want)
	}
	b.wantAcknowledgement(b.onlyAnswer(register).Payload, register)
	b.wantOnlyLocator(capturedPrefix, router(4).Addr())

	stored := func() mapdb.Traversal { return b.cfg.DB.Snapshot().Get(capturedPrefix).Binding().ETR.NAT }
	b.cfg.Authority.NoteBinding(authz.NamedBinding{Public: frames[6].Remote, Local: frames[6].Local, Name: stored().Name}, b.now)
	b.exchange(register)
	// The stored port outlasts the memory of the Info-Request, as it does a restart.
	b.now = b.now.Add(defaultLifetime)
	b.exchange(register)
	if stored().Port != 47466 || stored().ViaPort != lisp.DataPort {
		t.Errorf("stored %+v", stored())
	}

	register.Remote = router(9)
	b.exchange(register)
	b.wantOnlyDrop(authz.Replay)
}

func TestPathMustNotRepeatAHopOrLeadToLoopback(t *testing.T) {
	for want, last := range map[authz.Reason]string{authz.PathRepeatsHop: "192.0.2.4", authz.LocatorNotAllowed: "127.0.0.1"} {
		b := newBench(t)
		path := eidtest.PathLocator(0,
			lisp.Hop{Addr: router(4).Addr()}, lisp.Hop{Addr: router(3).Addr()}, lisp.Hop{Addr: netip.MustParseAddr(last)})
		b.exchange(register(3, 10, func(m *lisp.MapRegister) { m.Records[0].Locators = lisp.NewLocators(path) }))
		b.wantOnlyDrop(want)
	}
}

func FuzzTraversal(f *testing.F) {
	b := newNATBench(f, authz.NAT{Enabled: true, Unauthenticated: true})
	for _, d := range []lisp.Datagram{throughNAT(public, 1), infoRequest(secret), namedInfoRequest()} {
		f.Add(d.Payload)
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		d := lisp.Datagram{Payload: slices.Clone(message), Remote: public, Local: router(1)}
		var m registerMessage
		if m.decode(&d) == authz.Allowed {
			new(lisp.Signer).Sign(m.signed, &m.SignedBody, secret)
		}
		b.handle(d)
		if err := b.Commit(b.now, &b.out); err != nil || b.Stats().Drops[authz.InternalError] > 0 {
			t.Fatal(err, b.Stats().Drops)
		}
		for mapping := range b.cfg.DB.Snapshot().From(lisp.EID{}) {
			_, namesRTR := findLocator(mapping.Locators(), router(1).Addr())
			if mapping.BehindNAT() && !namesRTR {
				t.Errorf("%s is not mapped to the RTR", mapping.EID())
			}
		}
	})
}

func TestLispersMayProbeItsRTRBeforeItRegisters(t *testing.T) {
	m := lisp.MapRequest{Probe: true, ITRRLOCs: []netip.Addr{public.Addr()}, Queries: []lisp.Query{{EID: lisp.MustParseEID("0.0.0.0/0")}}}
	probe := lisp.Datagram{Payload: m.AppendTo(nil), Remote: public, Local: router(1)}
	newNATBench(t, authz.NAT{Enabled: true, Unauthenticated: true}).onlyAnswer(probe)

	b := newNATBench(t, natOn)
	b.handle(probe)
	b.wantOnlyDrop(authz.ProbeRequest)
}

func TestRTRCountsAsCachedForTheLifetimeAndTheTTL(t *testing.T) {
	b := newNATBench(t, natOn)
	site := b.cfg.Authority.Policy().Site("b")
	b.exchange(register(3, 10))
	if site.HasCachedRTR(b.now) {
		t.Error("a direct registration has named the RTR")
	}
	b.exchange(throughNAT(public, 1))
	end := b.now.Add(defaultLifetime + 10*time.Minute)
	if !site.HasCachedRTR(end.Add(-time.Second)) || site.HasCachedRTR(end) {
		t.Error("the time is wrong")
	}
}
