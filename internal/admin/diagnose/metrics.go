package diagnose

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/lisp"
)

// Collect reports the metrics. It sums the counters that each worker keeps for
// itself, so that the packet path shares none.
func (s *Server) Collect(out chan<- prometheus.Metric) {
	m := metric.Sink(out)
	s.collectControl(m)
	s.collectRelay(m)
	s.collectNAT(m)
	s.collectXDP(m)
	s.collectProbes(m)
	s.collectPeers(m)
	s.collectSubscriptions(m)
	s.collectDatabase(m)
	s.collectCluster(m)
	s.collectAlerts(m)
	s.collectSites(m)

	// Every series exists from the start, so that rate() sees a reason's first drop.
	drops := m.Counters("drops_total", "Messages, records and packets dropped, by reason.", "plane", "reason")
	for _, drop := range s.drops() {
		drops(drop.Count, drop.Plane, drop.Reason)
	}
	queries := m.Counters("dns_queries_total", "DNS queries, by what became of them.", "result")
	for result, count := range s.DNS.Results() {
		queries(count, result)
	}
	reloads := m.Counters("config_reloads_total", "Reloads of the configuration file.", "result")
	reloads(s.Reloads.Load(), "ok")
	reloads(s.FailedReloads.Load(), "error")
	upgrades := m.Counters("upgrades_total", "Upgrades by SIGUSR2.", "result")
	for result, count := range upgrade.Results() {
		upgrades(count, result)
	}
	m.Gauge("upgrade_pause_seconds", "How long packets waited during the latest upgrade.", upgrade.LastPause().Seconds())
	m.Counter("upgrade_overflow_total", "Datagrams dropped for lack of room while an upgrade loaded the table.",
		s.BacklogDrops.Load())
	m.Gauges("build_info", "The version, as a label.", "version")(1, s.Version)
}

func (s *Server) collectControl(m metric.Sink) {
	stats := s.Control.Stats()
	m.Counter("map_requests_total", "Well-formed Map-Requests received.", stats.Requests)
	m.Counter("map_requests_forwarded_total", "Map-Requests passed on to an ETR.", stats.Forwarded)
	m.Counter("map_registers_total", "Authenticated Map-Registers received within the rate limit.", stats.Registers)
	m.Counter("map_notifies_total", "Map-Notifies sent.", stats.Notifies)
	m.Counter("idle_notify_acks_total", "Map-Notify-Acks that nothing was waiting for.", stats.IdleAcks)
	told := stats.ETRNotifies
	m.Counter("etr_notifies_total", "Unsolicited Map-Notifies that told an ETR of other mappings.", told.Messages)
	m.Counter("etr_notify_records_total", "Records in the unsolicited Map-Notifies to ETRs.", told.Records)
	m.Counter("etr_notify_retransmissions_total", "Repeats of unsolicited Map-Notifies to ETRs.", told.Repeats)
	m.Counter("etr_notify_delays_total", "Times that the cap held back an ETR's Map-Notifies.", told.Delays)
	m.Counter("etr_notify_overflows_total", "Times that news for an ETR exceeded a limit.", told.Overflows)
	replies := m.Counters("map_replies_total", "Map-Replies sent in answer to Map-Requests.", "kind")
	replies(stats.PositiveReplies, "positive")
	replies(stats.NegativeReplies, "negative")
	referrals := m.Counters("ddt_referrals_total", "Records of the Map-Referrals sent, by action.", "action")
	for action := range lisp.NotAuthoritative + 1 {
		referrals(stats.Referrals[action], action.String())
	}
}

func (s *Server) collectRelay(m metric.Sink) {
	stats := s.Relay.Stats()
	m.Counter("relay_packets_total", "Packets relayed to an ETR.", stats.Packets)
	m.Counter("relay_bytes_total", "Bytes of the inner packets relayed.", stats.Bytes)
	m.Counter("relay_replies_total", "Unsolicited Map-Replies sent.", stats.Replies)
	m.Counter("relay_fragmented_total", "Relayed packets that were too big for the path and left in fragments.",
		s.Sockets.Stats().Fragmented)
}

func (s *Server) collectDatabase(m metric.Sink) {
	snapshot := s.DB.Snapshot()
	disk := s.DB.Stats()
	sites, subscribers := s.Authority.Policy().Len()
	m.Gauge("mappings", "Prefixes that have a mapping.", float64(snapshot.Len()))
	m.Gauge("sites", "Sites configured.", float64(sites))
	m.Gauge("sites_up", "Sites that have registered a prefix.", float64(s.DB.RegisteredSites()))
	unconfirmed, _ := s.UnconfirmedSites()
	m.Gauge("sites_unconfirmed", "Sites that are up only on registrations restored at a start.", float64(unconfirmed))
	m.Gauge("mapping_conflicts", "Prefixes whose ETRs disagree on the version or the locators.",
		float64(snapshot.Disputes()))
	m.Gauge("subscribers", "Subscribers configured.", float64(subscribers))
	m.Gauge("db_revision", "Number of the last change to a mapping.", float64(snapshot.Revision()))
	m.Counter("db_commits_total", "Transactions written to disk.", disk.Commits)
	m.Counter("db_write_failures_total", "Transactions that could not be written.", disk.Failures)
	m.Flag("db_writable", "0 from a failed write until the next one succeeds, else 1.", s.writable())
}
