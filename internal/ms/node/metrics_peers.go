package node

import (
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/peering"
)

// collectPeers labels by name, since the configuration file bounds the number of peers.
func collectPeers(m metric.Sink, stats peering.Stats) {
	m.Gauge("held_packets", "Packets that wait for a peer's answer.", float64(stats.HeldPackets))
	m.Gauge("held_bytes", "Bytes of the packets that wait for a peer's answer.", float64(stats.HeldBytes))
	m.Gauge("held_requests", "Map-Requests that wait for a peer's answer.", float64(stats.HeldRequests))
	lookups := m.Counters("peer_lookups_total", "Addresses looked up at a peer.", "peer")
	failures := m.Counters("peer_lookup_failures_total", "Lookups that ended without an answer.", "peer")
	requests := m.Counters("peer_requests_total", "Map-Requests sent for lookups, with repeats.", "peer")
	referrals := m.Counters("peer_referrals_total", "Map-Referrals taken from a peer's DDT nodes.", "peer")
	publications := m.Counters("peer_publications_total", "Changes that a peer has pushed.", "peer")
	cachedMappings := m.Gauges("peer_cached_mappings", "A peer's mappings in the cache.", "peer")
	cachedReferrals := m.Gauges("peer_cached_referrals", "A peer's referrals in the cache.", "peer")
	subscribed := m.Gauges("peer_subscribed_prefixes", "Prefixes that a peer keeps up to date.", "peer")
	for _, p := range stats.Peers {
		lookups(p.Lookups, p.Name)
		failures(p.Failures, p.Name)
		requests(p.Requests, p.Name)
		referrals(p.Referrals, p.Name)
		publications(p.Publications, p.Name)
		cachedMappings(float64(p.CachedMappings), p.Name)
		cachedReferrals(float64(p.CachedReferrals), p.Name)
		subscribed(float64(p.Subscribed), p.Name)
	}
}

func (n *Node) collectSubscriptions(m metric.Sink) {
	stats := n.pubsub.Stats()
	m.Gauge("subscriptions", "Subscriptions of routers to prefixes.", float64(stats.Subscriptions))
	m.Counter("publications_total", "Map-Notifies that told a subscribed router of a change.", stats.Publications)
	m.Counter("publication_retransmissions_total", "Map-Notifies to subscribed routers that were repeated.", stats.Retransmissions)
	m.Counter("publications_unacknowledged_total", "Map-Notifies to subscribed routers that were given up on.", stats.Unacknowledged)
}
