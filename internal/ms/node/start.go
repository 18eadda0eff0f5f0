package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/cluster"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/heap"
	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/ms/publish"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

// Start returns once the server answers.
func Start(cfg *config.Server, opts Options) (*Node, error) {
	n := &Node{
		opts:          opts,
		log:           cmp.Or(opts.Log, slog.New(slog.DiscardHandler)),
		listen:        cfg.Listen,
		dataDir:       cfg.DataDir,
		xdpInterfaces: cfg.XDP.Interfaces,
		started:       time.Now(),
		authority:     authz.NewAuthority(),
	}
	if err := n.start(cfg); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("serving", "control", n.Addrs(lisp.ControlPlane), "relay", n.Addrs(lisp.DataPlane),
		"admin", n.AdminAddr(), "console", n.AdminURL(), "data_dir", cfg.DataDir,
		"sites", sites, "subscribers", subscribers, "mappings", n.db.Snapshot().Len(),
		"took", time.Since(n.started).Round(time.Millisecond))
	return n, nil
}

func (n *Node) start(cfg *config.Server) error {
	// The admin listener comes first, so that /healthz answers while a large table loads.
	if err := n.openAdmin(cfg); err != nil {
		return err
	}
	// The sockets come before the configuration, which may withdraw mappings: a start that fails should change nothing.
	if err := n.openDatabaseAndSockets(); err != nil {
		return err
	}
	rootToken, err := access.LoadRootToken(n.dataDir, n.log)
	if err != nil {
		return err
	}
	if err := n.openState(cfg); err != nil {
		return err
	}
	if err := n.makeHandlers(cfg); err != nil {
		return err
	}
	n.sources.Allow(cfg.Listen.Sources())
	n.report = n.newReport()
	if err := n.openAlerts(cfg); err != nil {
		return err
	}
	n.run()
	n.serveAdmin(rootToken)
	return nil
}

func (n *Node) openDatabaseAndSockets() error {
	if upgrade.TakingOver() {
		return n.takeOver()
	}
	if err := n.openDatabase(); err != nil {
		return err
	}
	return n.openSockets()
}

func (n *Node) openDatabase() (err error) {
	if err := os.MkdirAll(n.dataDir, 0o700); err != nil {
		return fmt.Errorf("making the data folder: %w", err)
	}
	n.db, err = mapdb.Open(filepath.Join(n.dataDir, datadir.DatabaseFile), time.Now())
	if errors.Is(err, mapdb.ErrDamaged) {
		return fmt.Errorf("%w\nPut a backup in its place with \"lispms restore FILE\"", err)
	}
	if err != nil {
		return err
	}
	// A server that was killed during an upgrade's trial has left a copy of the database, with its keys.
	n.removeTrialFolder()
	damage := n.db.Damage()
	if damage != nil {
		n.log.Error("changes that were acknowledged may be missing: check the disk and the latest changes",
			"error", damage, "revision", n.db.Snapshot().Revision())
	}
	return nil
}

// openState loads all that the packet handlers consult, and puts the configuration in force.
func (n *Node) openState(cfg *config.Server) (err error) {
	if cfg.Cluster.IsSet() {
		// This comes before the file's static mappings, which would make a new database look used.
		if err := cluster.Enrol(n.db); err != nil {
			return err
		}
	}
	n.usage = usage.New(n.db, n.authority, time.Now())
	n.catalog, err = catalog.Open(n.db, n.authority, cfg, n.usage.Retire, time.Now())
	if err != nil {
		return err
	}
	n.tokenUses, err = access.LoadUses(n.db)
	if err != nil {
		return err
	}
	n.heard, err = heard.Open(n.db, n.authority, time.Now())
	if err != nil {
		return err
	}
	if err := n.prepareCluster(cfg); err != nil {
		return err
	}
	if err := n.openDNS(cfg); err != nil {
		return err
	}
	n.peers = peering.New(peering.Config{
		Authority: n.authority,
		Source:    n.sourceFor,
		NodePort:  n.opts.ETRControlPort,
	}, time.Now())
	applyPeers, err := n.preparePeers(cfg.WithDelegates())
	if err == nil {
		err = applyPeers()
	}
	if err != nil {
		return err
	}
	n.pubsub, err = publish.Open(n.db, n.authority, time.Now())
	return err
}

