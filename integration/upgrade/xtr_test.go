package upgrade_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// between is the route of datagrams from one site's host to another's.
func between(t *testing.T, from, to *xtrlab.Router, family int) route {
	destination := rawlisp.At(to.Hosts[family], 9)
	return route{
		from: listen(t, from.On, rawlisp.At(from.Hosts[family], 0)),
		to:   listen(t, to.On, destination),
		next: func(n uint32) ([]byte, netip.AddrPort) { return rawlisp.Uint32(n), destination },
	}
}

// Router a is assisted and b is not, so b would lose packets with its map-cache.
func TestRoutersAndServerLoseNothing(t *testing.T) {
	t.Parallel()
	for outer, name := range xtrlab.FamilyNames {
		t.Run(name, func(t *testing.T) {
			l := xtrlab.New(t)
			l.Outer = outer
			server := install(t, l.Server)
			a, b := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), l.Router(xtrlab.SiteB).Up()
			daemons := []*installed{install(t, a.Daemon), install(t, b.Daemon), server}
			var streams []*stream
			for inner, name := range xtrlab.FamilyNames {
				streams = append(streams, startStream(t, name+" from a", between(t, a, b, inner)))
				xtrlab.PingUntilAnswered(t, b.Host, a.Hosts[inner])
				streams = append(streams, startStream(t, name+" from b", between(t, b, a, inner)))
			}
			device := a.Host.IP("-o link show lisp0")
			stopA, stopB := staysReady(t, a.Daemon), staysReady(t, b.Daemon)
			for range 2 {
				for _, d := range daemons {
					d.upgrade()
				}
			}
			t.Log("the routers' pauses:", check.FirstGroups(`pause=(\S+)`, a.Output()+b.Output()))
			daemons[1].shell(failingExec)
			daemons[1].refuses("exec: permission denied")
			stopA()
			stopB()
			for _, s := range streams {
				s.wantEachOnce()
			}
			if a.Cached(xtrlab.PrefixB).Source != "relay" || a.Metric(xtrlab.Learned("relay")) != 0 {
				t.Errorf("the map-cache was not passed on: %+v", a.Cache())
			}
			after := a.Host.IP("-o link show lisp0")
			if after != device {
				t.Errorf("the device was %s and is %s", device, after)
			}
		})
	}
}

func TestRouterFollowsOrRefusesItsFile(t *testing.T) {
	l := xtrlab.New(t)
	a, b := l.Pair(xtrlab.Assisted)
	router := install(t, a.Daemon)
	packets := startStream(t, "packets", between(t, a, b, 0))
	good := a.Config()
	listen(t, a.On, rawlisp.At(xtrlab.RLOCA, 5000))
	a.Host.IP("route add 10.9.0.0/16 dev eth0")
	for _, bad := range []struct{ config, cause string }{
		{good + "nonsense: 1", "nonsense"},
		{strings.Replace(good, "enabled: true", "enabled: true, reply_port: 5000", 1), "address already in use"},
		{strings.Replace(good, "routes: [", "routes: [10.9.0.0/16, ", 1), "already has a route"},
		{strings.Replace(good, xtrlab.RoutesTo(b.Site), "devices: [{name: other0}]", 1), "only with a restart"},
	} {
		router.configure(bad.config)
		router.refuses(bad.cause)
	}

	a.Set("routes: ["+xtrlab.PrefixB+", 10.8.0.0/16]", "database: [{eid: "+xtrlab.PrefixA+"}]")
	router.configure(a.Config())
	router.upgrade()
	packets.wantEachOnce()
	routes := a.Host.IP("route show dev lisp0") + a.Host.IP("-6 route show dev lisp0")
	if !strings.Contains(routes, "10.8.0.0/16") || strings.Contains(routes, b.Prefixes[1]) {
		t.Errorf("the routes are:\n%s", routes)
	}
	// The prefix that left the file is withdrawn.
	l.Server.WaitMetric("lispms_mappings", 3)
}
