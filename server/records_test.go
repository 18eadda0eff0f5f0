package server

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// The bytes here are worked out from RFC 9301 §5.2, §5.6 and RFC 8060.
const (
	rlocHex       = "0001 c0000203"
	prefixHex     = "0001 cb007100"
	multicastHex  = "4003 0000 0900 0014 00000000 0000 2020 0001 cb007101 0001 e8010101"
	sourceDestHex = "4003 0000 0c00 0010 0000 1818 0001 0a010000 0001 cb007100"
	vendorHex     = "4003 0000 ff00 0004 0000000c"
	geoHex        = "4003 0000 0500 0012 8030331d 80021128 00000023" // an IPv4 address follows
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// recordHex is a record with mask length 24 and one locator.
func recordHex(eid, locator string) string {
	return "0000000a 01 18 1000 0000" + eid + "0164ff00 0005" + locator
}

func rawRegister(key []byte, records ...string) lisp.Datagram {
	head := fmt.Sprintf("380001%02x 0000000000000001 0002 0020 %064d", len(records), 0)
	message := unhex(head + strings.Join(records, ""))
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	copy(message[16:], mac.Sum(nil))
	return lisp.Datagram{Payload: message, Remote: router(3), Local: router(1)}
}

func (b *bench) wantDrops(want map[authz.Reason]uint64) {
	b.t.Helper()
	got := b.Stats().Drops
	if !maps.Equal(got, want) {
		b.t.Errorf("drops %v, want %v", got, want)
	}
}

// wantSiteShows takes authz.Allowed for no refusal.
func (b *bench) wantSiteShows(want authz.Reason) {
	b.t.Helper()
	last, _ := b.cfg.Authority.Policy().Site("b").Activity.LastRefusal()
	if last.Reason != want {
		b.t.Errorf("the site shows %s, want %s", last.Reason, want)
	}
}

func TestRecordThatIsNotServedLeavesTheOthers(t *testing.T) {
	good := recordHex(prefixHex, rlocHex)
	for _, eid := range []string{multicastHex, sourceDestHex, vendorHex} {
		b := newBench(t)
		d := rawRegister(secret, recordHex(eid, rlocHex), good, recordHex(eid, rlocHex))
		b.handle(d)
		wantAcknowledged := func(sent []lisp.Datagram) {
			if len(sent) != 1 || sent[0].Payload[3] != 1 || !bytes.Equal(sent[0].Payload[48:], unhex(good)) {
				t.Errorf("beside %s: sent %v", eid, sent)
			}
		}
		wantAcknowledged(b.commit())
		wantAcknowledged(b.handle(d)) // a refresh
		if !b.registered() {
			t.Errorf("beside %s: nothing is stored", eid)
		}
		b.wantDrops(map[authz.Reason]uint64{authz.UnsupportedEID: 4})
		b.wantSiteShows(authz.UnsupportedEID)
	}
}

func TestUnusableMapRegisterIsShownOnlyOnTheSiteThatSignedIt(t *testing.T) {
	for _, c := range []struct {
		want       authz.Reason
		otherSites int
		records    []string
	}{
		{authz.UnsupportedEID, 0, []string{recordHex(vendorHex, rlocHex)}},
		{authz.UnsupportedEID, 100, []string{recordHex(multicastHex, rlocHex)}},
		{authz.UnsupportedEID, 100, []string{recordHex(sourceDestHex, rlocHex)}},
		{authz.UnknownAFI, 100, []string{recordHex(prefixHex, "0063 01020304")}},
		{authz.UnknownAFI, 100, []string{recordHex(prefixHex, rlocHex), recordHex("0063 01020304", rlocHex)}},
	} {
		for key, shown := range map[string]authz.Reason{string(secret): c.want, "another": authz.Allowed} {
			b := newBench(t)
			e := b.cfg.Authority.Policy().Edit()
			for n := range c.otherSites {
				if err := e.PutSite(authz.Site{Name: fmt.Sprint("a", n)}); err != nil {
					t.Fatal(err)
				}
			}
			b.cfg.Authority.SetPolicy(e.Commit())
			if len(b.handle(rawRegister([]byte(key), c.records...)))+len(b.commit()) != 0 || b.registered() {
				t.Errorf("%v was taken", c.records)
			}
			b.wantOnlyDrop(c.want)
			b.wantSiteShows(shown)
		}
	}
}

func TestRequestIsAnsweredForTheRecordsThatAreServed(t *testing.T) {
	b := newBench(t)
	b.mapTo(prefix.String(), 3, 1, true)
	// It has the M bit too, and no mapping record.
	message := unhex("14000003 0000000000000001 0000 0001c0000202 0020" + multicastHex + "0000 0000 0018" + prefixHex)
	sent := b.handle(lisp.Datagram{Payload: message, Remote: router(2), Local: router(1)})
	if len(sent) != 1 || sent[0].Payload[3] != 1 || !bytes.HasSuffix(sent[0].Payload, unhex(rlocHex)) {
		t.Errorf("sent %v", sent)
	}
	b.wantDrops(map[authz.Reason]uint64{authz.UnsupportedEID: 2})
}

func TestStoredWrappedAddressIsHeldToTheRulesForNewOnes(t *testing.T) {
	allowed := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	for _, c := range []struct {
		address string
		allowed []netip.Prefix
		want    bool
	}{
		{rlocHex, allowed, true},
		{"0001 c6336401", allowed, false},
		{"0001 c6336401", nil, true},
		{"0001 7f000001", nil, false},
	} {
		b := newBench(t)
		b.changeSite(func(s *authz.Site) { s.AllowedRLOCs = c.allowed })
		wire := recordHex(prefixHex, geoHex+c.address)
		var record lisp.Record
		if _, err := record.Decode(unhex(wire)); err != nil {
			t.Fatal(err)
		}
		stored := mapdb.Registration{Site: "b", Locators: record.Locators, ETR: mapdb.ETR{Addr: router(3).Addr()}}
		stays := Permitted(b.cfg.Authority.Policy(), prefix, &stored)
		b.handle(rawRegister(secret, wire))
		b.commit()
		if stays != c.want || b.registered() != c.want {
			t.Errorf("%+v: a stored one stays: %v; a new one is taken: %v", c, stays, b.registered())
		}
	}
}

func TestForwardingNeedsNoAddressOfTheITRsFamily(t *testing.T) {
	for _, c := range []struct {
		itr, eid   string
		proxyReply bool
		forwarded  int
	}{
		{"2001:db8::2", "203.0.113.7", false, 5},
		{"2001:db8::2", "203.0.113.7", true, 0},
		{"2001:db8::2", "10.0.0.1", false, 0},
		{"ff02::1", "203.0.113.7", false, 0},
		{"::1", "203.0.113.7", false, 0},
	} {
		b := newBench(t)
		b.cfg.CanSend = func(_ lisp.Plane, to netip.AddrPort) bool { return to.Addr().Is4() }
		b.mapTo(prefix.String(), 3, 1, c.proxyReply)
		d := bareRequest(netip.AddrPortFrom(netip.MustParseAddr(c.itr), lisp.ControlPort), c.eid)
		d.Remote = router(9)
		// Repeats, which would otherwise come to be answered by proxy.
		sent := b.handle(d, d, d, d, d)
		if len(sent) != c.forwarded || b.Stats().Drops[authz.UnsafeTarget] != uint64(5-c.forwarded) {
			t.Errorf("%+v: sent %v, drops %v", c, sent, b.Stats().Drops)
		}
		for _, forwarded := range sent {
			if forwarded.Remote != router(3) || !bytes.HasSuffix(forwarded.Payload, d.Payload) {
				t.Errorf("%+v: sent %v", c, forwarded)
			}
		}
	}
}
