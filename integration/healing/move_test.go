package healing_test

import (
	"testing"
	"time"
)

const moveLimit = 2 * time.Second

// beforeAMove has the first router serve some prefixes, and the second none, under steady traffic.
func (l *lab) beforeAMove(eids ...[2]string) {
	l.T.Helper()
	l.first.Set(l.database(eids...))
	l.first.Up()
	l.second.Set(l.database())
	l.second.Up()
	l.startITRs(senders...)
	l.sendToNeighbour()
	l.waitSteady()
}

func TestHostMoves(t *testing.T) {
	run(t, func(l *lab) {
		l.beforeAMove(target, neighbour)
		l.expect(l.second)
		l.mark()
		reload(l.second, l.database(target))
		reload(l.first, l.database(neighbour))
		l.startNewFlows()
		l.wantAtMost(moveLimit)
	}, straight[ipv4], crossed[ipv6])
}

// roam has the second router register the target. The first router's file stays as it is, so that only the
// Map-Server can tell it.
func (l *lab) roam(startNewFlows func()) {
	l.T.Helper()
	l.T.Log("the host roams")
	l.expect(l.second)
	l.mark()
	reload(l.second, l.database(target))
	startNewFlows()
	l.wantAtMost(moveLimit)
}

func (l *lab) comeHome() {
	l.T.Helper()
	l.T.Log("the host comes home")
	l.expect(l.first)
	l.mark()
	reload(l.second, l.database())
	l.wantAtMost(moveLimit)
}

func TestHostRoamsOutOfACachedPrefixAndComesHome(t *testing.T) {
	run(t, func(l *lab) {
		l.beforeAMove(wholeSite)
		l.roam(l.startNewFlows)
		l.comeHome()
	}, straight[ipv4], crossed[ipv6])
}

func TestPrefixIsSplitBetweenTwoRouters(t *testing.T) {
	run(t, func(l *lab) {
		l.beforeAMove(wholeSite)
		l.expect(l.second)
		l.mark()
		reload(l.second, l.database(upperHalf))
		reload(l.first, l.database(lowerHalf))
		l.startNewFlows()
		l.wantAtMost(moveLimit)
	}, crossed[ipv4], straight[ipv6])
}

// The dead router's registration lasts for minutes, so the home router must take its place.
func TestHostComesHomeFromADeadRouter(t *testing.T) {
	run(t, func(l *lab) {
		l.beforeAMove(wholeSite)
		l.roam(l.startNewFlows)
		l.T.Log("the host comes home")
		l.expect(l.first)
		l.mark()
		disconnect(l.second)
		reload(l.first, l.database(wholeSite, target))
		l.wantAtMost(5 * time.Second)
	}, straight[ipv4], crossed[ipv6])
}
