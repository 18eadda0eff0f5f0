package node

import (
	"errors"
	"log/slog"
	"reflect"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/cluster"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/dns"
	"github.com/lispms/lispms/lisp"
)

// membership is the server's place in a cluster. Its cluster is nil if the server runs alone.
type membership struct {
	settings config.Cluster
	cluster  *cluster.Cluster
}

func (n *Node) prepareCluster(cfg *config.Server) (err error) {
	m := &n.membership
	m.settings = cfg.Cluster
	if !m.settings.IsSet() {
		return cluster.Leave(n.db)
	}
	m.cluster, err = cluster.New(cfg.Cluster, cluster.Local{
		DB:       n.db,
		Catalog:  n.catalog,
		Usage:    n.usage,
		Log:      n.log,
		Describe: n.describe,
	})
	return err
}

// loading reports whether the server is a new node that must not answer yet.
func (m *membership) loading() bool { return m.cluster != nil && m.cluster.Loading() }

// ready returns why /readyz fails, or nil.
func (m *membership) ready() error {
	if m.loading() {
		return errors.New("this node has yet to load the cluster's state")
	}
	return nil
}

// describe returns what the other nodes are told of this one.
func (n *Node) describe() cluster.Description {
	_, unconfirmed := n.report.UnconfirmedSites()
	return cluster.Description{
		Version: n.opts.Version,
		Control: apitypes.Texts(n.Addrs(lisp.ControlPlane)),
		Relay:   apitypes.Texts(n.Addrs(lisp.DataPlane)),
		DNS:     n.dns.self.Load(),

		Unconfirmed: unconfirmed,
	}
}

func (m *membership) reloaded(cfg *config.Server, log *slog.Logger) {
	if !reflect.DeepEqual(cfg.Cluster, m.settings) {
		log.Warn("cluster changes only with a restart")
	}
	if m.cluster != nil {
		m.cluster.RetrySkipped()
	}
}

// otherLiveNodes goes by the last known state while etcd is out of reach.
// Listing none would draw all traffic to this node.
func (m *membership) otherLiveNodes() (nodes []dns.Node) {
	if m.cluster == nil {
		return nil
	}
	for _, member := range m.cluster.Status().Members {
		if member.Name != m.settings.Node && member.Alive && member.Loaded && member.DNS != nil {
			nodes = append(nodes, *member.DNS)
		}
	}
	return nodes
}
