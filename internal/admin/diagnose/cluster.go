package diagnose

import (
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/cluster"
)

// clusterStatus returns nil for a server that runs alone.
func (s *Server) clusterStatus() *apitypes.Cluster {
	if s.Cluster == nil {
		return nil
	}
	status := s.Cluster.Status()
	shown := &apitypes.Cluster{
		Node:      s.Node,
		Connected: status.Connected,
		Error:     status.Error,
		Loading:   status.Loading,
		Skipped:   status.Skipped,
		Nodes:     []apitypes.Node{},
	}
	for _, m := range status.Members {
		shown.Nodes = append(shown.Nodes, apitypes.Node{
			Name:        m.Name,
			State:       memberState(m, status.Connected),
			Version:     m.Version,
			LastSeen:    m.LastSeen.UTC(),
			Control:     m.Control,
			Relay:       m.Relay,
			Mappings:    m.Mappings,
			LagMillis:   float64(m.Lag) / float64(time.Millisecond),
			Unpublished: m.Unpublished,
		})
	}
	return shown
}

func memberState(m cluster.Member, connected bool) string {
	switch {
	case !m.Alive:
		return "down"
	case !connected:
		return "unknown"
	case !m.Loaded:
		return "loading"
	}
	return "up"
}

func (s *Server) collectCluster(m metric.Sink) {
	if s.Cluster == nil {
		return
	}
	status := s.Cluster.Status()
	m.Flag("cluster_connected", "1 while the node follows etcd, else 0.", status.Connected)
	m.Flag("cluster_loading", "1 while a new node answers nothing, since it lacks the cluster's state.", status.Loading)
	m.Gauge("cluster_lag_seconds", "How long the node's last report took to come back through etcd.", status.Lag.Seconds())
	m.Gauge("cluster_unpublished_changes", "Prefixes whose change has yet to be written to etcd.",
		float64(status.Unpublished))
	m.Gauge("cluster_skipped_objects", "Objects of the cluster that clash with this node's configuration file.",
		float64(len(status.Skipped)))
	m.Counter("cluster_published_changes_total", "Changes of prefixes written to etcd.", status.Published)
	m.Counter("cluster_synchronisations_total", "Times that the node has compared all its state with etcd.",
		status.Synchronisations)
	counts := map[string]float64{}
	for _, member := range status.Members {
		counts[memberState(member, status.Connected)]++
	}
	nodes := m.Gauges("cluster_nodes", "Nodes of the cluster, this one too, by state.", "state")
	for _, state := range []string{"up", "loading", "down", "unknown"} {
		nodes(counts[state], state)
	}
}
