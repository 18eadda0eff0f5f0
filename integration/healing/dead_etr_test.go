package healing_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/outage"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const deadETRLimit = 5 * time.Second

func bothLocators(family int) string {
	return fmt.Sprintf("[{rloc: %q}, {rloc: %q}]", firstRLOC[family], secondRLOC[family])
}

// useServer starts packets that always take the relay, and Map-Requests, which it returns.
func (l *lab) useServer() (requests *outage.Stream) {
	stock := l.Router(senderSite(len(senders)))
	flow := l.flow("through the relay", stock, target)
	flow.Relay = serverIP[l.locators]
	l.sendToTarget(flow)

	requests = outage.Requests{
		Name:     "Map-Requests",
		From:     stock.Host,
		RLOC:     stock.RLOCs[l.locators],
		Resolver: serverIP[l.locators],
		EID:      target[l.eids],
	}.Start(l.T, serverIP[l.locators], firstRLOC[l.locators], secondRLOC[l.locators])
	l.streams = append(l.streams, requests)
	return requests
}

// loseAnETR disconnects one of the two routers, which must both run.
func (l *lab) loseAnETR() {
	l.T.Helper()
	l.targetAt = []string{l.first.Name, l.second.Name}
	l.startITRs(senders...)
	requests := l.useServer()
	l.waitSteady()

	// The one that answers the requests is the worse to lose.
	lost := l.second
	kept := l.first
	if requests.Reached(firstRLOC[l.locators]) > requests.Reached(secondRLOC[l.locators]) {
		lost, kept = kept, lost
	}
	l.wantInUse(lost)
	l.wantInUse(kept)
	l.expect(kept)
	l.mark()
	disconnect(lost)
	l.startNewFlows()
	l.wantAtMost(deadETRLimit)
}

// wantInUse demands that a router has carried traffic. The loss of one that has not would prove nothing.
func (l *lab) wantInUse(router *xtrlab.Router) {
	l.T.Helper()
	for _, stream := range l.toTarget {
		if stream.Reached(router.Name) > 0 {
			return
		}
	}
	l.T.Fatalf("no packet has gone through the %s router", router.Name)
}

func (l *lab) startBothETRs(settings ...string) {
	l.T.Helper()
	for _, etr := range []*xtrlab.Router{l.first, l.second} {
		etr.Set(settings...)
		etr.Up()
	}
}

func TestOneOfTwoMergedETRsDies(t *testing.T) {
	run(t, func(l *lab) {
		l.startBothETRs(l.mapServer(serverIP, ", merge: true"))
		l.loseAnETR()
	}, straight[ipv4], crossed[ipv6])
}

func TestOneOfTwoETRsThatListEachOtherDies(t *testing.T) {
	run(t, func(l *lab) {
		l.startBothETRs(fmt.Sprintf("database: [{eid: %q, locators: %s}]", wholeSite[l.eids], bothLocators(l.locators)))
		l.loseAnETR()
	}, crossed[ipv4], straight[ipv6])
}

func TestOneOfTwoETRsOfAStaticMappingDies(t *testing.T) {
	t.Parallel()
	mapping := fmt.Sprintf("mappings: [{eid: %q, locators: %s}]\n", wholeSite[ipv4], bothLocators(ipv4))
	l := newLab(t, straight[ipv4], xtrlab.ConfigFor(senderSites()...)+mapping)
	l.startBothETRs("map_servers: []")
	l.loseAnETR()
}

// Nobody has probed the dead locator, so nobody knows that it once answered.
func TestOneOfTwoETRsDiesBeforeAnyTraffic(t *testing.T) {
	run(t, func(l *lab) {
		l.startBothETRs(l.mapServer(serverIP, ", merge: true"))
		l.startITRs(slices.DeleteFunc(slices.Clone(senders), func(s sender) bool { return !s.isNew })...)
		disconnect(l.second)
		l.useServer()
		l.startNewFlows()
		l.wantAtMost(deadETRLimit)
	}, straight[ipv6])
}
