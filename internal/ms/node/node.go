// Package node wires the database, the policy, the packet handlers and the
// listeners into one running server.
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
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/ms/publish"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

// DatabaseFile is the name of the database in the data folder.
const DatabaseFile = "lispms.db"

// Options are what the configuration file does not say.
type Options struct {
	// Log is silent if nil.
	Log     *slog.Logger
	Version string
	// ETRDataPort and ETRControlPort replace 4341 and 4342 as the ports of ETRs.
	ETRDataPort, ETRControlPort uint16
}

// Node is a running server.
type Node struct {
	log     *slog.Logger
	listen  config.Listen
	dataDir string
	version string
	started time.Time

	db         *mapdb.DB
	authority  *authz.Authority
	catalog    *catalog.Catalog
	server     *server.Server
	relay      *relay.Relay
	sockets    transport.Transport
	admin      *listen.Listener
	api        *api.Handler
	usage      *usage.Recorder
	dns        nameServer
	membership membership
	peers      *peering.Resolver
	routeCache routeCache
	pubsub     *publish.Publisher

	reloaded, reloadsFailed atomic.Uint64
	storage                 storageHealth

	stop  context.CancelFunc
	loops sync.WaitGroup
}

// Start returns once the server answers.
func Start(cfg *config.Server, opts Options) (*Node, error) {
	n := &Node{log: cmp.Or(opts.Log, slog.New(slog.DiscardHandler)), listen: cfg.Listen, dataDir: cfg.DataDir, authority: authz.NewAuthority()}
	n.version, n.started = opts.Version, time.Now()
	if err := n.start(cfg, opts); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("serving", "control", n.Addrs(lisp.ControlPlane), "relay", n.Addrs(lisp.DataPlane), "admin", n.AdminAddr(), "console", n.AdminURL(),
		"data_dir", cfg.DataDir, "sites", sites, "subscribers", subscribers, "mappings", n.db.Snapshot().Len(),
		"took", time.Since(n.started).Round(time.Millisecond))
	return n, nil
}

func (n *Node) start(cfg *config.Server, opts Options) (err error) {
	// First, so that a supervisor sees life while a large table loads.
	if err := n.openAdmin(cfg); err != nil {
		return err
	}
	if err := os.MkdirAll(cfg.DataDir, 0o700); err != nil {
		return fmt.Errorf("making the data folder: %w", err)
	}
	if n.db, err = mapdb.Open(filepath.Join(cfg.DataDir, DatabaseFile), time.Now()); errors.Is(err, mapdb.ErrDamaged) {
		return fmt.Errorf("%w\nPut a backup in its place with \"lispms restore FILE\"", err)
	} else if err != nil {
		return err
	}
	if damage := n.db.Damage(); damage != nil {
		n.log.Error("changes that were acknowledged may be missing: check the disk and the latest changes", "error", damage, "revision", n.db.Snapshot().Revision())
	}
	// Before the configuration, which may withdraw mappings: a start that fails should change nothing.
	if err := n.openSockets(); err != nil {
		return err
	}
	token, err := n.rootToken()
	if err != nil {
		return err
	}
	if err := n.openState(cfg, opts); err != nil {
		return err
	}
	if err := n.makeHandlers(cfg, opts); err != nil {
		return err
	}
	n.run(token)
	return nil
}

