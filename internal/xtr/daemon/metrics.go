package daemon

import (
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/upgrade"
)

func (d *Daemon) collect(out chan<- prometheus.Metric) {
	m := metric.Sink(out)
	stats := d.router.Stats()
	transport := d.sockets.Stats()
	counters := func(name, help, label string, values map[string]uint64) {
		report := m.Counters(name, help, label)
		for key, value := range values {
			report(value, key)
		}
	}
	counters("xtr_packets_total", "Data packets forwarded, by the path they took.", "path", stats.Packets)
	counters("xtr_messages_sent_total", "Control and ICMP messages sent.", "type", stats.Sent)
	counters("xtr_mappings_learned_total", "Mappings put in the map-cache, by where they came from.",
		"source", stats.Learned)

	counters("xtr_doubts_total", "Queries for mappings that were cached, by the reason to doubt them.",
		"reason", stats.Doubts)

	drops := transport.Drops()
	drops["device_overflow"] = d.tunnel.Overflows()
	drops["malformed"] += d.tunnel.Malformed()
	for reason, count := range stats.Drops {
		drops[reason] += count
	}
	counters("xtr_drops_total", "Packets and messages dropped, by reason.", "reason", drops)
	counters("xtr_config_reloads_total", "Reloads of the configuration file.", "result",
		map[string]uint64{"ok": d.reloaded.Load(), "error": d.reloadsFailed.Load()})
	counters("xtr_upgrades_total", "Upgrades by SIGUSR2.", "result", upgrade.Results())
	m.Gauge("xtr_upgrade_pause_seconds", "How long packets waited during the latest upgrade.",
		upgrade.LastPause().Seconds())

	m.Counter("xtr_fragmented_total", "Encapsulated packets that were too big for the path and left in fragments.",
		transport.Fragmented)
	m.Gauge("xtr_cache_entries", "Entries in the map-cache.", float64(stats.CacheEntries))
	m.Gauge("xtr_subscriptions", "Prefixes whose changes the mapping system has agreed to publish.",
		float64(stats.Subscriptions))
	m.Counter("xtr_cache_evictions_total", "Entries removed from a full map-cache.", stats.Evictions)
	m.Flag("xtr_relay_silent", "1 while no relay answers and misses are also resolved by Map-Request, else 0.",
		stats.RelaySilent)
	m.Gauge("xtr_prefixes_away", "Parts of the router's EID space that are known to be at another router.",
		float64(stats.PrefixesAway))
	m.Gauge("xtr_live_rlocs", "The router's own RLOCs that work.", float64(len(stats.LiveRLOCs)))
	probed := m.Gauges("xtr_probed_locators", "Other routers' locators that are being probed, by state.", "state")
	for state, count := range stats.Locators {
		probed(float64(count), state)
	}
	registered := m.Gauges("xtr_registered_prefixes", "Prefixes that a Map-Server has acknowledged.", "map_server")
	for _, server := range stats.MapServers {
		registered(float64(server.Registered), server.Addr.String())
	}

	nat := d.router.NAT(time.Now())
	m.Counter("xtr_rtr_changes_total", "Moves from one RTR to another.", nat.RTRChanges)
	natInfo := m.Gauges("xtr_nat_info", "Always 1. The labels have the state of NAT traversal.",
		"state", "public_address", "rtr")
	natInfo(1, nat.State, labelOf(nat.PublicAddress), labelOf(nat.RTR))
}

func labelOf(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}
