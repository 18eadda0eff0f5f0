package integration_test

import (
	"fmt"
	"testing"
)

func TestEveryAcknowledgedRegistrationSurvivesKill9(t *testing.T) {
	r := newRig(t, siteWith(tenSlashEight))
	itr, etr := r.router(2), r.router(3)
	var promised []record
	for round := range 3 {
		// The server dies with registrations still in flight.
		for i := range 120 {
			host := mapping(fmt.Sprintf("10.%d.0.%d/32", round, i), etr.ip).withVersion(uint16(i + 1))
			etr.control.send(etr.resolver, registration(host).bytes())
		}
		first := etr.control.receive()
		r.kill()
		for _, got := range append(etr.control.drain(), first) {
			promised = append(promised, parseNotify(t, got.Payload, keyB).records...)
		}
		r.start(t)
		for _, host := range promised {
			itr.resolves(host.eid, host.withTTL(1))
		}
	}
}

func TestRestoredRegistrationServesAndIsConfirmed(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.leaves()
	etr.register(registration(mapping("2001:db8:b::/48", etr.ip).withTTL(0)))
	revision := r.metric("lispms_db_revision")
	r.crashAndRestart()

	live := mapping("203.0.113.0/24", etr.ip)
	itr.tunnel(implicitRequest(1), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	wantRecords(t, itr.unsolicited(1), live.withTTL(1))
	itr.resolves("2001:db8:b::7", negative("2001:db8:b::/48", 1))
	if now := r.metric("lispms_db_revision"); now < revision {
		t.Errorf("the revision fell from %d to %d", revision, now)
	}

	etr.register(registration(live))
	itr.resolves("203.0.113.7", live)
}

func TestUnchangedRefreshWritesNothing(t *testing.T) {
	r := newRig(t, leafB())
	_, etr := r.leaves()
	before := r.metrics()
	if before["lispms_db_commits_total"] == 0 {
		t.Fatal("a registration was acknowledged without a commit")
	}
	for range 5 {
		etr.announce("203.0.113.0/24", "2001:db8:b::/48")
	}
	r.waitMetric("lispms_db_commits_total", before["lispms_db_commits_total"])
	r.waitMetric("lispms_db_revision", before["lispms_db_revision"])
}