// openState loads all that the packet handlers consult, and puts the configuration in force.
func (n *Node) openState(cfg *config.Server, opts Options) (err error) {
	n.usage = usage.New(n.db, n.authority, time.Now())
	if n.catalog, err = catalog.Open(n.db, n.authority, cfg, n.usage.Retire, time.Now()); err != nil {
		return err
	}
	if err := n.prepareCluster(cfg); err != nil {
		return err
	}
	if err := n.openDNS(cfg); err != nil {
		return err
	}
	n.peers = peering.New(peering.Config{Authority: n.authority, Source: n.sourceFor, NodePort: opts.ETRControlPort}, time.Now())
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

func (n *Node) makeHandlers(cfg *config.Server, opts Options) error {
	relayAddrs := n.Addrs(lisp.DataPlane)
	relays := func(a netip.Addr) bool {
		return slices.ContainsFunc(relayAddrs, func(l netip.AddrPort) bool { return l.Addr() == a || l.Addr().IsUnspecified() })
	}
	n.server = server.New(server.Config{DB: n.db, Authority: n.authority, CanSend: n.sockets.CanSend, Relays: relays, Publisher: n.pubsub, Peers: n.peers, ETRPort: opts.ETRControlPort, Log: n.log})
	ddt, err := cfg.CompileDDT()
	if err != nil {
		return err
	}
	n.server.SetDDT(ddt)
	n.relay = relay.New(relay.Config{DB: n.db, Authority: n.authority, CanSend: n.sockets.CanSend, Peers: n.peers, ETRPort: opts.ETRDataPort, Log: n.log})
	n.peers.Attach(n.server.NewWorker(), n.relay.NewWorker())
	n.pubsub.Attach(n.server.NewWorker())
	return nil
}

// run starts the workers, the loops beside them and the API.
func (n *Node) run(token string) {
	n.sockets.Serve(func(plane lisp.Plane) transport.Handler {
		if plane == lisp.DataPlane {
			return n.relay.NewWorker().Handle
		}
		return n.server.NewWorker().Handle
	})
	var ctx context.Context
	ctx, n.stop = context.WithCancel(context.Background())
	n.loops.Go(func() { n.write(ctx) })
	n.loops.Go(func() { n.logRefusals(ctx) })
	n.loops.Go(func() { n.recordUsage(ctx) })
	n.loops.Go(func() { n.peers.Run(ctx, n.sockets.NewSender().Send) })
	n.loops.Go(func() { n.pubsub.Run(ctx, n.sockets.NewSender().Send) })
	backend := api.Backend{DB: n.db, Authority: n.authority, Catalog: n.catalog, Relay: n.relay, Usage: n.usage, Status: n.status, Now: time.Now}
	backend.Peers, backend.Publisher = n.peers, n.pubsub
	if c := n.membership.cluster; c != nil {
		backend.Write, backend.CatchUp, backend.Node = c.Write, c.CatchUp, n.membership.settings.Node
		n.loops.Go(func() { c.Run(ctx) })
	}
	n.api = api.New(backend)
	n.api.SetRootToken(token)
	if err := files.Replace(filepath.Join(n.dataDir, URLFile), files.Text(n.AdminURL()+"\n")); err != nil {
		// A full disk must not keep the server from answering.
		n.log.Warn("commands on this host will need --server", "error", err)
	}
	n.serveAdmin()
}

func (n *Node) openSockets() error {
	control, errControl := config.ParseListeners(n.listen.Control)
	data, errData := config.ParseListeners(n.listen.Relay)
	err := errors.Join(errControl, errData)
	if err == nil {
		n.sockets, err = udp.Open(udp.Config{Control: control, Data: data})
	}
	return err
}

// Addrs returns the addresses that a plane listens on.
func (n *Node) Addrs(plane lisp.Plane) []netip.AddrPort { return n.sockets.Addrs(plane) }

// Reload puts the configuration that load returns in force. If that fails, the
// old one goes on serving. The result is logged and counted.
func (n *Node) Reload(load func() (*config.Server, error)) error {
	// First, so that a fault in the file cannot keep a deleted token in force.
	token, err := n.rootToken()
	var cfg *config.Server
	if err == nil {
		n.api.SetRootToken(token)
		cfg, err = load()
	}
	if err == nil {
		err = n.reload(cfg)
	}
	if err != nil {
		n.log.Error("the configuration was not reloaded; the old one is still in force", "error", err)
		n.reloadsFailed.Add(1)
		return err
	}
	if cfg.DataDir != n.dataDir || cfg.Listen.Admin != n.listen.Admin || (cfg.Admin.TLSCert == "") == n.admin.UsesTLS() ||
		!slices.Equal(cfg.Listen.Control, n.listen.Control) || !slices.Equal(cfg.Listen.Relay, n.listen.Relay) || !slices.Equal(cfg.Listen.DNS, n.listen.DNS) {
		n.log.Warn("listen and data_dir change only with a restart, as does turning TLS on or off")
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("configuration reloaded", "sites", sites, "subscribers", subscribers)
	n.reloaded.Add(1)
	return nil
}

func (n *Node) reload(cfg *config.Server) error {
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
	if err := n.catalog.Reload(cfg, time.Now()); err != nil {
		return err
	}
	publishDNS()
	n.server.SetDDT(ddt)
	n.membership.reloaded(cfg, n.log)
	n.admin.RenewCertificate(certificate)
	return applyPeers()
}

// Close stops the server. Everything acknowledged is already on disk.
func (n *Node) Close() (err error) {
	if n.admin != nil {
		n.admin.Close()
	}
	if n.dns.server != nil {
		n.dns.server.Close()
	}
	if n.stop != nil {
		n.stop()
		n.loops.Wait()
	}
	if n.sockets != nil {
		err = n.sockets.Close()
	}
	if n.api != nil {
		_ = os.Remove(filepath.Join(n.dataDir, URLFile)) // a stale one is harmless
		err = errors.Join(err, n.usage.Flush(time.Now()))
	}
	if n.db != nil {
		err = errors.Join(err, n.db.Close())
	}
	return err
}
