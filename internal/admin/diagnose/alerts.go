package diagnose

import (
	"slices"
	"sync/atomic"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/internal/ms/webhook"
	"github.com/lispms/lispms/mapdb"
)

// Alerts is the parts that tell of events.
type Alerts struct {
	Log      *events.Log
	Journal  *events.Journal
	Webhooks *webhook.Dispatcher
	// SiteLimit is how many sites have metrics of their own.
	SiteLimit atomic.Int64
}

// LastingConflict is Conflict for an event. Its kind is "" if the prefix has only moved, as a host may.
func (s *Server) LastingConflict(m mapdb.Mapping) (kind, description string) {
	t := s.Table()
	conflict := s.Conflict(t, m)
	hasMoved := slices.ContainsFunc(t.Snapshot.Leases(m), func(l mapdb.Lease) bool { return l.Role == mapdb.Displaced })
	if hasMoved && conflict.Kind != "flapping" {
		return "", ""
	}
	return conflict.Kind, conflict.Description
}

func (s *Server) webhooks() (all []apitypes.Webhook) {
	if s.Alerts.Webhooks == nil {
		return nil
	}
	for _, status := range s.Alerts.Webhooks.Statuses() {
		shown := apitypes.Webhook{
			Name:         status.Name,
			State:        string(status.State),
			Error:        status.Error,
			Pending:      status.Pending,
			Delivered:    status.Delivered,
			Failures:     status.Failures,
			LastDelivery: optionalTime(status.LastDelivery),
		}
		for _, t := range status.Types {
			shown.Events = append(shown.Events, string(t))
		}
		for _, count := range status.Dropped {
			shown.Dropped += count
		}
		all = append(all, shown)
	}
	return all
}

func oneIf(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (s *Server) collectAlerts(m metric.Sink) {
	counts := s.Alerts.Log.Counts()
	total := m.Counters("events_total", "Events, by type.", "type")
	for _, t := range events.Types {
		total(counts[t], string(t))
	}
	m.Counter("log_lines_left_out_total", "Events, changes and hosts that the log's rate had no room for.",
		s.Alerts.Journal.LeftOut())

	up := m.Gauges("webhook_up", "0 while a webhook fails or its queue is out of reach, else 1.", "webhook")
	pending := m.Gauges("webhook_pending", "Events that a webhook has yet to get or to pass over.", "webhook")
	delivered := m.Counters("webhook_deliveries_total", "Events that a webhook has taken.", "webhook")
	failures := m.Counters("webhook_failures_total", "Attempts to send to a webhook that have failed.", "webhook")
	dropped := m.Counters("webhook_drops_total", "Events that a webhook will never get, by reason.", "webhook", "reason")
	for _, status := range s.Alerts.Webhooks.Statuses() {
		up(oneIf(status.Error == ""), status.Name)
		pending(float64(status.Pending), status.Name)
		delivered(status.Delivered, status.Name)
		failures(status.Failures, status.Name)
		for _, reason := range webhook.DropReasons {
			dropped(status.Dropped[reason], status.Name, reason)
		}
	}
}

// collectSites gives up to four series to each of the first sites by name.
func (s *Server) collectSites(m metric.Sink) {
	limit := int(s.Alerts.SiteLimit.Load())
	if limit == 0 {
		return
	}
	labels := []string{"site", "customer"}
	up := m.Gauges("site_up", "1 if a site has registered a prefix, else 0. Disabled sites are left out.", labels...)
	prefixes := m.Gauges("site_prefixes", "Prefixes that a site has registered.", labels...)
	quota := m.Gauges("site_max_prefixes", "A site's quota of prefixes, if it has one.", labels...)
	lastHeard := m.Gauges("site_last_heard_timestamp_seconds", "When this node last heard a site, if ever.", labels...)
	policy := s.Authority.Policy()
	shown := 0
	for site := range policy.Sites("") {
		if shown == limit {
			break
		}
		shown++
		registered := s.DB.Registered(site.Name)
		prefixes(float64(registered), site.Name, site.Customer)
		if !site.Disabled {
			up(oneIf(registered > 0), site.Name, site.Customer)
		}
		if site.MaxPrefixes > 0 {
			quota(float64(site.MaxPrefixes), site.Name, site.Customer)
		}
		heard := s.health(site.Activity).LastHeard
		if heard != nil {
			lastHeard(float64(heard.Unix()), site.Name, site.Customer)
		}
	}
	sites, _ := policy.Len()
	m.Gauge("sites_without_metrics", "Sites beyond metrics.max_sites.", float64(sites-shown))
}
