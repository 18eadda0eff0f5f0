package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
)

// Reload puts the configuration that load returns in force. If that fails, the
// old one goes on. The result is logged and counted.
func (d *Daemon) Reload(load func() (*config.Settings, error)) error {
	next, err := load()
	if err == nil {
		err = d.apply(next)
	}
	if err != nil {
		d.log.Error("the configuration was not reloaded; the old one is still in force", "error", err)
		d.reloadsFailed.Add(1)
		return err
	}
	if next.ReplyPort != d.started.ReplyPort || next.Admin != d.started.Admin {
		d.log.Warn("reply_port and admin change only with a restart")
	}
	d.log.Info("configuration reloaded", "prefixes", len(next.Router.Database), "assisted_forwarding", next.Assisted())
	d.reloaded.Add(1)
	return nil
}

func (d *Daemon) apply(next *config.Settings) error {
	next, err := alignWith(d.started, next)
	if err != nil {
		return err
	}
	d.namesMu.Lock()
	defer d.namesMu.Unlock()
	names := d.lookUp(next)
	addrs := addrsOf(next, names)
	d.hostMu.Lock()
	defer d.hostMu.Unlock()
	report, err := d.tunnel.Reconcile(d.hostConfig(next, addrs))
	if err := cmp.Or(err, report.Err()); err != nil {
		d.reconcile(false) // back to the settings in force
		return err
	}
	d.settings = next
	d.names = names
	d.addrs = addrs
	d.reconcile(true)
	return nil
}

// alignWith returns next with its devices in the running order. It refuses other
// devices: the rest of such a file would register EIDs that nothing delivers to.
func alignWith(running, next *config.Settings) (*config.Settings, error) {
	if len(next.Devices) != len(running.Devices) {
		return nil, errors.New("the set of devices changes only with a restart")
	}
	aligned := *next
	aligned.Devices = nil
	aligned.Router.Devices = nil
	for i, old := range running.Devices {
		j := slices.IndexFunc(next.Devices, func(d device.Spec) bool {
			return d.Name == old.Name && d.Ethernet == old.Ethernet && d.Master == old.Master && d.Table == old.Table
		})
		if j < 0 || next.Router.Devices[j].Instance != running.Router.Devices[i].Instance {
			return nil, fmt.Errorf("device %s: the name, type, instance, master and table change only with a restart",
				old.Name)
		}
		aligned.Devices = append(aligned.Devices, next.Devices[j])
		aligned.Router.Devices = append(aligned.Router.Devices, next.Router.Devices[j])
	}
	return &aligned, nil
}
