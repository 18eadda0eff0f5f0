package uplinks_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestServerAndSiteLieBehindAnInterfaceWithoutAnRLOC(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		// eth0 stays on the server's link, and the uplinks do not lead there.
		b := l.Router(xtrlab.SiteB, xtrlab.Assisted)
		b.Host.IP("%s route del default", [2]string{"-4", "-6"}[l.Outer])
		first := addUplink(l, b.Host, 1)
		second := addUplink(l, b.Host, 2)
		for i, up := range []uplink{first, second} {
			b.Host.IP("route add default via %s metric %d", up.gateway, 100+i)
			dropForwarded(l, "fault", "iifname "+up.bridge)
		}
		b.Set(fmt.Sprintf("rloc: [%q, %q]", first.rloc, second.rloc))
		startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b.Up())
	})
}

func TestSecondRLOCIsOnAPrivateLink(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		a := l.Router(xtrlab.SiteA, xtrlab.Assisted)
		b := l.Router(xtrlab.SiteB, xtrlab.Assisted)
		// No route leads to this link, and its gateway forwards nothing.
		address := func(last int) string {
			return [2]string{fmt.Sprintf("198.18.0.%d/28", last), fmt.Sprintf("2001:db8:fff1::%d/64", last)}[l.Outer]
		}
		link := l.Lab.Network()
		var private string
		for i, x := range []*xtrlab.Router{a, b} {
			link.Attach(x.Host, address(2+i))
			private = netip.MustParsePrefix(address(2 + i)).Addr().String()
			x.Set(
				fmt.Sprintf("rloc: [%q, %q]", x.RLOCs[l.Outer], private),
				fmt.Sprintf("database: [{eid: %q, locators: [{rloc: %q}]}]", x.Prefixes[0], private),
			)
		}
		a.Up()
		b.Up()
		// The relay cannot reach these locators, so all that arrives has crossed the link.
		startTraffic(t, a, b)
		waitRegistered(l, private, "up")
	})
}

func TestFirstUplinkLosesItsDefaultRoute(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		b, first, _ := multihomed(l, false)
		flowing := startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b)
		flowing.survives(t, "route lost", func() { b.Host.IP("route del default via %s", first.gateway) })
		waitRegistered(l, first.rloc, "down")
	})
}

func TestUpgradeKeepsTheSocketsOfTwoUplinks(t *testing.T) {
	l := xtrlab.New(t)
	b, _, _ := multihomed(l, false)
	sockets := func() string {
		var addresses []string
		for line := range strings.Lines(b.Host.Run(testenv.Tool(t, "ss"), "--no-header", "--udp", "--all", "--numeric")) {
			addresses = append(addresses, strings.Fields(line)[3])
		}
		slices.Sort(addresses)
		return strings.Join(addresses, " ")
	}
	before := sockets()
	b.Signal(syscall.SIGUSR2)
	b.WaitLog("upgraded")
	after := sockets()
	if after != before {
		t.Errorf("the sockets were\n%s\nand are\n%s", before, after)
	}
	startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b)
}