func (n *Node) makeHandlers(cfg *config.Server) error {
	relayAddrs := n.Addrs(lisp.DataPlane)
	n.prober = probe.New(probe.Config{
		DB:      n.db,
		Cached:  n.peers.Cached,
		Source:  n.sourceFor,
		Budget:  cfg.Probing.Budget(),
		ETRPort: n.opts.ETRControlPort,
		Log:     n.log,
	}, time.Now())
	n.server = server.New(server.Config{
		DB:        n.db,
		Authority: n.authority,
		CanSend:   n.sockets.CanSend,
		Relays:    func(a netip.Addr) bool { return relaysAt(relayAddrs, a) },
		Publisher: n.pubsub,
		Peers:     n.peers,
		Prober:    n.prober,
		Loading:   n.membership.loading,
		ETRPort:   n.opts.ETRControlPort,
		Log:       n.log,
	})
	ddt, err := cfg.CompileDDT()
	if err != nil {
		return err
	}
	n.server.SetDDT(ddt)
	n.relay = relay.New(relay.Config{
		DB:        n.db,
		Authority: n.authority,
		CanSend:   n.sockets.CanSend,
		Listens:   func(a netip.Addr) bool { return n.sockets.ListensAt(lisp.DataPlane, a) },
		Peers:     n.peers,
		Prober:    n.prober,
		Loading:   n.membership.loading,
		ETRPort:   n.opts.ETRDataPort,
		Log:       n.log,
	})
	n.peers.Attach(n.server.NewWorker(), n.relay.NewWorker())
	n.pubsub.Attach(n.server.NewWorker())
	return nil
}

func (n *Node) newReport() *diagnose.Server {
	return &diagnose.Server{
		Version:   n.opts.Version,
		Started:   n.started,
		Now:       time.Now,
		Log:       n.log,
		DB:        n.db,
		Authority: n.authority,
		Control:   n.server,
		Relay:     n.relay,
		Prober:    n.prober,
		Sockets:   n.sockets,
		Sources:   &n.sources,
		Usage:     n.usage,
		Heard:     n.heard,
		Peers:     n.peers,
		Publisher: n.pubsub,
		DNS:       n.dns.handler,
		Cluster:   n.membership.cluster,
		Node:      n.membership.settings.Node,
	}
}

// run starts the packet workers and the background loops.
func (n *Node) run() {
	n.prober.Restore(n.takeover.Locators, time.Now())
	n.startLoops()
	if n.takeover.backlog != nil {
		n.catchUp()
	} else {
		n.sockets.Serve(n.newHandler)
	}
	n.startXDP()
}

// startLoops runs again if an upgrade has stopped the loops and then fails.
func (n *Node) startLoops() {
	n.startAlerts()
	n.loops.start(n.write)
	n.loops.start(n.report.LogRefusals)
	n.loops.start(n.recordUsage)
	n.loops.start(func(ctx context.Context) { heap.Trim(ctx, n.db.Repack) })
	n.loops.start(n.recordHeard)
	n.loops.start(func(ctx context.Context) { n.prober.Run(ctx, n.sockets.NewSender().Send) })
	n.loops.start(func(ctx context.Context) { n.peers.Run(ctx, n.sockets.NewSender().Send) })
	n.loops.start(func(ctx context.Context) { n.pubsub.Run(ctx, n.sockets.NewSender().Send) })
	if n.membership.cluster != nil {
		n.clusterLoop.start(n.membership.cluster.Run)
	}
}
