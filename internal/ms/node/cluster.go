package node

import (
	"log/slog"
	"reflect"
	"time"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/admin/metric"
	"github.com/lispms/lispms/internal/ms/cluster"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/dns"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxMoves bounds the Map-Notifies that wait for the writer. An ETR that misses one takes its prefix back.
const maxMoves = 4096

// membership has no cluster for a server that runs alone.
type membership struct {
	settings config.Cluster
	cluster  *cluster.Cluster
	moves    chan move
}

type move struct {
	eid  lisp.EID
	from mapdb.Registration
}

func (n *Node) prepareCluster(cfg *config.Server) (err error) {
	m := &n.membership
	if m.settings = cfg.Cluster; !m.settings.IsSet() {
		return cluster.Leave(n.db)
	}
	m.moves = make(chan move, maxMoves)
	m.cluster, err = cluster.New(cfg.Cluster, cluster.Local{
		DB: n.db, Catalog: n.catalog, Usage: n.usage, Log: n.log,
		Describe: func() cluster.Description {
			return cluster.Description{Version: n.version, Control: api.Texts(n.Addrs(lisp.ControlPlane)), Relay: api.Texts(n.Addrs(lisp.DataPlane)), DNS: n.dns.self.Load()}
		},
		Displaced: func(eid lisp.EID, from mapdb.Registration) {
			select {
			case m.moves <- move{eid, from}:
			default:
			}
		},
	})
	return err
}

func (m *membership) reloaded(cfg *config.Server, log *slog.Logger) {
	if !reflect.DeepEqual(cfg.Cluster, m.settings) {
		log.Warn("cluster changes only with a restart")
	}
	if m.cluster != nil {
		m.cluster.RetrySkipped()
	}
}

func (n *Node) otherLiveNodes() (nodes []dns.Node) {
	if c := n.membership.cluster; c != nil {
		for _, member := range c.Status().Members {
			// While we are cut off, the last that we knew is better than all traffic coming here.
			if member.Name != n.membership.settings.Node && member.Alive && member.Loaded && member.DNS != nil {
				nodes = append(nodes, *member.DNS)
			}
		}
	}
	return nodes
}

func (n *Node) clusterStatus() *api.Cluster {
	if n.membership.cluster == nil {
		return nil
	}
	s := n.membership.cluster.Status()
	shown := &api.Cluster{Node: n.membership.settings.Node, Connected: s.Connected, Error: s.Error, Skipped: s.Skipped, Nodes: []api.Node{}}
	for _, m := range s.Members {
		shown.Nodes = append(shown.Nodes, api.Node{
			Name: m.Name, State: stateOf(m, s.Connected), Version: m.Version, LastSeen: m.LastSeen.UTC(), Control: m.Control, Relay: m.Relay,
			Mappings: m.Mappings, LagMillis: float64(m.Lag) / float64(time.Millisecond), Unpublished: m.Unpublished,
		})
	}
	return shown
}

func stateOf(m cluster.Member, connected bool) string {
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

func (n *Node) collectCluster(m metric.Sink) {
	if n.membership.cluster == nil {
		return
	}
	s := n.membership.cluster.Status()
	m.Flag("cluster_connected", "1 while the node follows etcd, else 0.", s.Connected)
	m.Gauge("cluster_lag_seconds", "How long the node's last report took to come back through etcd.", s.Lag.Seconds())
	m.Gauge("cluster_unpublished_changes", "Prefixes whose change has yet to be written to etcd.", float64(s.Unpublished))
	m.Gauge("cluster_skipped_objects", "Objects of the cluster that clash with this node's configuration file.", float64(len(s.Skipped)))
	m.Counter("cluster_published_changes_total", "Changes of prefixes written to etcd.", s.Published)
	m.Counter("cluster_synchronisations_total", "Times that the node has compared all its state with etcd.", s.Synchronisations)
	counts := map[string]float64{}
	for _, member := range s.Members {
		counts[stateOf(member, s.Connected)]++
	}
	nodes := m.Gauges("cluster_nodes", "Nodes of the cluster, this one too, by state.", "state")
	for _, state := range []string{"up", "loading", "down", "unknown"} {
		nodes(counts[state], state)
	}
}
