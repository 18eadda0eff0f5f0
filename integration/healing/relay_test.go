package healing_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestOneLostPacketDoesNotMoveFlowsToADeadBackupRelay(t *testing.T) {
	run(t, func(l *lab) {
		l.first.Set(l.database(target, neighbour))
		l.first.Up()
		itr := l.Router(senderSite(0), xtrlab.RoutesTo(l.first.Site))
		itr.Set(fmt.Sprintf("assisted_forwarding: {enabled: true, ms_rloc: [%s, %s]}", xtrlab.ProviderIP, xtrlab.SilentIP))
		itr.Up()

		// The only packet for the neighbour is lost, and no other makes the relay answer.
		l.ServerHost.Block("udp dport 4341")
		itr.Socket().Send(rawlisp.At(neighbour[ipv4], 9), []byte("lost"))
		itr.WaitMetric("lispms_xtr_relay_silent", 1)
		l.ServerHost.Unblock()

		l.sendToTarget(l.flow("new one-way assisted", itr, target))
		l.wantAtMost(0)
		toBackup := itr.SentTo(xtrlab.SilentIP, rawlisp.DataPort)
		if len(toBackup) > 0 {
			l.T.Errorf("%d packets went to the dead relay", len(toBackup))
		}
	}, straight[ipv4])
}
