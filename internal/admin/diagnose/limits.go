package diagnose

import (
	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
)

// limits returns the server's, each with its use. drops are those of the control plane.
func (s *Server) limits(drops map[authz.Reason]uint64) []apitypes.Limit {
	limits := s.Authority.Policy().Limits()
	tableFull := drops[authz.TableFull]
	overRate := drops[authz.RateLimited] // one reason stands for both rates
	return []apitypes.Limit{
		{Name: "max_mappings", Limit: limits.MaxMappings, Used: new(s.DB.Snapshot().Len()), Refused: &tableFull},
		{Name: "max_subscriptions", Limit: limits.MaxSubscriptions, Used: new(s.Publisher.Stats().Subscriptions)},
		{Name: "requests_per_second", Limit: limits.RequestsPerSecond, Refused: &overRate},
		{Name: "registers_per_second", Limit: limits.RegistersPerSecond, Refused: &overRate},
	}
}

func siteLimits(site *authz.ActiveSite, registered int) []apitypes.Limit {
	refused := site.Activity.OverLimit(authz.QuotaExceeded)
	return []apitypes.Limit{{Name: "max_prefixes", Limit: site.MaxPrefixes, Used: &registered, Refused: &refused}}
}

func (s *Server) subscriberLimits(subscriber *authz.ActiveSubscriber) []apitypes.Limit {
	rate := s.Usage.PacketsPerSecond(subscriber, s.Now())
	overRate := subscriber.Activity.OverLimit(authz.SubscriberRateLimited)
	unassisted := subscriber.Activity.OverLimit(authz.AssistanceEnded)
	limits := []apitypes.Limit{
		{Name: "packets_per_second", Limit: subscriber.PacketsPerSecond, Used: &rate, Refused: &overRate},
		{Name: "assist", Limit: subscriber.MaxPackets, Refused: &unassisted},
	}
	if subscriber.PubSub == nil {
		return limits
	}
	held := s.Publisher.HeldBy(subscriber.Name)
	return append(limits, apitypes.Limit{Name: "max_subscriptions", Limit: subscriber.PubSub.MaxSubscriptions, Used: &held})
}
