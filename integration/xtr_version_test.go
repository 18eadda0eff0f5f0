package integration_test

import (
	"fmt"
	"slices"
	"testing"
)

const bothLocatorsOfB = "[{rloc: " + rlocB + ", priority: 1}, {rloc: " + spareRLOCB + ", priority: 2}]"

func databaseOfB(version int, locators string) string {
	return fmt.Sprintf("database: [{eid: %s, version: %d, locators: %s}]", prefixB, version, locators)
}

// multihomed starts A at version 7, and B at version 4095 with a spare locator.
func (l *tunnelLab) multihomed(settings ...string) (a, b *tunnelRouter) {
	l.t.Helper()
	a = l.router(siteA, assisted, "database: [{eid: "+prefixA+", version: 7}]")
	b = l.router(siteB, assisted, "rloc: ["+rlocB+", "+spareRLOCB+"]", databaseOfB(4095, bothLocatorsOfB))
	b.host.AddAddress("eth0", spareRLOCB+"/24")
	a.set(settings...)
	b.set(settings...)
	return a.up(), b.up()
}

// withdrawLocator moves B to version 1 and its spare locator. flow demands that
// traffic has lost nothing. Probes must be off, so that only versions tell A.
func withdrawLocator(t *testing.T, a, b *tunnelRouter, flow func()) {
	t.Helper()
	flow()
	a.learns(prefixB, "relay")
	flow()
	b.change(databaseOfB(1, "[{rloc: "+spareRLOCB+"}]"))
	eventually(t, "version 1 at A", func() bool {
		flow()
		return a.cached(prefixB).Version == 1
	})
	flow()
	b.host.Block("ip daddr " + rlocB)
	flow()
	// The V bit, then 12 bits each of the source's and the destination's version.
	wantHeaders(t, a.sentTo(rlocB, dataPort), "10 007 fff 00000000")
	wantHeaders(t, a.sentTo(spareRLOCB, dataPort), "10 007 001 00000000")
}

func TestXTRWithdrawsALocatorAcrossTheWrapWithoutLoss(t *testing.T) {
	a, b := newTunnelLab(t).multihomed("probe_interval: 0s")
	pinger := a.host.StartPing(hostB)
	withdrawLocator(t, a, b, func() { wantNoneLost(t, pinger) })
	answers := b.sentTo(rlocA, dataPort)
	wantHeaders(t, answers[:1], "10 fff 007 00000000")
	wantHeaders(t, answers[len(answers)-1:], "10 001 007 00000000")
}

// No packet comes back with the new source version, so it takes an SMR.
func TestXTRWithdrawsALocatorUnderOneWayTraffic(t *testing.T) {
	a, b := newTunnelLab(t).multihomed("probe_interval: 0s")
	from, to := a.socket(), b.socket()
	var count uint32
	withdrawLocator(t, a, b, func() {
		for range 10 {
			count++
			from.send(to.local, be32(count))
			if got := be.Uint32(to.receive().Payload); got != count {
				t.Fatalf("packet %d arrived, want %d", got, count)
			}
		}
	})
	// A Map-Request with S, and then an encapsulated one with s (RFC 9301 §5.2).
	wantHeaders(t, b.sentTo(rlocA, controlPort), "11")
	if !slices.ContainsFunc(a.sentTo(providerIP, controlPort), func(got arrival) bool { return startsWith(got, "80000000 45.{54} 1.4") }) {
		t.Error("A sent the resolver no Map-Request that is marked as solicited")
	}
}

func TestXTRWarnsWhenLocatorsChangeAndTheVersionDoesNot(t *testing.T) {
	_, b := newTunnelLab(t).multihomed()
	b.change(databaseOfB(4095, "[{rloc: "+spareRLOCB+"}]"))
	eventually(t, "a warning", func() bool { return hasLine(b.output(), "WARN", "version", prefixB) })
}
