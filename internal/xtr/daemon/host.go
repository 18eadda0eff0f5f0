package daemon

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
)

const (
	// debounce lets the events of one change gather.
	debounce = 2 * time.Millisecond
	// settleTime is when the host is read once more, since the kernel removes some routes without an event.
	settleTime = 200 * time.Millisecond
	// rereadInterval is how often the host is read without any event.
	rereadInterval = 5 * time.Second
	// restFactor keeps a host with many changing routes from taking more than a fifth of a core.
	restFactor = 4
)

// followHost reconciles whenever the host changes, or the router chooses other sources.
func (d *Daemon) followHost() {
	timer := time.NewTimer(rereadInterval)
	defer timer.Stop()
	var rested time.Time
	for {
		next := settleTime
		select {
		case <-d.stop:
			return
		case <-d.tunnel.Changes():
		case <-d.sourcesChanged:
		case <-timer.C:
			next = rereadInterval
		}
		select {
		case <-d.stop:
			return
		case <-time.After(max(debounce, time.Until(rested))):
		}
		d.hostMu.Lock()
		began := time.Now()
		d.reconcile(false)
		d.hostMu.Unlock()
		rested = time.Now().Add(restFactor * time.Since(began))
		timer.Reset(next)
	}
}

// reconcile brings the devices, sockets and router in line with the settings and the
// host's state. It needs hostMu. With reload, the router is reloaded even if no uplink has changed.
func (d *Daemon) reconcile(reload bool) {
	report, err := d.tunnel.Reconcile(d.hostConfig(d.settings, d.addrs))
	if err != nil {
		d.health.noteUnreadable(err)
		report.Uplinks = d.uplinks
	} else {
		_ = d.bindSockets(report.Uplinks) // an address that fails becomes a faulty uplink
		d.health.note(report)
	}
	reload = reload || !slices.EqualFunc(report.Uplinks, d.uplinks, sameForRouter)
	d.uplinks = report.Uplinks
	// A reload of a router that is stopping would undo the withdrawal.
	if reload && d.running.Err() == nil {
		d.router.Reload(d.routerConfig(), time.Now())
	}
	d.health.noteNative(d.tunnel.ForwardFrom(d.router.Sources()))
}

func sameForRouter(a, b device.Uplink) bool {
	return a.RLOC == b.RLOC && a.Addr == b.Addr && (a.Fault == "") == (b.Fault == "")
}

// bindSockets gives each uplink its sockets, or else a fault.
func (d *Daemon) bindSockets(uplinks []device.Uplink) (err error) {
	var sources []udp.Source
	for _, up := range uplinks {
		isListed := slices.ContainsFunc(sources, func(s udp.Source) bool { return s.Addr == up.Addr })
		if up.Bindable && !isListed {
			sources = append(sources, udp.Source{Addr: up.Addr, Interface: up.LeaveBy, LeadsTo: up.LeadsTo})
		}
	}
	failures := d.sockets.Follow(sources)
	for i := range uplinks {
		failure := failures[uplinks[i].Addr]
		if failure != nil {
			uplinks[i].Fault = failure.Error()
			err = errors.Join(err, failure)
		}
	}
	return err
}

func (d *Daemon) hostConfig(settings *config.Settings, addrs nameAddrs) device.Config {
	cfg, _ := settings.Resolved(addrs.lookUp)
	var peers []netip.Addr
	for _, peer := range slices.Concat(cfg.MapResolvers, cfg.Relays) {
		peers = append(peers, peer.Addr())
	}
	for _, server := range cfg.MapServers {
		peers = append(peers, server.Addr.Addr())
	}
	peers = append(peers, cfg.ProxyETRs...)
	return device.Config{RLOCs: settings.RLOCs, Peers: peers, Devices: settings.Devices, Log: d.log}
}

// routerConfig returns the settings in force with the present addresses of their names and interfaces.
func (d *Daemon) routerConfig() xtr.Config {
	cfg, complete := d.settings.Resolved(d.addrs.reachableFrom(d.uplinks).lookUp)
	d.unresolved.Store(!complete)
	cfg = d.settings.OnUplinks(cfg, d.uplinks)
	if cfg.NATTraversal != xtr.NATOff {
		cfg.HostID = hostID(cfg.RLOCs)
	}
	// NSH frames are addressed to the TAP itself, unless the file says otherwise.
	cfg.Devices = slices.Clone(cfg.Devices)
	for i := range cfg.Devices {
		cfg.Devices[i].NSHMAC = cmp.Or(cfg.Devices[i].NSHMAC, d.tunnel.MAC(i))
	}
	return cfg
}

// watchSources returns a function that wakes followHost if the router's sources are not those
// of the call before. The host has no event for a fault beyond the first hop.
func (d *Daemon) watchSources() func() {
	var known []netip.Addr
	return func() {
		sources := d.router.Sources()
		if slices.Equal(sources, known) {
			return
		}
		known = sources
		select {
		case d.sourcesChanged <- struct{}{}:
		default:
		}
	}
}
