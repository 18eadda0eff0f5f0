package daemon

import (
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
)

// nameInterval is how often the TTLs of names are checked.
const nameInterval = 250 * time.Millisecond

// lookUp asks once for the names of a file, so that the first packet has somewhere to go.
func (d *Daemon) lookUp(settings *config.Settings) *discover.Tracker {
	client := &discover.Client{Servers: settings.NameServers}
	names := discover.NewTracker(client, settings.Names(), settings.Usable, d.log, d.names)
	names.Refresh(d.running, time.Now())
	return names
}

// routerConfig returns the settings in force with the present addresses of their names.
func (d *Daemon) routerConfig() (cfg xtr.Config, complete bool) {
	cfg, complete = d.settings.Resolved(d.names.Addrs)
	return d.withDeviceMACs(cfg), complete
}

func (d *Daemon) followNames() {
	d.every(nameInterval, func() {
		d.settingsMu.Lock()
		defer d.settingsMu.Unlock()
		if d.names.Refresh(d.running, time.Now()) {
			d.reloadRouter()
		}
	})
}

// reloadRouter does nothing once the daemon is stopping: it would undo the withdrawal.
func (d *Daemon) reloadRouter() {
	d.routerMu.Lock()
	defer d.routerMu.Unlock()
	if d.running.Err() == nil {
		cfg, complete := d.routerConfig()
		d.router.Reload(cfg, time.Now())
		d.unresolved.Store(!complete)
	}
}
