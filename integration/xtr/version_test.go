package xtr_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const bothLocatorsOfB = "[{rloc: " + xtrlab.RLOCB + ", priority: 1}, {rloc: " + xtrlab.SpareRLOCB + ", priority: 2}]"

func databaseOfB(version int, locators string) string {
	return fmt.Sprintf("database: [{eid: %s, version: %d, locators: %s}]", xtrlab.PrefixB, version, locators)
}

// startMultihomed starts A at version 7, and B at version 4095 with a spare locator.
func startMultihomed(l *xtrlab.Lab, settings ...string) (a, b *xtrlab.Router) {
	l.T.Helper()
	a = l.Router(xtrlab.SiteA, xtrlab.Assisted, "database: [{eid: "+xtrlab.PrefixA+", version: 7}]")
	b = l.Router(xtrlab.SiteB, xtrlab.Assisted, "rloc: ["+xtrlab.RLOCB+", "+xtrlab.SpareRLOCB+"]", databaseOfB(4095, bothLocatorsOfB))
	b.Host.AddAddress("eth0", xtrlab.SpareRLOCB+"/24")
	a.Set(settings...)
	b.Set(settings...)
	return a.Up(), b.Up()
}

// withdrawLocator moves B to version 1 and its spare locator. flow demands that
// traffic has lost nothing. Probes must be off, so that only versions tell A.
func withdrawLocator(t *testing.T, a, b *xtrlab.Router, flow func()) {
	t.Helper()
	flow()
	a.Learns(xtrlab.PrefixB, "relay")
	flow()
	b.Change(databaseOfB(1, "[{rloc: "+xtrlab.SpareRLOCB+"}]"))
	check.Eventually(t, "version 1 at A", func() bool {
		flow()
		return a.Cached(xtrlab.PrefixB).Version == 1
	})
	flow()
	b.Host.Block("ip daddr " + xtrlab.RLOCB)
	flow()
	// The V bit, then 12 bits each of the source's and the destination's version.
	xtrlab.WantHeaders(t, a.SentTo(xtrlab.RLOCB, rawlisp.DataPort), "10 007 fff 00000000")
	xtrlab.WantHeaders(t, a.SentTo(xtrlab.SpareRLOCB, rawlisp.DataPort), "10 007 001 00000000")
}

func TestXTRWithdrawsALocatorAcrossTheWrapWithoutLoss(t *testing.T) {
	a, b := startMultihomed(xtrlab.New(t), "probe_interval: 0s")
	pinger := a.Host.StartPing(xtrlab.HostB)
	withdrawLocator(t, a, b, func() { xtrlab.WantNoneLost(t, pinger) })
	answers := b.SentTo(xtrlab.RLOCA, rawlisp.DataPort)
	xtrlab.WantHeaders(t, answers[:1], "10 fff 007 00000000")
	xtrlab.WantHeaders(t, answers[len(answers)-1:], "10 001 007 00000000")
}

// No packet comes back with the new source version, so it takes an SMR.
func TestXTRWithdrawsALocatorUnderOneWayTraffic(t *testing.T) {
	a, b := startMultihomed(xtrlab.New(t), "probe_interval: 0s")
	from, to := a.Socket(), b.Socket()
	var count uint32
	withdrawLocator(t, a, b, func() {
		for range 10 {
			count++
			from.Send(to.Local, rawlisp.Uint32(count))
			if got := rawlisp.BigEndian.Uint32(to.Receive().Payload); got != count {
				t.Fatalf("packet %d arrived, want %d", got, count)
			}
		}
	})
	// A Map-Request with S, and then an encapsulated one with s (RFC 9301 §5.2).
	xtrlab.WantHeaders(t, b.SentTo(xtrlab.RLOCA, rawlisp.ControlPort), "11")
	if !slices.ContainsFunc(a.SentTo(xtrlab.ProviderIP, rawlisp.ControlPort), func(got udptest.Arrival) bool { return xtrlab.StartsWith(got, "80000000 45.{54} 1.4") }) {
		t.Error("A sent the resolver no Map-Request that is marked as solicited")
	}
}

func TestXTRWarnsWhenLocatorsChangeAndTheVersionDoesNot(t *testing.T) {
	_, b := startMultihomed(xtrlab.New(t))
	b.Change(databaseOfB(4095, "[{rloc: "+xtrlab.SpareRLOCB+"}]"))
	check.Eventually(t, "a warning", func() bool { return check.HasLine(b.Output(), "WARN", "version", xtrlab.PrefixB) })
}
