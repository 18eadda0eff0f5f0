package healing_test

import (
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// returnElsewhere starts the site again, on the second router. The outage counts from when it has registered.
func (l *lab) returnElsewhere() {
	l.T.Helper()
	l.expect(l.second)
	l.second.Up()
	l.mark()
	l.startNewFlows()
	l.wantAtMost(5 * time.Second)
}

// The old registration still stands, and the ITRs have yet to notice anything.
func TestSiteVanishesAndReturnsAtAnotherAddress(t *testing.T) {
	run(t, func(l *lab) {
		l.first.Up()
		l.startITRs(senders...)
		l.waitSteady()
		disconnect(l.first)
		l.returnElsewhere()
	}, straight[ipv4])
}

// The ITRs have time to learn that the site is down.
func TestSiteStopsAndReturnsLaterAtAnotherAddress(t *testing.T) {
	run(t, func(l *lab) {
		l.first.Up()
		l.startITRs(senders...)
		l.waitSteady()
		l.first.Stop()
		disconnect(l.first)
		l.waitKnownAsDown()
		l.returnElsewhere()
	}, crossed[ipv6])
}

func (l *lab) waitKnownAsDown() {
	l.T.Helper()
	for s, itr := range l.itrs {
		if s.isNew {
			continue
		}
		check.Eventually(l.T, s.name+" to have a negative mapping", func() bool {
			return itr.Metric(xtrlab.Series("doubts", "reason", "site_down")) > 0
		})
	}
}

func TestRouterIsStoppedAndStartedASecondLater(t *testing.T) {
	run(t, func(l *lab) {
		l.first.Up()
		l.startITRs(senders...)
		l.waitSteady()
		l.mark()
		aSecondLater := time.After(time.Second)
		l.first.Stop()
		// These flows are told that the site is down.
		l.startNewFlows()
		<-aSecondLater
		l.first.Up()
		l.wantAtMost(4 * time.Second)
	}, crossed[ipv4], straight[ipv6])
}

func TestRoutersStartLongBeforeTheirServer(t *testing.T) {
	// By then the routers have made their ten tries and paused, and their registrations have backed off in full.
	const headStart = 13 * time.Second
	run(t, func(l *lab) {
		l.Server.Kill()
		l.first.Launch()
		l.prepareITRs(senders...)
		for _, itr := range l.itrs {
			itr.Launch()
		}
		l.startSenders(false)
		time.Sleep(headStart)
		l.Server.Start(l.T)
		l.mark()
		l.startNewFlows()
		l.wantAtMost(5 * time.Second)
	}, straight[ipv4], crossed[ipv6])
}
