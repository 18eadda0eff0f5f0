package simulation_test

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// withdrawTimeout is how long a router that stops waits for its withdrawal to be acknowledged.
const withdrawTimeout = 2 * time.Second

// style is how the routers of a location get into its mappings.
type style string

const (
	single  style = "one ETR"
	merged  style = "two merging ETRs"
	listing style = "two ETRs that list each other"
	static  style = "two ETRs in a static mapping"
)

// location is a network of hosts behind one or two routers.
type location struct {
	provider *provider
	name     string
	style    style
	routers  []*router
	// prefixes have only their EID and their version set.
	prefixes              []lisp.Record
	proxyReply, versioned bool
	ttl                   uint32
}

func (l *location) has(eid lisp.EID) bool {
	return slices.ContainsFunc(l.prefixes, func(r lisp.Record) bool { return r.EID == eid })
}

func (l *location) add(eid lisp.EID) {
	l.prefixes = append(l.prefixes, lisp.Record{EID: eid, Version: l.nextVersion()})
}

func (l *location) remove(eid lisp.EID) {
	l.prefixes = slices.DeleteFunc(l.prefixes, func(r lisp.Record) bool { return r.EID == eid })
}

// nextVersion is newer than any in use, as that of a prefix which comes from another location must be.
func (l *location) nextVersion() lisp.Version {
	if !l.versioned {
		return 0
	}
	w := l.provider.world
	w.lastVersion = w.lastVersion%lisp.MaxVersion + 1
	return w.lastVersion
}

func (l *location) raiseVersions() {
	for i := range l.prefixes {
		l.prefixes[i].Version = l.nextVersion()
	}
}

// uplink is a router's line to the network, which filters by source address.
type uplink struct {
	addrs    []netip.Addr
	priority uint8
	// failed means that nothing passes, and seen that the host knows.
	failed, seen bool
	// retired means that the operator has taken it out of the mappings.
	retired bool
}

type router struct {
	*world
	name     string
	location *location
	uplinks  []*uplink
	assisted bool
	// process is nil while the router is down. history lists all that there were.
	process *routerProcess
	history []*routerProcess
	// busy means that it is stopped, or soon will be. uplinkBusy is the same for one of its uplinks.
	busy, uplinkBusy bool
	// gone means that it does not return.
	gone bool
}

// routerProcess is what a restart loses.
type routerProcess struct {
	*xtr.Worker
	router   *router
	started  time.Time
	stopping bool
}

func (r *router) String() string { return r.name }

// processAt returns the process that sent a Map-Register, whose nonce is the time.
func (r *router) processAt(nonce uint64) (sender *routerProcess) {
	for _, process := range r.history {
		if uint64(process.started.UnixNano()) <= nonce {
			sender = process
		}
	}
	return sender
}

func (r *router) database() []lisp.Record {
	l := r.location
	listed := []*router{r}
	if l.style == listing || l.style == static {
		listed = l.routers
	}
	var locators []lisp.Locator
	for _, etr := range listed {
		for _, u := range etr.uplinks {
			for _, a := range u.addrs {
				if !u.retired {
					locators = append(locators, lisp.Locator{Addr: a, Priority: u.priority, Weight: 50, Reachable: true})
				}
			}
		}
	}
	records := slices.Clone(l.prefixes)
	for i := range records {
		records[i].TTL = l.ttl
		records[i].Locators = lisp.NewLocators(locators...)
	}
	return records
}

func (r *router) config() xtr.Config {
	l := r.location
	families := len(r.uplinks[0].addrs)
	cfg := xtr.Config{
		MapResolvers:       l.provider.listeners(lisp.ControlPort)[:families],
		Database:           r.database(),
		NoNativeForwarding: true,
		ProbeInterval:      time.Second,
		MaxCache:           1000,
		Devices:            []xtr.Device{{}},
	}
	for _, u := range r.uplinks {
		cfg.RLOCs = append(cfg.RLOCs, u.addrs...)
		if u.seen {
			cfg.Down = append(cfg.Down, u.addrs...)
		}
	}
	if r.assisted {
		cfg.Relays = l.provider.listeners(lisp.DataPort)[:families]
	}
	if l.style != static {
		cfg.MapServers = []xtr.MapServer{{
			Addr:       cfg.MapResolvers[0],
			Algorithm:  lisp.HMACSHA256,
			Secret:     siteKey,
			ProxyReply: l.proxyReply,
			Merge:      l.style == merged,
		}}
	}
	if r.sabotage.configure != nil {
		r.sabotage.configure(&cfg)
	}
	return cfg
}

func (r *router) start() {
	worker := xtr.New(r.config(), xtr.Options{Host: r, Log: r.newLog(r)}, r.wall()).NewWorker()
	process := &routerProcess{Worker: worker, router: r, started: r.wall()}
	r.process = process
	r.history = append(r.history, process)
	r.repeat(xtr.TickInterval, func() bool {
		if r.process == process && process.stopping && process.Registered() {
			r.process = nil
		}
		if r.process != process {
			return false
		}
		process.Tick(r.wall(), &r.out)
		r.send(r, &r.out)
		return true
	})
}

func (r *router) isRunning() bool { return r.process != nil && !r.process.stopping }

func (r *router) reload() {
	if r.isRunning() {
		r.process.Reload(r.config(), r.wall())
	}
}

// stop ends the process. If it is clean, the router withdraws first, as the daemon does.
func (r *router) stop(clean bool) {
	process := r.process
	if !clean || process == nil {
		r.process = nil
		return
	}
	process.stopping = true
	process.Withdraw(r.wall())
	r.after(withdrawTimeout, func() {
		if r.process == process {
			r.process = nil
		}
	})
}

func (r *router) isConnected(a netip.Addr) bool {
	carries := func(u *uplink) bool { return !u.failed && slices.Contains(u.addrs, a) }
	return r.process != nil && slices.ContainsFunc(r.uplinks, carries)
}

func (r *router) receive(d lisp.Datagram) {
	r.process.Handle([]lisp.Datagram{d}, r.wall(), &r.out)
	r.send(r, &r.out)
}

// Deliver and Forward make it an xtr.Host.
func (r *router) Deliver(_ int, packet []byte) bool {
	r.noteDelivery(r, packet)
	return true
}

func (r *router) Forward([]byte) bool {
	r.fail("%s forwarded a packet natively, which its configuration forbids", r)
	return true
}
