package diagnose

import (
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/peering"
)

// PeerOf returns a peer's counts and state as they are shown.
func PeerOf(stats peering.PeerStats) apitypes.Peer {
	peer := apitypes.Peer{
		Name:             stats.Name,
		Kind:             "resolvers",
		Servers:          apitypes.Texts(stats.Servers),
		Prefixes:         apitypes.Texts(stats.Prefixes),
		LastAnswer:       optionalTime(stats.LastAnswer),
		LastAnswerMillis: float64(stats.LastTook.Microseconds()) / 1000,
		LastFailure:      optionalTime(stats.LastFailure),
		Lookups:          stats.Lookups,
		Requests:         stats.Requests,
		Failures:         stats.Failures,
		Referrals:        stats.Referrals,
		CachedMappings:   stats.CachedMappings,
		CachedReferrals:  stats.CachedReferrals,
		Subscribed:       stats.Subscribed,
		Publications:     stats.Publications,
		DoubtRenewals:    stats.DoubtRenewals,
		AgeRenewals:      stats.AgeRenewals,
		UnrenewedAnswers: stats.UnrenewedAnswers,
	}
	if stats.DDT {
		peer.Kind = "ddt"
	}
	peer.State, peer.Summary = peerState(stats)
	return peer
}

func peerState(p peering.PeerStats) (state, summary string) {
	hasAnswered := !p.LastAnswer.IsZero()
	switch {
	case p.Failures > 0 && p.Requests == 0:
		return "not_answering", "nothing could be sent to it: no control listener can reach its servers"
	case isFailing(p) && !hasAnswered:
		return "not_answering", "no lookup has had an answer yet"
	case isFailing(p):
		return "not_answering", "the last lookup had no answer"
	case hasAnswered:
		return "answering", "the last lookup was answered"
	case p.Lookups > 0:
		return "nothing_received", "the first lookup is under way"
	}
	return "nothing_received", "nothing in its space has been looked up yet"
}

func isFailing(p peering.PeerStats) bool { return p.LastFailure.After(p.LastAnswer) }

func peeringOf(stats peering.Stats) apitypes.Peering {
	sum := apitypes.Peering{
		Peers:        len(stats.Peers),
		HeldPackets:  stats.HeldPackets,
		HeldBytes:    stats.HeldBytes,
		HeldRequests: stats.HeldRequests,
	}
	for _, p := range stats.Peers {
		sum.CachedMappings += p.CachedMappings
		sum.CachedReferrals += p.CachedReferrals
		if isFailing(p) {
			sum.NotAnswering++
		}
	}
	return sum
}

// collectPeers labels by name, since the configuration file bounds the number of peers.
func (s *Server) collectPeers(m metric.Sink) {
	stats := s.Peers.Stats()
	m.Gauge("held_packets", "Packets that wait for a peer's answer.", float64(stats.HeldPackets))
	m.Gauge("held_bytes", "Bytes of the packets that wait for a peer's answer.", float64(stats.HeldBytes))
	m.Gauge("held_requests", "Map-Requests that wait for a peer's answer.", float64(stats.HeldRequests))
	lookups := m.Counters("peer_lookups_total", "Addresses looked up at a peer.", "peer")
	failures := m.Counters("peer_lookup_failures_total", "Lookups that ended without an answer.", "peer")
	requests := m.Counters("peer_requests_total", "Map-Requests sent for lookups, with repeats.", "peer")
	referrals := m.Counters("peer_referrals_total", "Map-Referrals taken from a peer's DDT nodes.", "peer")
	publications := m.Counters("peer_publications_total", "Changes that a peer has pushed.", "peer")
	renewals := m.Counters("peer_renewals_total", "Lookups that renew a cached entry.", "peer", "cause")
	unrenewed := m.Counters("peer_unrenewed_answers_total", "Requests with the s bit answered from the cache.", "peer")
	flushed := m.Counters("peer_flushed_mappings_total", "Mappings that a flush removed.", "peer")
	cachedMappings := m.Gauges("peer_cached_mappings", "A peer's mappings in the cache.", "peer")
	cachedReferrals := m.Gauges("peer_cached_referrals", "A peer's referrals in the cache.", "peer")
	subscribed := m.Gauges("peer_subscribed_prefixes", "Prefixes that a peer keeps up to date.", "peer")
	for _, p := range stats.Peers {
		lookups(p.Lookups, p.Name)
		failures(p.Failures, p.Name)
		requests(p.Requests, p.Name)
		referrals(p.Referrals, p.Name)
		publications(p.Publications, p.Name)
		renewals(p.DoubtRenewals, p.Name, "doubt")
		renewals(p.AgeRenewals, p.Name, "age")
		unrenewed(p.UnrenewedAnswers, p.Name)
		flushed(p.Flushed, p.Name)
		cachedMappings(float64(p.CachedMappings), p.Name)
		cachedReferrals(float64(p.CachedReferrals), p.Name)
		subscribed(float64(p.Subscribed), p.Name)
	}
}
