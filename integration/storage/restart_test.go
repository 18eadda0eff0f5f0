package storage_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestEveryAcknowledgedRegistrationSurvivesKill9(t *testing.T) {
	r := rig.New(t, rig.SiteWith(rig.TenSlashEight))
	itr, etr := r.Router(2), r.Router(3)
	var promised []rawlisp.Record
	for round := range 3 {
		// The server dies with registrations still in flight.
		for i := range 120 {
			host := rawlisp.Mapping(fmt.Sprintf("10.%d.0.%d/32", round, i), etr.IP).WithVersion(uint16(i + 1))
			etr.Control.Send(etr.Resolver, rig.Registration(host).Bytes())
		}
		first := etr.Control.Receive()
		r.Kill()
		for _, got := range append(etr.Control.Drain(), first) {
			promised = append(promised, rawlisp.ParseNotify(t, got.Payload, rig.KeyB).Records...)
		}
		r.Start(t)
		for _, host := range promised {
			itr.Resolves(host.EID, host.WithTTL(1))
		}
	}
}

func TestRestoredRegistrationServesAndIsConfirmed(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	etr.Register(rig.Registration(rawlisp.Mapping("2001:db8:b::/48", etr.IP).WithTTL(0)))
	revision := r.Metric("lispms_db_revision")
	r.CrashAndRestart()

	live := rawlisp.Mapping("203.0.113.0/24", etr.IP)
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	rawlisp.WantRecords(t, itr.Unsolicited(1), live.WithTTL(1))
	itr.Resolves("2001:db8:b::7", rawlisp.Negative("2001:db8:b::/48", 1))
	if now := r.Metric("lispms_db_revision"); now < revision {
		t.Errorf("the revision fell from %d to %d", revision, now)
	}

	etr.Register(rig.Registration(live))
	itr.Resolves("203.0.113.7", live)
}

func TestUnchangedRefreshWritesNothing(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	_, etr := r.Leaves()
	r.WaitMetric(`lispms_events_total{type="site.up"}`, 1) // which is written too
	before := r.Metrics()
	if before["lispms_db_commits_total"] == 0 {
		t.Fatal("a registration was acknowledged without a commit")
	}
	for range 5 {
		etr.Announce("203.0.113.0/24", "2001:db8:b::/48")
	}
	r.WaitMetric("lispms_db_commits_total", before["lispms_db_commits_total"])
	r.WaitMetric("lispms_db_revision", before["lispms_db_revision"])
}
