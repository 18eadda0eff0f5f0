// Package daemon wires a tunnel router's protocol logic to its sockets, devices
// and admin listener.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

const (
	// withdrawTimeout is how long a stop waits for the Map-Servers.
	withdrawTimeout = 2 * time.Second
	refreshInterval = time.Second
)

// Daemon is a running router.
type Daemon struct {
	log *slog.Logger
	// started holds what only a restart changes.
	started *config.Settings

	router  *xtr.Router
	sockets transport.Transport
	admin   *listen.Listener
	tunnel  *device.Tunnel
	// routesMu keeps a reload and a refresh of the routes apart.
	routesMu sync.Mutex

	// settingsMu guards the settings in force and their names. It is held during lookups.
	settingsMu sync.Mutex
	settings   *config.Settings
	names      *discover.Tracker
	// routerMu keeps a reload of the router and the withdrawal apart.
	routerMu sync.Mutex
	// unresolved means that the name of a Map-Server has no address.
	unresolved atomic.Bool
	// running ends when Close begins.
	running   context.Context
	beginStop context.CancelFunc

	reloaded, reloadsFailed atomic.Uint64

	failed chan error
	stop   chan struct{}
	loops  sync.WaitGroup
}

// Start returns once the router forwards. It registers in the background. If
// it fails, it leaves nothing behind.
func Start(settings *config.Settings, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{
		log:      cmp.Or(log, slog.New(slog.DiscardHandler)),
		started:  settings,
		settings: settings,
		failed:   make(chan error, len(settings.Devices)),
		stop:     make(chan struct{}),
	}
	d.running, d.beginStop = context.WithCancel(context.Background())
	d.names = d.lookUp(settings)
	if err := d.open(); err != nil {
		d.beginStop()
		return nil, errors.Join(err, d.release())
	}
	d.sockets.Serve(func(lisp.Plane) transport.Handler { return d.router.NewWorker().Handle })
	var names []string
	for i, device := range settings.Devices {
		names = append(names, device.Name)
		d.loops.Go(func() { d.encapsulate(i) })
	}
	d.loops.Go(d.followNames)
	d.loops.Go(d.tick)
	d.loops.Go(d.refreshRoutes)
	admin := "off"
	if d.admin != nil {
		d.serveAdmin()
		admin = d.admin.Addr()
	}
	d.log.Info("serving", "rloc", settings.Router.RLOCs, "devices", names, "admin", admin,
		"prefixes", len(settings.Router.Database), "assisted_forwarding", settings.Assisted())
	return d, nil
}

func (d *Daemon) open() (err error) {
	s := d.started
	resolved, _ := s.Resolved(d.names.Addrs)
	d.tunnel, err = device.Open(device.Config{
		RLOCs:   s.Router.RLOCs,
		Peers:   peers(resolved),
		Devices: s.Devices,
		Log:     d.log,
	})
	if err != nil {
		return err
	}
	cfg, complete := d.routerConfig()
	d.unresolved.Store(!complete)
	d.router = xtr.New(cfg, xtr.Options{Host: d.tunnel, Log: d.log, ReplyPort: s.ReplyPort}, time.Now())
	listen := udp.Config{OnTooBig: func(to netip.Addr, mtu int) { d.router.TooBig(to, mtu, time.Now()) }}
	for _, rloc := range s.Router.RLOCs {
		// The reply port is open without assistance too, since a reload may turn that on.
		listen.Control = append(listen.Control,
			transport.Listen{Addr: rloc, Port: lisp.ControlPort},
			transport.Listen{Addr: rloc, Port: s.ReplyPort})
		listen.Data = append(listen.Data, transport.Listen{Addr: rloc, Port: lisp.DataPort})
	}
	d.sockets, err = udp.Open(listen)
	if err != nil {
		return err
	}
	if s.Admin == "" {
		return nil
	}
	return d.openAdmin(s.Admin)
}

func peers(cfg xtr.Config) []netip.Addr {
	var addrs []netip.Addr
	for _, peer := range slices.Concat(cfg.MapResolvers, cfg.Relays) {
		addrs = append(addrs, peer.Addr())
	}
	for _, server := range cfg.MapServers {
		addrs = append(addrs, server.Addr.Addr())
	}
	return append(addrs, cfg.ProxyETRs...)
}

// withDeviceMACs addresses NSH frames to the TAP itself, unless the file says otherwise.
func (d *Daemon) withDeviceMACs(cfg xtr.Config) xtr.Config {
	cfg.Devices = slices.Clone(cfg.Devices)
	for i := range cfg.Devices {
		cfg.Devices[i].NSHMAC = cmp.Or(cfg.Devices[i].NSHMAC, d.tunnel.MAC(i))
	}
	return cfg
}

func (d *Daemon) encapsulate(device int) {
	worker := d.router.NewWorker()
	sender := d.sockets.NewSender()
	var out lisp.Batch
	err := d.tunnel.Read(device, xtr.Headroom, func(buffers [][]byte) {
		now := time.Now()
		for _, buffer := range buffers {
			worker.Encapsulate(device, buffer, now, &out)
		}
		sender.Send(&out)
		out.Reset()
	})
	if err != nil {
		d.failed <- err
	}
}

// every runs step at once, and then at each interval until the daemon stops.
func (d *Daemon) every(interval time.Duration, step func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		step()
		select {
		case <-d.stop:
			return
		case <-ticker.C:
		}
	}
}

func (d *Daemon) tick() {
	sender := d.sockets.NewSender()
	var out lisp.Batch
	d.every(xtr.TickInterval, func() {
		d.router.Tick(time.Now(), &out)
		sender.Send(&out)
		out.Reset()
	})
}

func (d *Daemon) refreshRoutes() {
	failing := false
	d.every(refreshInterval, func() {
		d.routesMu.Lock()
		defer d.routesMu.Unlock()
		err := d.tunnel.Refresh()
		if err != nil && !failing {
			d.log.Warn("the routes could not follow the host's addresses", "error", err)
		}
		failing = err != nil
	})
}

// Failed tells of a fault that the router cannot go on with, such as a device
// that was removed. Close it then.
func (d *Daemon) Failed() <-chan error { return d.failed }

// Close withdraws the registrations and subscriptions, forwarding all the while, and
// then removes the devices and their routes. Call it once.
func (d *Daemon) Close() error {
	d.routerMu.Lock()
	d.beginStop()
	d.router.Withdraw(time.Now())
	d.routerMu.Unlock()
	if !d.awaitWithdrawal() {
		d.log.Warn("a Map-Server did not acknowledge the withdrawal; " +
			"any registration or subscription there will expire")
	}
	return d.release()
}

// awaitWithdrawal reports whether every Map-Server acknowledged the withdrawal in time.
func (d *Daemon) awaitWithdrawal() bool {
	deadline := time.Now().Add(withdrawTimeout)
	for !d.router.Registered() || !d.router.Unsubscribed() {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(10 * time.Millisecond)
	}
	return true
}

// release closes the devices last, since every other part writes to them.
func (d *Daemon) release() (err error) {
	if d.admin != nil {
		d.admin.Close()
	}
	if d.tunnel == nil {
		return nil
	}
	close(d.stop)
	d.tunnel.Interrupt()
	d.loops.Wait()
	if d.sockets != nil {
		err = d.sockets.Close()
	}
	return errors.Join(err, d.tunnel.Close())
}
