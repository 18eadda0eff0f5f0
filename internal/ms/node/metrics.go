package node

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/metric"
)

// collect reads the counters that the workers keep for themselves, so that the
// packet path shares none.
func (n *Node) collect(out chan<- prometheus.Metric) {
	m := metric.Sink(out)
	control, data, transport := n.server.Stats(), n.relay.Stats(), n.sockets.Stats()
	m.Counter("map_requests_total", "Well-formed Map-Requests received.", control.Requests)
	m.Counter("map_requests_forwarded_total", "Map-Requests passed on to an ETR.", control.Forwarded)
	replies := m.Counters("map_replies_total", "Map-Replies sent in answer to Map-Requests.", "kind")
	replies(control.PositiveReplies, "positive")
	replies(control.NegativeReplies, "negative")
	collectReferrals(m, &control)
	m.Counter("map_registers_total", "Authenticated Map-Registers received within the rate limit.", control.Registers)
	m.Counter("map_notifies_total", "Map-Notifies sent.", control.Notifies)

	m.Counter("relay_packets_total", "Packets relayed to an ETR.", data.Packets)
	m.Counter("relay_bytes_total", "Bytes of the inner packets relayed.", data.Bytes)
	m.Counter("relay_replies_total", "Unsolicited Map-Replies sent.", data.Replies)
	m.Counter("relay_fragmented_total", "Relayed packets that were too big for the path and left in fragments.", transport.Fragmented)

	peers := n.peers.Stats()
	collectPeers(m, peers)
	n.collectSubscriptions(m)

	// Every series exists from the start, so that rate() sees a reason's first drop.
	drops := m.Counters("drops_total", "Messages, records and packets dropped, by reason.", "plane", "reason")
	for _, reason := range authz.Reasons() {
		drops(control.Drops[reason]+peers.Drops[reason], "control", reason.String())
		drops(data.Drops[reason], "relay", reason.String())
	}
	for reason, count := range transport.Drops() {
		drops(count, "transport", reason)
	}

	queries := m.Counters("dns_queries_total", "DNS queries, by what became of them.", "result")
	for result, count := range n.dns.handler.Results() {
		queries(count, result)
	}

	snapshot, disk := n.db.Snapshot(), n.db.Stats()
	sites, subscribers := n.authority.Policy().Len()
	m.Gauge("mappings", "Prefixes that have a mapping.", float64(snapshot.Len()))
	m.Gauge("sites", "Sites configured.", float64(sites))
	m.Gauge("sites_up", "Sites that have registered a prefix.", float64(n.db.RegisteredSites()))
	m.Gauge("mapping_conflicts", "Prefixes whose ETRs disagree on the version or the locators.", float64(snapshot.Disputes()))
	m.Gauge("subscribers", "Subscribers configured.", float64(subscribers))
	m.Gauge("db_revision", "Number of the last change to a mapping.", float64(snapshot.Revision()))
	m.Counter("db_commits_total", "Transactions written to disk.", disk.Commits)
	m.Counter("db_write_failures_total", "Transactions that could not be written.", disk.Failures)
	m.Flag("db_writable", "0 from a failed write until the next one succeeds, else 1.", !n.storage.failing.Load())
	m.Gauges("build_info", "The version, as a label.", "version")(1, n.version)
	n.collectCluster(m)
	reloads := m.Counters("config_reloads_total", "Reloads of the configuration file.", "result")
	reloads(n.reloaded.Load(), "ok")
	reloads(n.reloadsFailed.Load(), "error")
}
