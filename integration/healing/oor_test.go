package healing_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// startOOR runs Open Overlay Router in place of one of our routers, with the relay as its proxy ETR.
func (l *lab) startOOR(router *xtrlab.Router, prefixes [2]string, options oor.Options) {
	l.T.Helper()
	options.ProxyReply = l.proxyReply
	options.ProxyETR = true
	site := oor.Site{Name: router.Name, RLOC: router.RLOCs[ipv4], Prefixes: prefixes, Hosts: router.Hosts}
	site.StartOn(l.T, router.Host, options)
}

// sendFromOOR makes Open Overlay Router the ITR of one running flow and of one new flow, in place of all of ours.
func (l *lab) sendFromOOR(options oor.Options) (startNewFlow func()) {
	l.T.Helper()
	warm := l.Router(senderSite(0))
	cold := l.Router(senderSite(1))
	l.startOOR(warm, warm.Prefixes, options)
	l.startOOR(cold, cold.Prefixes, options)
	l.sendToTarget(l.flow("running one-way OOR", warm, target))
	return func() { l.sendToTarget(l.flow("new one-way OOR", cold, target)) }
}

func TestOneOfTwoOORETRsDies(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	run(t, func(l *lab) {
		l.startOOR(l.first, wholeSite, oor.Options{OtherRLOC: secondRLOC[ipv4]})
		l.startOOR(l.second, wholeSite, oor.Options{OtherRLOC: firstRLOC[ipv4]})
		l.loseAnETR()
	}, straight[ipv4])
}

// Once it has a mapping, OOR relies on its own probes, which by default are 30 s apart.
func TestOneOfTwoETRsDiesUnderAnOORITR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	run(t, func(l *lab) {
		l.startBothETRs(l.mapServer(serverIP, ", merge: true"))
		l.targetAt = []string{l.first.Name, l.second.Name}
		startNewFlow := l.sendFromOOR(oor.Options{ProbeSeconds: 2})
		l.waitSteady()
		l.wantInUse(l.second)
		l.expect(l.first)
		l.mark()
		disconnect(l.second)
		startNewFlow()
		l.wantAtMost(deadETRLimit)
	}, crossed[ipv4])
}

func TestHostRoamsUnderAnOORITR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	run(t, func(l *lab) {
		l.first.Up()
		l.second.Set(l.database())
		l.second.Up()
		startNewFlow := l.sendFromOOR(oor.Options{})
		l.waitSteady()
		l.roam(startNewFlow)
		l.comeHome()
	}, straight[ipv4])
}

// The outage counts from when OOR has registered the host.
func TestHostRoamsToAnOORETR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	run(t, func(l *lab) {
		l.first.Up()
		l.startITRs(senders...)
		l.sendToNeighbour()
		l.waitSteady()
		l.expect(l.second)
		l.startOOR(l.second, hostPrefixes(target), oor.Options{})
		l.mark()
		l.startNewFlows()
		l.wantAtMost(moveLimit)
	}, straight[ipv4])
}
