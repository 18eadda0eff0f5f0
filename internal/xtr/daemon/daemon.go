// Package daemon wires a tunnel router's protocol logic to its sockets, devices
// and admin listener.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/xtr/offload"
	"github.com/lispms/lispms/lisp"
)

// withdrawTimeout is how long a stop waits for the Map-Servers.
const withdrawTimeout = 2 * time.Second

// Daemon is a running router.
type Daemon struct {
	log *slog.Logger
	// started holds what only a restart changes.
	started *config.Settings

	router  *xtr.Router
	sockets *udp.Group
	admin   *listen.Listener
	tunnel  *device.Tunnel
	health  health

	// namesMu guards names. It is held during lookups, and is taken before hostMu.
	namesMu sync.Mutex
	names   *discover.Tracker
	// hostMu guards what the router's configuration is made of, and keeps a reconciliation
	// and the withdrawal apart. A change of settings needs namesMu too.
	hostMu   sync.Mutex
	settings *config.Settings
	addrs    nameAddrs
	uplinks  []device.Uplink
	// sourcesChanged tells that the router sends from other RLOCs.
	sourcesChanged chan struct{}
	// unresolved means that the name of a Map-Server has no address.
	unresolved atomic.Bool
	// running ends when Close begins.
	running   context.Context
	beginStop context.CancelFunc

	reloaded, reloadsFailed atomic.Uint64

	failed chan error
	stop   chan struct{}
	// readers are the goroutines that read the devices, and loops are the others.
	readers, loops sync.WaitGroup
}

// Start returns once the router forwards. It registers in the background. If
// it fails, it leaves nothing behind.
func Start(settings *config.Settings, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{
		log:      cmp.Or(log, slog.New(slog.DiscardHandler)),
		started:  settings,
		settings: settings,
		failed:   make(chan error, 1),
		stop:     make(chan struct{}),
	}
	d.running, d.beginStop = context.WithCancel(context.Background())
	d.sourcesChanged = make(chan struct{}, 1)
	d.health.log = d.log
	var previous savedState
	previous, d.names = d.recall(settings)
	d.addrs = addrsOf(settings, d.names)
	if err := d.open(previous); err != nil {
		d.beginStop()
		return nil, errors.Join(err, d.release())
	}
	d.sockets.Serve(d.newHandler)
	d.startReaders()
	var names []string
	for _, device := range settings.Devices {
		names = append(names, device.Name)
	}
	d.loops.Go(d.followNames)
	d.loops.Go(d.tick)
	d.loops.Go(d.followHost)
	admin := "off"
	if d.admin != nil {
		d.serveAdmin()
		admin = d.admin.Addr()
	}
	d.log.Info("serving", "rloc", settings.RLOCs, "devices", names, "admin", admin,
		"prefixes", len(settings.Router.Database), "assisted_forwarding", settings.Assisted())
	return d, nil
}

func (d *Daemon) open(previous savedState) (err error) {
	s := d.started
	d.tunnel, err = device.Open(d.hostConfig(s, d.addrs))
	if err != nil {
		return err
	}
	d.tunnel.Adopt(previous.Devices)
	d.sockets = udp.NewGroup(udp.Config{
		// The reply port is open without assistance too, since a reload may turn that on.
		Control:  []transport.Listen{{Port: lisp.ControlPort}, {Port: s.ReplyPort}},
		Data:     []transport.Listen{{Port: lisp.DataPort}},
		OnTooBig: func(to netip.Addr, mtu int) { d.router.TooBig(to, mtu, time.Now()) },
		Offload:  true,
	})
	report, err := d.tunnel.Reconcile(d.hostConfig(s, d.addrs))
	if err != nil {
		return err
	}
	// At the start, a port that is taken most likely means a second router.
	err = d.bindSockets(report.Uplinks)
	if errors.Is(err, syscall.EADDRINUSE) && !upgrade.TakingOver() {
		return err
	}
	d.health.note(report)
	d.uplinks = report.Uplinks
	options := xtr.Options{Host: d.tunnel, Log: d.log, ReplyPort: s.ReplyPort, Previous: previous.Router}
	d.router = xtr.New(d.routerConfig(), options, time.Now())
	d.health.noteNative(d.tunnel.ForwardFrom(d.router.Sources()))
	if s.Admin == "" {
		return nil
	}
	return d.openAdmin(s.Admin)
}

func (d *Daemon) newHandler(plane lisp.Plane) transport.Handler {
	if plane == lisp.DataPlane {
		return d.router.NewQueueWorker(offload.NewCoalescer(d.tunnel)).Handle
	}
	return d.router.NewWorker().Handle
}

func (d *Daemon) startReaders() {
	for i := range d.started.Devices {
		d.readers.Go(func() { d.encapsulate(i) })
	}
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
		d.fail(err)
	}
}

// fail never blocks. The first fault is enough to end the router.
func (d *Daemon) fail(err error) {
	select {
	case d.failed <- err:
	default:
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
	checkSources := d.watchSources()
	d.every(xtr.TickInterval, func() {
		d.router.Tick(time.Now(), &out)
		sender.Send(&out)
		out.Reset()
		checkSources()
	})
}

// Failed tells of a fault that the router cannot go on with, such as a device
// that was removed. Close it then.
func (d *Daemon) Failed() <-chan error { return d.failed }

// Close withdraws the registrations and subscriptions, forwarding all the while, and
// then removes the devices and their routes. Call it once.
func (d *Daemon) Close() error {
	d.hostMu.Lock()
	d.beginStop()
	d.router.Withdraw(time.Now())
	d.hostMu.Unlock()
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
	d.readers.Wait()
	d.loops.Wait()
	if d.sockets != nil {
		err = d.sockets.Close()
	}
	return errors.Join(err, d.tunnel.Close())
}
