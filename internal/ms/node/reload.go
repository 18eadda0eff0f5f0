package node

import (
	"slices"
	"time"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/ms/config"
)

// Reload puts the configuration that load returns in force. If that fails, the
// old one goes on serving. The result is logged, counted, and shown in the status.
func (n *Node) Reload(load func() (*config.Server, error)) error {
	err := n.reload(load)
	n.report.Reload.Note(err, time.Now())
	if err != nil {
		n.log.Error("the configuration was not reloaded; the old one is still in force", "error", err)
		n.report.FailedReloads.Add(1)
		return err
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("configuration reloaded", "sites", sites, "subscribers", subscribers)
	n.report.Reloads.Add(1)
	return nil
}

func (n *Node) reload(load func() (*config.Server, error)) error {
	// The token comes first, so that a fault in the file cannot keep a deleted token in force.
	token, err := access.LoadRootToken(n.dataDir, n.log)
	if err != nil {
		return err
	}
	n.api.SetRootToken(token)
	cfg, err := load()
	if err != nil {
		return err
	}
	if err := n.apply(cfg); err != nil {
		return err
	}
	if n.needsRestart(cfg) {
		n.log.Warn("listen, xdp and data_dir change only with a restart, as does turning TLS on or off")
	}
	return nil
}

// apply checks every part of a configuration before it puts any in force.
func (n *Node) apply(cfg *config.Server) error {
	certificate, err := loadCertificate(cfg.Admin)
	if err != nil {
		return err
	}
	publishDNS, err := n.prepareDNS(cfg)
	if err != nil {
		return err
	}
	applyPeers, err := n.preparePeers(cfg.WithDelegates())
	if err != nil {
		return err
	}
	ddt, err := cfg.CompileDDT()
	if err != nil {
		return err
	}
	applyAlerts, err := n.prepareAlerts(cfg)
	if err != nil {
		return err
	}
	if err := n.catalog.Reload(cfg, time.Now()); err != nil {
		return err
	}
	publishDNS()
	applyAlerts()
	n.server.SetDDT(ddt)
	n.sources.Allow(cfg.Listen.Sources())
	n.prober.SetBudget(cfg.Probing.Budget())
	n.membership.reloaded(cfg, n.log)
	n.admin.RenewCertificate(certificate)
	return applyPeers()
}

func (n *Node) needsRestart(cfg *config.Server) bool {
	wantsTLS := cfg.Admin.TLSCert != ""
	return cfg.DataDir != n.dataDir ||
		wantsTLS != n.admin.UsesTLS() ||
		!slices.Equal(cfg.XDP.Interfaces, n.xdpInterfaces) ||
		cfg.Listen.Admin != n.listen.Admin ||
		!slices.Equal(cfg.Listen.Control, n.listen.Control) ||
		!slices.Equal(cfg.Listen.Relay, n.listen.Relay) ||
		!slices.Equal(cfg.Listen.DNS, n.listen.DNS)
}
