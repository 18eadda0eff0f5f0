package nat_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const outsideRTR = "nat: {rtrs: [{address: " + oor.RTRIP + ", secret: " + oor.RTRKey + "}]}\n"

// oorBehindNAT starts OOR as site A.
func (l *lab) oorBehindNAT() end {
	l.T.Helper()
	site := oor.SiteA
	site.RLOC = privateIP
	host := l.nat.Inside(site.Name, privateIP)
	host.Forward()
	host.AddAddress("lo", site.Hosts[0])
	site.StartOn(l.T, host, oor.Options{ProxyReply: true, BehindNAT: true})
	return end{host, site.Hosts[:1]}
}

// publicOOR starts OOR as site B.
func (l *lab) publicOOR(options oor.Options) end {
	l.T.Helper()
	options.ProxyReply = true
	b := l.OOR(xtrlab.SiteB, options)
	return end{b.Host, b.Hosts[:]}
}

func (l *lab) startRTR(form string) {
	l.T.Helper()
	oor.Start(l.T, l.Host("rtr", oor.RTRIP), oor.RTRConfig(form))
}

// wantPingsOnceResolved allows for OOR's RTR, which drops what it has no mapping for.
func wantPingsOnceResolved(t *testing.T, inside, outside end) {
	t.Helper()
	for i := range inside.hosts {
		xtrlab.PingUntilAnswered(t, inside.host, outside.hosts[i], "-I", inside.hosts[i])
	}
	wantAllPings(t, outside, inside)
}

func TestOORLosesNoPingThroughOurRTR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	fromEitherSide(t, func(t *testing.T, ping func(inside, outside end)) {
		l := newLab(t)
		ping(l.oorBehindNAT(), l.publicOOR(oor.Options{ProxyETR: true}))
	})
}

func TestOurRouterBehindANATLosesNoPingWithOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	fromEitherSide(t, func(t *testing.T, ping func(inside, outside end)) {
		l := newLab(t)
		ping(endOf(l.behind(l.nat, privateIP, xtrlab.SiteA).Up()), l.publicOOR(oor.Options{ProxyETR: true}))
	})
}

func TestOurServerWithTheRTROfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	routers := map[string]func(*lab) end{
		"OOR": (*lab).oorBehindNAT,
		"lispms": func(l *lab) end {
			return endOf(l.behind(l.nat, privateIP, xtrlab.SiteA, sha1Server).Up())
		},
	}
	for _, form := range oor.RTRForms {
		for name, start := range routers {
			t.Run(form+"/"+name, func(t *testing.T) {
				t.Parallel()
				l := withNAT(xtrlab.Start(t, sites+outsideRTR))
				l.startRTR(form)
				wantPingsOnceResolved(t, start(l), l.publicOOR(oor.Options{ProxyETR: true}))
			})
		}
	}
}

const sha1Server = "map_servers: [{address: " + oor.MapServerIP + ", secret: " + oor.Key + ", algorithm: sha1}]"

func TestOurRouterWithTheMapServerAndRTROfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	for _, form := range oor.RTRForms {
		t.Run(form, func(t *testing.T) {
			t.Parallel()
			network := netlab.New(t)
			l := withNAT(&xtrlab.Lab{T: t, Lab: network, Core: network.Network(xtrlab.SilentIP + "/24")})
			oor.Start(t, l.Host("server", oor.MapServerIP), oor.MapServerConfigWithRTR())
			l.startRTR(form)
			a := l.behind(l.nat, privateIP, xtrlab.SiteA, sha1Server).Up()
			waitStatus(a, natStatus{State: "rtr", PublicAddress: natIP, RTR: oor.RTRIP})
			wantPingsOnceResolved(t, endOf(a), l.publicOOR(oor.Options{}))
		})
	}
}
