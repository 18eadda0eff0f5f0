// Package nat_test runs routers behind a NAT that draws a random port for each flow and admits only answers.
//
//	a 10.0.0.2 ── NAT 192.0.2.2 ──┬── provider 192.0.2.1, Map-Server and RTR
//	                              └── b 192.0.2.3
package nat_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestMain(m *testing.M) { program.Main(m) }

const (
	privateIP = "10.0.0.2"
	// natIP and otherNATIP are public addresses of NATs.
	natIP      = xtrlab.RLOCA
	otherNATIP = "192.0.2.12"

	enabled = "nat: {enabled: true}\n"
	auto    = "nat_traversal: auto"
)

// sites has a subscriber for each site, which is known by the site alone.
var sites = func() string {
	config := "sites:\n"
	for _, site := range []xtrlab.Site{xtrlab.SiteA, xtrlab.SiteB} {
		config += fmt.Sprintf("  - {name: %s, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}\n",
			site.Name, oor.Key, site.Prefixes[0], site.Prefixes[1])
	}
	return config + "subscribers: [{name: a, sites: [a]}, {name: b, sites: [b]}]\n"
}()

type lab struct {
	*xtrlab.Lab
	nat *netlab.NAT
}

// newLab starts a server that is the RTR, and lets the test run in parallel.
func newLab(t *testing.T) *lab {
	t.Helper()
	t.Parallel()
	return withNAT(xtrlab.Start(t, sites+enabled))
}

func withNAT(l *xtrlab.Lab) *lab { return &lab{Lab: l, nat: l.Core.NAT("nat", natIP+"/24")} }

// behind prepares a site's router at a private address.
func (l *lab) behind(nat *netlab.NAT, address string, site xtrlab.Site, settings ...string) *xtrlab.Router {
	l.T.Helper()
	router := l.RouterOn(nat.Inside(site.Name, address), site, "rloc: eth0", auto)
	router.Set(settings...)
	return router
}

// pair starts site A behind the NAT, with some settings, and site B in public.
func (l *lab) pair(settings ...string) (a, b *xtrlab.Router) {
	l.T.Helper()
	return l.behind(l.nat, privateIP, xtrlab.SiteA, settings...).Up(), l.Router(xtrlab.SiteB, xtrlab.Assisted).Up()
}

type natStatus struct {
	State         string
	PublicAddress string `json:"public_address"`
	RTR           string
}

func waitStatus(x *xtrlab.Router, want natStatus) {
	x.T.Helper()
	check.Eventually(x.T, fmt.Sprintf("/nat to say %+v", want), func() bool {
		_, body, err := x.Get("/nat")
		var got natStatus
		return err == nil && json.Unmarshal([]byte(body), &got) == nil && got == want
	})
}

func waitUnready(x *xtrlab.Router, reason string) {
	x.T.Helper()
	check.Eventually(x.T, "/readyz to say "+reason, func() bool {
		status, body, err := x.Get("/readyz")
		return err == nil && status == http.StatusServiceUnavailable && strings.Contains(body, reason)
	})
}

// end is a site's router, ours or OOR's.
type end struct {
	host *netlab.Host
	// hosts has an IPv4 EID, and perhaps an IPv6 one.
	hosts []string
}

func endOf(x *xtrlab.Router) end { return end{x.Host, x.Hosts[:]} }

// wantAllPings sends five pings in each EID family that both have.
func wantAllPings(t testing.TB, from, to end) {
	t.Helper()
	for i := range min(len(from.hosts), len(to.hosts)) {
		xtrlab.WantAllPings(t, from.host, to.hosts[i], "-i", "0.1", "-I", from.hosts[i])
	}
}

// fromEitherSide runs a test twice. Its ping starts at the site behind the NAT the first time, and at the other the second.
func fromEitherSide(t *testing.T, test func(t *testing.T, ping func(inside, outside end))) {
	t.Parallel()
	t.Run("outward", func(t *testing.T) {
		test(t, func(inside, outside end) { wantAllPings(t, inside, outside) })
	})
	t.Run("inward", func(t *testing.T) {
		test(t, func(inside, outside end) { wantAllPings(t, outside, inside) })
	})
}
