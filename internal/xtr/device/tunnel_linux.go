package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
)

// Tunnel is a set of devices, known by their index in Config.Devices. Update
// and Refresh belong to one goroutine at a time.
type Tunnel struct {
	underlay underlay
	devices  []*device
	native   native
}

// Open creates the devices and their routes. If it fails, none is left.
func Open(cfg Config) (*Tunnel, error) {
	t := &Tunnel{native: native{-1, -1}}
	if err := t.open(cfg); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tunnel) open(cfg Config) (err error) {
	if t.underlay, err = findUnderlay(cfg.RLOCs, cfg.Peers); err != nil {
		return err
	}
	for _, spec := range cfg.Devices {
		d, err := createDevice(spec)
		if err == nil {
			t.devices = append(t.devices, d)
			err = d.bringUp(t.underlay.mtuFor(spec), cfg.Log)
		}
		if err != nil {
			return fmt.Errorf("device %s: %w", spec.Name, err)
		}
	}
	if err := t.Refresh(); err != nil {
		return err
	}
	return t.native.open(t.underlay, cfg.Log)
}

// Update changes the MTUs, routes and source hints to those of specs, which
// describe the same devices in the same order. If it fails, the old ones hold.
func (t *Tunnel) Update(specs []Spec) error {
	var old []Spec
	for _, d := range t.devices {
		old = append(old, d.spec)
	}
	if err := t.apply(specs); err != nil {
		return errors.Join(err, t.apply(old))
	}
	return nil
}

func (t *Tunnel) apply(specs []Spec) error {
	for i, d := range t.devices {
		d.spec = specs[i]
		if err := d.setMTU(t.underlay.mtuFor(d.spec)); err != nil {
			return fmt.Errorf("device %s: %w", d.spec.Name, err)
		}
	}
	return t.Refresh()
}

// Refresh lets the routes' source hints follow the host's addresses. That also
// restores an IPv4 route that the kernel removed along with its source.
func (t *Tunnel) Refresh() error {
	sources, err := hostSources()
	if err != nil {
		return fmt.Errorf("listing this host's addresses: %w", err)
	}
	// Removals go first, since a route may move to another device.
	for _, d := range t.devices {
		err = errors.Join(err, d.removeOldRoutes())
	}
	for _, d := range t.devices {
		err = errors.Join(err, d.installRoutes(sources))
	}
	return err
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
	err := t.native.close()
	for _, d := range t.devices {
		err = errors.Join(err, d.file.Close())
	}
	return err
}
