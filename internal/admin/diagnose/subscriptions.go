package diagnose

import (
	"encoding/hex"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/publish"
)

// SubscriptionOf returns a router's subscription to a prefix as it is shown.
func SubscriptionOf(s publish.Subscription) apitypes.Subscription {
	shown := apitypes.Subscription{
		Subscriber:     s.Subscriber,
		XTRID:          hex.EncodeToString(s.XTRID[:]),
		ITRRLOCs:       apitypes.Texts(s.ITRRLOCs),
		Since:          s.Since.UTC(),
		LastPublished:  optionalTime(s.LastPublished),
		Unacknowledged: s.Unacknowledged,
	}
	shown.EID, shown.Instance = apitypes.SplitEID(s.EID)
	return shown
}

func (s *Server) publishing() apitypes.Publishing {
	stats := s.Publisher.Stats()
	return apitypes.Publishing{
		Subscriptions:   stats.Subscriptions,
		Publications:    stats.Publications,
		Retransmissions: stats.Retransmissions,
		Unacknowledged:  stats.Unacknowledged,
	}
}

func (s *Server) collectSubscriptions(m metric.Sink) {
	stats := s.Publisher.Stats()
	m.Gauge("subscriptions", "Subscriptions of routers to prefixes.", float64(stats.Subscriptions))
	m.Counter("publications_total", "Map-Notifies that told a subscribed router of a change.", stats.Publications)
	m.Counter("publication_retransmissions_total", "Map-Notifies to subscribed routers that were repeated.",
		stats.Retransmissions)
	m.Counter("publications_unacknowledged_total", "Map-Notifies to subscribed routers that were given up on.",
		stats.Unacknowledged)
}
