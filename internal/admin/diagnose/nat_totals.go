package diagnose

import (
	"sync"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/mapdb"
)

// bindingCensus is the last count of this node's NAT bindings.
type bindingCensus struct {
	mu         sync.Mutex
	validUntil time.Time

	count int
	// longestSilence is the most time since one of them was refreshed.
	longestSilence time.Duration
}

func throughOwnRTR(s *mapdb.Snapshot) int {
	return s.Registrations(mapdb.ControlBinding) + s.Registrations(mapdb.DataBinding)
}

// countBindings reuses its result as UnconfirmedSites does, since it looks at each site that has a subscriber.
func (s *Server) countBindings() (count int, longestSilence time.Duration) {
	t := s.Table()
	if throughOwnRTR(t.Snapshot) == 0 {
		return 0, 0
	}
	c := &s.bindings
	c.mu.Lock()
	defer c.mu.Unlock()
	began := s.Now()
	if began.Before(c.validUntil) {
		return c.count, c.longestSilence
	}
	c.count = 0
	c.longestSilence = 0
	for site := range t.Policy.Sites("") {
		if t.Policy.SubscriberOf(site.Name) == nil {
			continue
		}
		for _, r := range t.routersOf(site) {
			if r.ETR.NAT.Route.IsBinding() && r.Node == "" {
				c.count++
				c.longestSilence = max(c.longestSilence, began.Sub(r.Heard))
			}
		}
	}
	ended := s.Now()
	c.validUntil = ended.Add(censusRest * ended.Sub(began))
	return c.count, c.longestSilence
}

func (s *Server) natStatus() apitypes.NATStatus {
	t := s.Table()
	nat := t.Policy.NAT()
	data := s.Relay.Stats()
	status := apitypes.NATStatus{
		Enabled:         nat.Enabled,
		Unauthenticated: nat.Unauthenticated,
		Registrations:   throughOwnRTR(t.Snapshot) + t.Snapshot.Registrations(mapdb.OutsideRTR),
		InfoReplies:     s.Control.Stats().InfoReplies,
		PacketsTo:       data.ToNAT,
		PacketsFrom:     data.FromNAT,
	}
	for _, rtr := range nat.RTRs {
		status.RTRs = append(status.RTRs, rtr.Addr.String())
	}
	return status
}

// collectNAT names no site and no public address: those labels would have no bound, and /metrics asks for no token.
func (s *Server) collectNAT(m metric.Sink) {
	status := s.natStatus()
	m.Counter("info_replies_total", "Info-Replies sent to routers that asked for NAT traversal.", status.InfoReplies)
	packets := m.Counters("nat_packets_total", "Packets relayed to and from sites behind a NAT.", "direction")
	packets(status.PacketsTo, "to_site")
	packets(status.PacketsFrom, "from_site")

	snapshot := s.DB.Snapshot()
	registrations := m.Gauges("nat_registrations", "Registrations of routers behind a NAT, by whose RTR they use.", "rtr")
	registrations(float64(throughOwnRTR(snapshot)), "own")
	registrations(float64(snapshot.Registrations(mapdb.OutsideRTR)), "outside")

	count, longestSilence := s.countBindings()
	m.Gauge("nat_bindings", "NAT bindings that this node holds.", float64(count))
	m.Gauge("nat_binding_silence_seconds", "The longest time since one of them was refreshed.", longestSilence.Seconds())
}
