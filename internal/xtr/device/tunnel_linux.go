package device

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/lispms/lispms/internal/upgrade"
)

// Tunnel is a set of devices, known by their index in Config.Devices. Reconcile
// and ForwardFrom belong to one goroutine at a time.
type Tunnel struct {
	underlay underlay
	devices  []*device
	native   native
	events   events
}

// Open creates the devices and their routes. If it fails, none is left.
func Open(cfg Config) (*Tunnel, error) {
	t := &Tunnel{}
	if err := t.open(cfg); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tunnel) open(cfg Config) error {
	if err := t.events.open(); err != nil {
		return fmt.Errorf("subscribing to netlink events: %w", err)
	}
	for _, spec := range cfg.Devices {
		d, err := openDevice(spec)
		if err == nil {
			t.devices = append(t.devices, d)
			err = d.prepare(cfg.Log)
		}
		if err != nil {
			return fmt.Errorf("device %s: %w", spec.Name, err)
		}
	}
	report, err := t.Reconcile(cfg)
	// After an upgrade there is no old program to go back to. A fault is then reported like any later one.
	if !upgrade.TakingOver() {
		err = cmp.Or(err, report.Err())
	}
	if err != nil {
		return err
	}
	return t.native.open(cfg.Log)
}

// Reconcile reads the host's state and makes the devices and routes what cfg says. Its devices
// are those of Open, in the same order. It fails only if the host cannot be read.
func (t *Tunnel) Reconcile(cfg Config) (Report, error) {
	h, err := readHost()
	if err != nil {
		return Report{}, fmt.Errorf("reading this host's links, addresses and routes: %w", err)
	}
	t.underlay = h.findUnderlay(cfg)
	report := Report{Uplinks: slices.Clone(t.underlay), Faults: map[string]error{}}
	// Removals go first, since a route may move to another device.
	removed := make([]error, len(t.devices))
	for i, d := range t.devices {
		d.spec = cfg.Devices[i]
		removed[i] = d.removeOldRoutes()
	}
	for i, d := range t.devices {
		d.repairs = nil
		if err := cmp.Or(removed[i], d.reconcile(h, t.underlay.mtuFor(d.spec))); err != nil {
			report.Faults[d.spec.Name] = err
		}
		report.Repairs = append(report.Repairs, d.repairs...)
	}
	return report, nil
}

// MAC returns the address of a TAP device.
func (t *Tunnel) MAC(device int) [6]byte { return t.devices[device].mac }

// Overflows counts the packets that the kernel dropped before Read took them.
func (t *Tunnel) Overflows() (count uint64) {
	for _, d := range t.devices {
		link, err := netlink.LinkByIndex(d.link.Attrs().Index)
		if err == nil && link.Attrs().Statistics != nil {
			count += link.Attrs().Statistics.TxDropped
		}
	}
	return count
}

// Interrupt ends every Read, and leaves Deliver working.
func (t *Tunnel) Interrupt() {
	for _, d := range t.devices {
		_ = d.file.SetReadDeadline(time.Unix(1, 0)) // fails only once closed
	}
}

// Close removes the devices and their routes. No other call may be running.
func (t *Tunnel) Close() error {
	err := errors.Join(t.native.close(), t.events.close())
	for _, d := range t.devices {
		if !d.spec.Guarded { // the guards work only while rules lead to them
			err = errors.Join(err, d.removeRules())
		}
		d.kept.Forget()
		err = errors.Join(err, d.file.Close())
	}
	return err
}
