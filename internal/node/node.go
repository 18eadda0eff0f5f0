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
	"github.com/lispms/lispms/internal/catalog"
	"github.com/lispms/lispms/internal/config"
	"github.com/lispms/lispms/internal/udp"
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
	Log *slog.Logger
	// ETRDataPort and ETRControlPort replace 4341 and 4342 as the ports of ETRs.
	ETRDataPort, ETRControlPort uint16
}

// Node is a running server.
type Node struct {
	log     *slog.Logger
	listen  config.Listen
	dataDir string

	db        *mapdb.DB
	authority *authz.Authority
	catalog   *catalog.Catalog
	server    *server.Server
	relay     *relay.Relay
	sockets   *udp.Sockets
	admin     *adminListener

	reloaded, reloadsFailed atomic.Uint64
	storage                 storageHealth

	stop  context.CancelFunc
	loops sync.WaitGroup
}

// Start returns once the server answers.
func Start(cfg *config.Server, opts Options) (*Node, error) {
	n := &Node{log: cmp.Or(opts.Log, slog.New(slog.DiscardHandler)), listen: cfg.Listen, dataDir: cfg.DataDir, authority: authz.NewAuthority()}
	began := time.Now()
	if err := n.start(cfg, opts); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("serving", "control", n.Addrs(lisp.ControlPlane), "relay", n.Addrs(lisp.DataPlane), "admin", n.AdminAddr(),
		"data_dir", cfg.DataDir, "sites", sites, "subscribers", subscribers, "mappings", n.db.Snapshot().Len(),
		"took", time.Since(began).Round(time.Millisecond))
	return n, nil
}

func (n *Node) start(cfg *config.Server, opts Options) (err error) {
	// First, so that a supervisor sees life while a large table loads.
	if n.admin, err = listenAdmin(cfg.Listen.Admin, n.log); err != nil {
		return err
	}
	if err := os.MkdirAll(cfg.DataDir, 0o700); err != nil {
		return fmt.Errorf("making the data folder: %w", err)
	}
	if n.db, err = mapdb.Open(filepath.Join(cfg.DataDir, DatabaseFile), time.Now()); err != nil {
		return err
	}
	// Before the configuration, which may withdraw mappings: a start that fails should change nothing.
	if err := n.openSockets(); err != nil {
		return err
	}
	n.catalog = catalog.New(n.db, n.authority)
	if err := n.catalog.LoadFile(cfg, time.Now()); err != nil {
		return err
	}
	relayAddrs := n.Addrs(lisp.DataPlane)
	relays := func(a netip.Addr) bool {
		return slices.ContainsFunc(relayAddrs, func(l netip.AddrPort) bool { return l.Addr() == a || l.Addr().IsUnspecified() })
	}
	n.server = server.New(server.Config{DB: n.db, Authority: n.authority, CanSend: n.sockets.CanSend, Relays: relays, ETRPort: opts.ETRControlPort})
	n.relay = relay.New(relay.Config{DB: n.db, Authority: n.authority, CanSend: n.sockets.CanSend, ETRPort: opts.ETRDataPort})
	n.sockets.Serve(func(plane lisp.Plane) udp.Handler {
		if plane == lisp.DataPlane {
			return n.relay.NewWorker().Handle
		}
		return n.server.NewWorker().Handle
	})
	var ctx context.Context
	ctx, n.stop = context.WithCancel(context.Background())
	n.loops.Go(func() { n.write(ctx) })
	n.loops.Go(func() { n.logRefusals(ctx) })
	n.admin.ready(n.routes())
	return nil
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

// AdminAddr returns the address of the admin listener.
func (n *Node) AdminAddr() string { return n.admin.addr }

// Reload puts the configuration that load returns in force. If that fails, the
// old one goes on serving. The result is logged and counted.
func (n *Node) Reload(load func() (*config.Server, error)) error {
	cfg, err := load()
	if err == nil {
		err = n.catalog.LoadFile(cfg, time.Now())
	}
	if err != nil {
		n.log.Error("the configuration was not reloaded; the old one is still in force", "error", err)
		n.reloadsFailed.Add(1)
		return err
	}
	if cfg.DataDir != n.dataDir || cfg.Listen.Admin != n.listen.Admin ||
		!slices.Equal(cfg.Listen.Control, n.listen.Control) || !slices.Equal(cfg.Listen.Relay, n.listen.Relay) {
		n.log.Warn("listen and data_dir change only with a restart")
	}
	sites, subscribers := n.authority.Policy().Len()
	n.log.Info("configuration reloaded", "sites", sites, "subscribers", subscribers)
	n.reloaded.Add(1)
	return nil
}

// Close stops the server. Everything acknowledged is already on disk.
func (n *Node) Close() (err error) {
	if n.admin != nil {
		n.admin.close()
	}
	if n.stop != nil {
		n.stop()
		n.loops.Wait()
	}
	if n.sockets != nil {
		err = n.sockets.Close()
	}
	if n.db != nil {
		err = errors.Join(err, n.db.Close())
	}
	return err
}
