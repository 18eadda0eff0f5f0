package server

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

func TestSeventeenthETRIsRefused(t *testing.T) {
	b := newBench(t)
	for n := range byte(17) {
		b.handle(register(3+n, 10, withMergeBit))
	}
	b.commit()
	b.wantOnlyDrop(authz.TooManyETRs)
	got := b.cfg.DB.Snapshot().Get(prefix).Locators().Len()
	if got != 16 {
		t.Errorf("%d locators", got)
	}
}

func TestLocatorsMustFitAReply(t *testing.T) {
	const most = 1152 / 12 // IPv4 locators
	b := newBench(t)
	for _, count := range []int{most, most + 1} {
		var locators []lisp.Locator
		for n := range count {
			locators = append(locators, lisp.Locator{Addr: stranger(n).Addr()})
		}
		b.handle(register(3, 10, func(m *lisp.MapRegister) { m.Records[0].Locators = lisp.NewLocators(locators...) }))
		b.commit()
	}
	b.wantOnlyDrop(authz.TooManyLocators)
	got := b.cfg.DB.Snapshot().Get(prefix).Locators().Len()
	if got != most {
		t.Errorf("%d locators", got)
	}
}

func TestFullNonceTableForgetsTheLongestSilentRouter(t *testing.T) {
	b := newBench(t)
	b.changeSite(func(s *authz.Site) { s.StrictReplay = true })
	// taken sends a Map-Register of one of the site's routers, a second later.
	taken := func(id byte, nonce uint64) bool {
		b.now = b.now.Add(time.Second)
		b.handle(register(3, 10, func(m *lisp.MapRegister) {
			m.Nonce = nonce
			m.HasIdentity = true
			m.Identity.XTRID[0] = id
		}))
		return len(b.commit()) == 1
	}
	taken(1, 9)
	taken(2, 9)
	taken(1, 10)
	b.mustUpdate(func(tx *mapdb.Tx) error {
		row := make([]byte, rowVerdicts)
		binary.BigEndian.PutUint64(row[rowTime:], uint64(b.now.Unix()))
		for n := range uint16(maxNoncesPerSite - 2) {
			tx.Put(nonces, binary.BigEndian.AppendUint16(sitePrefix("b"), n), row)
		}
		return nil
	})
	got := []bool{taken(2, 1), taken(3, 9), taken(1, 1), taken(2, 1)}
	if !slices.Equal(got, []bool{false, true, false, true}) {
		t.Errorf("taken: %v", got)
	}
}

func TestPanicDuringCommitCostsOneMapRegister(t *testing.T) {
	b := newBench(t)
	b.guard.Log = slog.New(slog.DiscardHandler)
	// The second record of the second message is the only one in an unusual
	// encoding. Noting that panics, after both of its records have been stored.
	b.committer.encodings = nil
	wrapped := "4003 0000 0220 000a 00000000" + prefixHex
	host := "0000000a 01 20 1000 0000 0001cb007102 0164ff00 0005" + rlocHex
	at := func(eid string) lisp.Datagram {
		return register(3, 10, func(m *lisp.MapRegister) { m.Records[0].EID = lisp.MustParseEID(eid) })
	}
	b.handle(at("203.0.113.1"), rawRegister(secret, host, recordHex(wrapped, rlocHex)), at("203.0.113.3"))
	if len(b.commit()) != 2 {
		t.Errorf("sent %v", b.out.Datagrams)
	}
	stored := map[string]bool{"203.0.113.1": true, "203.0.113.2": false, "203.0.113.0/24": false, "203.0.113.3": true}
	for eid, want := range stored {
		if b.cfg.DB.Snapshot().Get(lisp.MustParseEID(eid)).IsValid() != want {
			t.Errorf("%s: stored is not %v", eid, want)
		}
	}
	b.wantOnlyDrop(authz.InternalError)
}

func TestDDTRequestIsRefused(t *testing.T) {
	asking := func(eids ...string) lisp.Datagram {
		d := bareRequest(router(2), eids...)
		ecm := lisp.Encapsulate(d.Payload, lisp.MustParseEID(eids[0]), router(2))
		ecm.DDT = true
		d.Payload = ecm.AppendTo(nil)
		return d
	}
	fromDataPort := asking("203.0.113.7")
	fromDataPort.Remote = netip.AddrPortFrom(router(2).Addr(), lisp.DataPort)
	neighbour := asking("203.0.113.7")
	neighbour.Remote = router(9)
	var servers []netip.Addr
	for n := range 40 {
		servers = append(servers, stranger(n).Addr())
	}
	for want, c := range map[authz.Reason]struct {
		in []lisp.Datagram
		// A referral that is not sent takes its Map-Reply with it.
		referralsAndReplies int
	}{
		authz.UnsafeTarget:      {[]lisp.Datagram{fromDataPort}, 0},
		authz.ReplyFull:         {[]lisp.Datagram{asking("203.0.113.7", "203.0.113.8")}, 2},
		authz.TargetRateLimited: {[]lisp.Datagram{asking("203.0.113.7"), neighbour}, 2},
	} {
		b := newBench(t)
		b.mapTo(prefix.String(), 3, 1, true)
		b.SetDDT(DDT{MapServers: servers})
		b.setLimits(authz.Limits{RequestsPerSecond: 1})
		sent := b.handle(c.in...)
		notOneRecord := func(d lisp.Datagram) bool { return d.Payload[3] != 1 }
		if len(sent) != c.referralsAndReplies || slices.ContainsFunc(sent, notOneRecord) {
			t.Errorf("%s: sent %v", want, sent)
		}
		b.wantOnlyDrop(want)
	}
}
