package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

// savedState is what an upgrade passes on. Later releases read these fields, and those of trialFacts.
type savedState struct {
	Router  *xtr.State
	Devices device.State
	Names   nameAddrs
}

// trialFacts is what the running router tells a new binary.
type trialFacts struct {
	Devices []runningDevice
	RLOCs   []netip.Addr
}

// runningDevice is what only a restart changes of a device.
type runningDevice struct {
	Name, Master string
	Ethernet     bool
	Table        int
	Instance     uint32
}

func devicesOf(settings *config.Settings) (devices []runningDevice) {
	for i, spec := range settings.Devices {
		devices = append(devices, runningDevice{
			Name:     spec.Name,
			Master:   spec.Master,
			Ethernet: spec.Ethernet,
			Table:    spec.Table,
			Instance: settings.Router.Devices[i].Instance,
		})
	}
	return devices
}

// PrepareTrial is part of upgrade.Daemon.
func (d *Daemon) PrepareTrial() (facts any, cleanUp func(), err error) {
	d.hostMu.Lock()
	defer d.hostMu.Unlock()
	running := trialFacts{Devices: devicesOf(d.started)}
	for _, up := range d.uplinks {
		if up.Bindable {
			running.RLOCs = append(running.RLOCs, up.Addr)
		}
	}
	return running, func() {}, nil
}

// Trial returns why this binary could not take over from the running router, or nil. It changes nothing.
func Trial(settings *config.Settings) error {
	var running trialFacts
	if err := upgrade.TrialFacts(&running); err != nil {
		return err
	}
	wanted := devicesOf(settings)
	isNew := func(d runningDevice) bool { return !slices.Contains(running.Devices, d) }
	if len(wanted) != len(running.Devices) || slices.ContainsFunc(wanted, isNew) {
		return errors.New("the devices and their names, types, instances, masters and tables change only with a restart")
	}
	if err := checkPorts(settings, running.RLOCs); err != nil {
		return err
	}
	return device.CheckRoutes(settings.Devices)
}

func checkPorts(settings *config.Settings, inUse []netip.Addr) error {
	rlocs := slices.Concat(settings.Router.RLOCs, inUse)
	slices.SortFunc(rlocs, netip.Addr.Compare)
	var ports upgrade.PortCheck
	for _, rloc := range slices.Compact(rlocs) {
		for _, port := range []uint16{lisp.DataPort, lisp.ControlPort, settings.ReplyPort} {
			// An address that the host lacks is no fault: the router waits for it.
			err := ports.Add("udp", netip.AddrPortFrom(rloc, port))
			if err != nil && !errors.Is(err, syscall.EADDRNOTAVAIL) {
				return err
			}
		}
	}
	if settings.Admin == "" {
		return nil
	}
	if err := listen.CheckPort(&ports, settings.Admin); err != nil {
		return fmt.Errorf("admin: %w", err)
	}
	return nil
}

// Suspend keeps the sockets and routes from changing, and saves the state. It is part of upgrade.Daemon.
func (d *Daemon) Suspend(stopReading func()) (state any, resume func()) {
	d.hostMu.Lock()
	stopReading()
	return savedState{Router: d.router.State(time.Now()), Devices: d.tunnel.State(), Names: d.addrs}, d.hostMu.Unlock
}

// recall returns the old program's state, or none, and the addresses of the file's names. With a
// state it does not wait for lookups, since packets are waiting.
func (d *Daemon) recall(settings *config.Settings) (savedState, *discover.Tracker) {
	var state savedState
	_, ok := upgrade.Restore(&state, d.log)
	if !ok {
		return savedState{}, d.lookUp(settings)
	}
	client := &discover.Client{Servers: settings.NameServers}
	return state, discover.NewTracker(client, settings.Names(), settings.Usable, d.log, discover.Recall(state.Names))
}
