package relay

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

func ipPacket() lisp.Datagram {
	return lisp.Datagram{Payload: implicitRequest(9, [4]byte{10, 0, 0, 1}), Remote: itr, TTL: 64}
}

func ethernetFrame() lisp.Datagram {
	header := lisp.DataHeader{GPE: true, Protocol: lisp.PayloadEthernet}
	frame := []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0}
	return lisp.Datagram{Payload: append(header.AppendTo(nil), frame...), Remote: itr}
}

// registerAt has a site register an EID.
func (b *bench) registerAt(t *testing.T, site authz.Site, eid lisp.EID, locators ...lisp.Locator) {
	site.Name = "b"
	e := b.cfg.Authority.Policy().Edit()
	r := mapdb.Registration{Site: site.Name, TTL: 10, Lifetime: time.Hour, Locators: lisp.NewLocators(locators...)}
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		if _, err := tx.Register(eid, &r, 0); err != nil {
			return err
		}
		return e.PutSite(site)
	})
	if err != nil {
		t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
}

func TestRefusedSubscriberGetsNeitherRelayNorReply(t *testing.T) {
	for want, s := range map[authz.Reason]authz.Subscriber{
		authz.SourceNotAllowed:   {SourceEIDs: []lisp.EID{lisp.MustParseEID("203.0.113.0/24")}},
		authz.InstanceNotAllowed: {Instances: []uint32{7}},
		authz.SubscriberDisabled: {Disabled: true},
	} {
		b := newBench(t, s)
		sent := b.deliver(ipPacket())
		if len(sent) != 0 || b.Stats().Drops[want] != 1 {
			t.Errorf("%s: sent %v, drops %v", want, sent, b.Stats().Drops)
		}
	}
}

func TestRelayedPacketKeepsDSCPAndECNAndLosesOneHop(t *testing.T) {
	b := newBench(t, authz.Subscriber{ReplyPort: 4000})
	d := ipPacket()
	d.TOS = 0xb9
	d.Local = netip.MustParseAddrPort("192.0.2.1:4341")
	sent := b.deliver(d)
	if len(sent) != 2 || sent[0].TOS != d.TOS || sent[0].TTL != 63 || sent[0].Local.Addr() != d.Local.Addr() {
		t.Fatalf("sent %+v", sent)
	}
	var reply lisp.MapReply
	if reply.Decode(sent[1].Payload) != nil || reply.Nonce != 9 || sent[1].Remote.Port() != 4000 {
		t.Errorf("replied %+v to %s", reply, sent[1].Remote)
	}
}

func TestEthernetGoesOnlyToALocatorThatSpeaksGPE(t *testing.T) {
	plain := lisp.Locator{Addr: etr.Addr(), Priority: 1, Reachable: true}
	gpe := lisp.Locator{Addr: etr.Addr().Next(), Priority: 2, Reachable: true, GPE: true}
	mac := lisp.MustParseEID("02:00:00:00:00:01")
	for name, c := range map[string]struct {
		site     authz.Site
		locators []lisp.Locator
		want     netip.Addr
	}{
		"no GPE":           {locators: []lisp.Locator{plain}},
		"a worse priority": {locators: []lisp.Locator{plain, gpe}, want: gpe.Addr},
		"the whole site":   {site: authz.Site{GPE: true}, locators: []lisp.Locator{plain}, want: plain.Addr},
	} {
		b := newBench(t, authz.Subscriber{})
		b.registerAt(t, c.site, mac, c.locators...)
		var got netip.Addr
		for _, d := range b.deliver(ethernetFrame()) {
			got = d.Remote.Addr()
		}
		if got != c.want || !got.IsValid() && b.Stats().Drops[authz.NoGPELocator] != 1 {
			t.Errorf("%s: sent to %s, want %s; drops %v", name, got, c.want, b.Stats().Drops)
		}
	}
}

