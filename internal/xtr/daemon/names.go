package daemon

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/device"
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

// nameAddrs is a copy of a Tracker's addresses, which can be read during its lookups.
type nameAddrs map[discover.Name][]netip.AddrPort

func addrsOf(settings *config.Settings, names *discover.Tracker) nameAddrs {
	addrs := nameAddrs{}
	for _, name := range settings.Names() {
		addrs[name] = names.Addrs(name)
	}
	return addrs
}

func (n nameAddrs) lookUp(name discover.Name) []netip.AddrPort { return n[name] }

// reachableFrom leaves out the addresses of an IP version that no uplink has, unless a name has no others.
func (n nameAddrs) reachableFrom(uplinks []device.Uplink) nameAddrs {
	lacksUplink := func(to netip.AddrPort) bool {
		return !slices.ContainsFunc(uplinks, func(up device.Uplink) bool {
			return up.Addr.BitLen() == to.Addr().BitLen()
		})
	}
	reachable := maps.Clone(n)
	for name, addrs := range n {
		kept := slices.DeleteFunc(slices.Clone(addrs), lacksUplink)
		if len(kept) > 0 {
			reachable[name] = kept
		}
	}
	return reachable
}

func (d *Daemon) followNames() {
	d.every(nameInterval, func() {
		d.namesMu.Lock()
		defer d.namesMu.Unlock()
		if !d.names.Refresh(d.running, time.Now()) {
			return
		}
		d.hostMu.Lock()
		defer d.hostMu.Unlock()
		d.addrs = addrsOf(d.settings, d.names)
		d.reconcile(true)
	})
}
