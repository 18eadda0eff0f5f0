package diagnose

import (
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/transport"
)

func (s *Server) xdpStatus() (all []apitypes.XDPInterface) {
	for _, i := range s.XDP.Interfaces() {
		all = append(all, apitypes.XDPInterface{Name: i.Name, Mode: string(i.Mode), Queues: i.Queues, Cause: i.Cause})
	}
	return all
}

// networkStats sums the sockets, AF_XDP and the list of allowed sources.
func (s *Server) networkStats() transport.Stats {
	sum := s.Sockets.Stats()
	frames := s.XDP.Stats()
	sum.ReceiveOverflow += frames.Overflow
	sum.SendFailed += frames.SendFailed
	sum.BadFrame = frames.Malformed
	sum.BadChecksum = frames.BadChecksum
	sum.BadSource = frames.BadSource
	sum.SourceNotListed = s.Sources.Dropped()
	return sum
}

func (s *Server) collectXDP(m metric.Sink) {
	queues := m.Gauges("xdp_queues", "Receive queues that AF_XDP serves on an interface, by its mode.", "interface", "mode")
	for _, i := range s.XDP.Interfaces() {
		queues(float64(i.Queues), i.Name, string(i.Mode))
	}
	stats := s.XDP.Stats()
	m.Counter("xdp_received_total", "Frames received by AF_XDP.", stats.Received)
	sent := m.Counters("xdp_sent_total", "Datagrams sent for frames that AF_XDP received, by the way that they left.", "by")
	sent(stats.Sent, "xdp")
	sent(stats.BySockets, "sockets")
}