func TestHeaderFollowsSiteAndSubscriber(t *testing.T) {
	for _, c := range []struct {
		site      authz.Site
		keepNonce bool
		want      [4]byte
	}{
		{want: [4]byte{0x04, 0, 0, 1}},
		{site: authz.Site{NoGleaningBit: true}},
		{keepNonce: true, want: [4]byte{0xa4, 0, 0, 9}},
		{keepNonce: true, site: authz.Site{GPE: true}, want: [4]byte{0x04, 0, 0, 1}},
	} {
		b := newBench(t, authz.Subscriber{KeepNonce: c.keepNonce})
		b.registerAt(t, c.site, lisp.MustParseEID("10.0.0.0/24"), lisp.Locator{Addr: etr.Addr(), Reachable: true})
		got := [4]byte(b.deliver(ipPacket())[0].Payload)
		if got != c.want {
			t.Errorf("%+v: got %x", c, got)
		}
	}
}

func TestNothingGoesToAnUnsafeOrUnreachableAddress(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	b.cfg.CanSend = func(_ lisp.Plane, to netip.AddrPort) bool { return to.Addr().IsMulticast() }
	multicast := lisp.Locator{Addr: netip.MustParseAddr("224.0.0.1"), Reachable: true}
	b.remap(t, multicast, lisp.Locator{Addr: etr.Addr(), Reachable: true})
	sent := b.deliver(ipPacket())
	drops := b.Stats().Drops
	if len(sent) != 0 || drops[authz.NoUsableLocator] != 1 || drops[authz.UnsafeTarget] != 1 {
		t.Errorf("sent %v, drops %v", sent, drops)
	}
}

// uncachedPeers has no answers, and keeps the packets.
type uncachedPeers struct{ held []lisp.Datagram }

func (*uncachedPeers) Cached(lisp.EID, *lisp.Record, time.Time) bool { return false }
func (*uncachedPeers) Holding(lisp.EID) bool                         { return false }

func (p *uncachedPeers) Hold(d lisp.Datagram, _ lisp.EID, _ string) authz.Reason {
	p.held = append(p.held, d)
	return authz.Allowed
}

func TestForeignPacketWaitsForThePeersAnswer(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	peers := new(uncachedPeers)
	b.cfg.Peers = peers
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		tx.SetForeign([]lisp.EID{lisp.MustParseEID("11.0.0.0/8")})
		return nil
	})
	b.handle(implicitRequest(1, [4]byte{11, 0, 0, 1}))
	if err != nil || len(peers.held) != 1 || len(b.out.Datagrams) != 0 {
		t.Fatalf("held %v, sent %v: %v", peers.held, b.out.Datagrams, err)
	}
	b.worker.Resume(&peers.held[0], func(lisp.EID, *lisp.Record) authz.Reason { return authz.PeerUnavailable }, b.now, &b.out)
	b.worker.Resume(&peers.held[0], func(_ lisp.EID, r *lisp.Record) authz.Reason {
		r.Locators = lisp.NewLocators(lisp.Locator{Addr: etr.Addr(), Reachable: true})
		return authz.Allowed
	}, b.now, &b.out)
	sent := b.out.Datagrams
	if len(sent) != 2 || sent[0].Remote != etr || b.Stats().Drops[authz.PeerUnavailable] != 1 {
		t.Errorf("sent %v, drops %v", sent, b.Stats().Drops)
	}
}

func TestPanicCostsOnePacket(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	calls := 0
	b.cfg.CanSend = func(lisp.Plane, netip.AddrPort) bool {
		calls++
		if calls == 1 {
			panic("a bug")
		}
		return true
	}
	b.worker.Handle([]lisp.Datagram{ipPacket(), ipPacket()}, b.now, &b.out)
	if b.Stats().Packets != 1 || b.Stats().Drops[authz.InternalError] != 1 {
		t.Errorf("%+v", b.Stats())
	}
}

func TestGBesideANonceIsRelayedAndAnsweredWithAll24Bits(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	d := ipPacket()
	copy(d.Payload, "\xa4\xab\xcd\xee")
	sent := b.deliver(d)
	if len(sent) != 2 || sent[0].Remote != etr || string(sent[1].Payload[4:12]) != "\x00\x00\x00\x00\x00\xab\xcd\xee" {
		t.Errorf("sent %v, drops %v", sent, b.Stats().Drops)
	}
}
