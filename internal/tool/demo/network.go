package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// network is the server and both routers. It runs from start until close,
// whatever flows are played on it.
type network struct {
	log      *slog.Logger
	dir      string
	server   *node.Node
	itr, etr *loopbackRouter

	stop    chan struct{}
	ticking sync.WaitGroup
}

// start returns once the ETR is registered.
func start(ctx context.Context, log *slog.Logger) (*network, error) {
	n := &network{log: log, stop: make(chan struct{})}
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

func (n *network) open(ctx context.Context) (err error) {
	if n.dir, err = os.MkdirTemp("", "lispms-demo-"); err != nil {
		return err
	}
	if n.itr, err = openLoopbackRouter(); err != nil {
		return err
	}
	if n.etr, err = openLoopbackRouter(); err != nil {
		return err
	}
	secret := rand.Text()
	n.server, err = node.Start(n.serverConfig(secret), node.Options{
		Log:            n.log,
		ETRDataPort:    n.etr.data().Port(),
		ETRControlPort: n.etr.controlPort(),
	})
	if err != nil {
		return err
	}
	cfg := n.routerConfig(sitePrefix)
	cfg.MapServers = []xtr.MapServer{{
		Addr:       n.resolver(),
		Algorithm:  lisp.HMACSHA256,
		Secret:     authz.Secret(secret),
		ProxyReply: true,
	}}
	etr := n.etr.restart(cfg, xtr.Options{Log: n.log}, n.itr)
	n.ticking.Go(n.tick)
	if !await(ctx, etr.Registered) {
		return errors.Join(fmt.Errorf("the server did not acknowledge %s", sitePrefix), ctx.Err())
	}
	return nil
}

func (n *network) resolver() netip.AddrPort { return n.server.Addrs(lisp.ControlPlane)[0] }
func (n *network) relay() netip.AddrPort    { return n.server.Addrs(lisp.DataPlane)[0] }

// loopbackConfig listens on free ports of 127.0.0.1.
func loopbackConfig(dataDir string) *config.Server {
	ephemeral := netip.AddrPortFrom(loopback, 0).String()
	cfg := config.Default()
	cfg.Listen = config.Listen{Control: []string{ephemeral}, Relay: []string{ephemeral}, Admin: ephemeral}
	cfg.DataDir = dataDir
	return cfg
}

func (n *network) serverConfig(secret string) *config.Server {
	cfg := loopbackConfig(n.dir)
	cfg.Sites = []object.Site{{
		Name:     "leaf-b",
		Keys:     []object.Key{{Secret: object.Secret(secret)}},
		Prefixes: []object.Prefix{{EID: sitePrefix.String()}},
	}}
	cfg.Subscribers = []object.Subscriber{{
		Name:      "leaf-a",
		RLOCs:     []string{loopback.String()},
		ReplyPort: int(n.itr.replyPort()),
	}}
	return cfg
}

func (n *network) routerConfig(prefix lisp.EID) xtr.Config {
	locator := lisp.Locator{
		Addr:              loopback,
		Priority:          1,
		Weight:            100,
		MulticastPriority: lisp.UnusablePriority,
		Reachable:         true,
	}
	return xtr.Config{
		RLOCs:        []netip.Addr{loopback},
		MapResolvers: []netip.AddrPort{n.resolver()},
		Database:     []lisp.Record{{EID: prefix, TTL: 10, Locators: lisp.NewLocators(locator)}},
		MaxCache:     1000,
		Devices:      []xtr.Device{{}},
	}
}

// restartITR gives the ITR an empty map-cache.
func (n *network) restartITR(assisted bool) *xtr.Router {
	cfg := n.routerConfig(sourcePrefix)
	if assisted {
		cfg.Relays = []netip.AddrPort{n.relay()}
	}
	return n.itr.restart(cfg, xtr.Options{Log: n.log}, n.etr)
}

func (n *network) tick() {
	for {
		n.itr.tick()
		n.etr.tick()
		select {
		case <-n.stop:
			return
		case <-time.After(xtr.TickInterval):
		}
	}
}

func (n *network) close() (err error) {
	close(n.stop)
	n.ticking.Wait()
	for _, s := range []*loopbackRouter{n.itr, n.etr} {
		if s != nil {
			err = errors.Join(err, s.sockets.Close())
		}
	}
	if n.server != nil {
		err = errors.Join(err, n.server.Close())
	}
	return errors.Join(err, os.RemoveAll(n.dir))
}

// await reports whether done came true within arrivalTimeout.
func await(ctx context.Context, done func() bool) bool {
	deadline := time.Now().Add(arrivalTimeout)
	for !done() {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return false
		}
		time.Sleep(time.Millisecond)
	}
	return true
}
