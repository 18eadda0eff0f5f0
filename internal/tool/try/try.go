// Package try plays a site's ETR and a subscriber's ITR against a running
// server. It sends to loopback addresses only, and needs no privilege.
//
//	ETR --- 1. Map-Register ---------> server
//	ITR --- 2. first packet ---------> relay --- 3. the packet ---> ETR
//	ITR <-- 3. Unsolicited Map-Reply - relay
package try

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// The ways in which a trial fails once it has started.
var (
	ErrNotRegistered = errors.New("the server did not acknowledge the registration")
	ErrNotDelivered  = errors.New("the packet did not arrive")
)

// Options say who takes part.
type Options struct {
	// Site is the configuration of the site's router. Its first IP prefix is used.
	Site xtr.Config
	// From is the ITR's address. Source, the packet's inner one, has a default.
	From, Source netip.Addr
	// Patience bounds each wait for the server.
	Patience time.Duration
}

// Report is what happened.
type Report struct {
	Prefix      string         `json:"prefix"`
	ETR         netip.Addr     `json:"etr"`
	ITR         netip.Addr     `json:"itr"`
	MapServer   netip.AddrPort `json:"map_server"`
	Relay       netip.AddrPort `json:"relay"`
	Source      netip.Addr     `json:"source"`
	Destination netip.Addr     `json:"destination"`
	Instance    uint32         `json:"instance"`
	Registered  bool           `json:"registered"`
	// Delivered means that the ETR handed over the packet's datagram byte for byte.
	Delivered bool `json:"delivered"`
	// Learned means that an Unsolicited Map-Reply filled the ITR's map-cache.
	Learned bool `json:"learned"`
}

// Trial is the two routers. It is used from one goroutine.
type Trial struct {
	Report
	timeout  time.Duration
	etr, itr *router
	arrivals chan arrival
}

// Open checks the options and binds the routers' ports.
func Open(opts Options) (*Trial, error) {
	site := opts.Site
	i := slices.IndexFunc(site.Database, func(r lisp.Record) bool { return r.EID.Prefix().IsValid() })
	if i < 0 || len(site.MapServers) == 0 {
		return nil, errors.New("the file needs a Map-Server, given by its address, and an IP prefix in its database")
	}
	record := site.Database[i]
	t := &Trial{Report: newReport(opts, record.EID), timeout: opts.Patience, arrivals: make(chan arrival, 64)}
	for _, addr := range []netip.Addr{t.ETR, t.ITR, t.MapServer.Addr(), t.Relay.Addr()} {
		if !addr.IsLoopback() {
			return nil, fmt.Errorf("%s is not a loopback address, and try uses no other; "+
				`"lispms xtr" is the real router`, addr)
		}
	}
	if t.Source.Is4() != t.Destination.Is4() || t.ITR.Is4() != t.Relay.Addr().Is4() {
		return nil, fmt.Errorf("cannot send from %s to %s by way of %s and %s: the IP versions differ",
			t.Source, t.Destination, t.ITR, t.Relay.Addr())
	}
	record.Locators = lisp.NewLocators(lisp.Locator{
		Addr:              t.ETR,
		Priority:          1,
		Weight:            100,
		MulticastPriority: lisp.UnusablePriority,
		Reachable:         true,
	})
	common := xtr.Config{MaxCache: 100, Devices: []xtr.Device{{Instance: t.Instance}}}
	etr := common
	itr := common
	etr.RLOCs = []netip.Addr{t.ETR}
	etr.MapServers = site.MapServers[:1]
	etr.Database = []lisp.Record{record}
	// Without a resolver, only the relay can tell the ITR the mapping.
	itr.RLOCs = []netip.Addr{t.ITR}
	itr.Relays = []netip.AddrPort{t.Relay}
	itr.ProxyITR = true

	var err error
	if t.etr, err = openRouter(etr, lisp.DataPort, t.arrivals); err != nil {
		return nil, fmt.Errorf("the ETR cannot listen: %w\nIt needs port %d to itself: "+
			"start the server with --listen 127.0.0.1, and give the site another address, such as 127.0.0.2",
			err, lisp.DataPort)
	}
	if t.itr, err = openRouter(itr, lisp.ReplyPort, t.arrivals); err != nil {
		t.etr.close()
		return nil, fmt.Errorf("the ITR cannot listen: %w", err)
	}
	return t, nil
}

func newReport(opts Options, eid lisp.EID) Report {
	r := Report{
		Prefix:      eid.String(),
		Instance:    eid.Instance(),
		ETR:         opts.Site.RLOCs[0],
		ITR:         opts.From,
		MapServer:   opts.Site.MapServers[0].Addr,
		Source:      opts.Source,
		Destination: eid.Prefix().Addr(),
	}
	r.Relay = netip.AddrPortFrom(r.MapServer.Addr(), lisp.DataPort)
	if len(opts.Site.Relays) > 0 {
		r.Relay = opts.Site.Relays[0]
	}
	next := r.Destination.Next()
	if eid.Prefix().Contains(next) {
		r.Destination = next
	}
	if !r.Source.IsValid() {
		r.Source = netip.MustParseAddr("198.51.100.1")
		if r.Destination.Is6() {
			r.Source = netip.MustParseAddr("2001:db8:a::1")
		}
	}
	return r
}

// Run registers the site, and sends one packet from an empty map-cache.
func (t *Trial) Run(ctx context.Context) error {
	t.Registered = t.runUntil(ctx, t.timeout, t.etr.Registered)
	if !t.Registered {
		return ErrNotRegistered
	}
	text := []byte("lispms try " + rand.Text())
	t.etr.deliver = func(packet []byte) { t.Delivered = t.Delivered || bytes.HasSuffix(packet, text) }
	from := netip.AddrPortFrom(t.Source, 40000)
	to := netip.AddrPortFrom(t.Destination, 9) // the discard port
	t.itr.send(ippacket.AppendUDP(make([]byte, xtr.Headroom), from, to, text))
	t.runUntil(ctx, t.timeout, func() bool {
		t.Learned = slices.ContainsFunc(t.itr.Cache(time.Now()), func(e xtr.CacheEntry) bool { return len(e.Locators) > 0 })
		return t.Delivered && t.Learned
	})
	if !t.Delivered {
		return ErrNotDelivered
	}
	return nil
}

// Stay keeps the site registered for so long, or until ctx ends.
func (t *Trial) Stay(ctx context.Context, duration time.Duration) {
	t.runUntil(ctx, duration, func() bool { return false })
}

// Close withdraws the registration and frees the ports.
func (t *Trial) Close() {
	if t.Registered {
		t.etr.Withdraw(time.Now())
		t.runUntil(context.Background(), t.timeout, t.etr.Registered)
	}
	t.etr.close()
	t.itr.close()
}

// runUntil runs the routers, and reports whether done came true in time.
func (t *Trial) runUntil(ctx context.Context, limit time.Duration, done func() bool) bool {
	deadline := time.After(limit)
	ticks := time.Tick(xtr.TickInterval)
	for !done() {
		select {
		case a := <-t.arrivals:
			a.to.handle(a.Datagram)
		case <-ticks:
			t.etr.tick()
		case <-deadline:
			return false
		case <-ctx.Done():
			return false
		}
	}
	return true
}
