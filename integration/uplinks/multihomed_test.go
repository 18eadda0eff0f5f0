package uplinks_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// uplink is a link to a provider that forwards only the address that it gave out.
type uplink struct {
	rloc, gateway, device string
	// bridge is the provider's end, on the lab's router.
	bridge string
}

func addUplink(l *xtrlab.Lab, host *netlab.Host, n int) uplink {
	address := func(last int) string {
		return [2]string{
			fmt.Sprintf("198.18.0.%d/28", 16*n+last),
			fmt.Sprintf("2001:db8:fff%d::%d/64", n, last),
		}[l.Outer]
	}
	up := uplink{
		gateway: netip.MustParsePrefix(address(1)).Addr().String(),
		rloc:    netip.MustParsePrefix(address(2)).Addr().String(),
	}
	up.device = l.Lab.Network(address(1)).Attach(host, address(2))
	up.bridge = strings.Fields(l.Lab.Router().IP("-oneline address show to %s", up.gateway))[1]
	protocol := [2]string{"ip", "ip6"}[l.Outer]
	dropForwarded(l, "filter", fmt.Sprintf("iifname %s %s saddr != %s", up.bridge, protocol, up.rloc))
	return up
}

func dropForwarded(l *xtrlab.Lab, table, match string) {
	const script = "add table inet %[1]s; add chain inet %[1]s c { type filter hook forward priority 0; }; " +
		"add rule inet %[1]s c %[2]s drop"
	l.Lab.Router().Run(testenv.Tool(l.T, "nft"), fmt.Sprintf(script, table, match))
}

// multihomed starts site B's router with two uplinks. The main default route is by the first.
func multihomed(l *xtrlab.Lab, sourceRule bool) (b *xtrlab.Router, first, second uplink) {
	family := [2]string{"-4", "-6"}[l.Outer]
	b = l.Router(xtrlab.SiteB, xtrlab.Assisted)
	b.Host.IP("%s route del default", family)
	b.Host.IP("address flush dev eth0 scope global")
	first = addUplink(l, b.Host, 1)
	second = addUplink(l, b.Host, 2)
	b.Host.IP("route add default via %s metric 100", first.gateway)
	if sourceRule {
		b.Host.IP("route add default via %s table 102", second.gateway)
		b.Host.IP("%s rule add from %s lookup 102", family, second.rloc)
	} else {
		b.Host.IP("route add default via %s metric 200", second.gateway)
	}
	b.Set(fmt.Sprintf("rloc: [%q, %q]", first.rloc, second.rloc))
	return b.Up(), first, second
}

func waitRegistered(l *xtrlab.Lab, rloc, state string) {
	l.T.Helper()
	check.Eventually(l.T, rloc+" to be registered as "+state, func() bool {
		return check.HasLine(l.Server.On.Run(l.T, "lig", xtrlab.HostB).Output(), rloc+" ", state)
	})
}

func TestFirstUplinkLosesItsCarrier(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		b, first, _ := multihomed(l, false)
		flowing := startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b)
		provider := l.Lab.Router()
		// While another test makes a namespace, ip may print a complaint first.
		port := check.FirstGroups(`(port\d+)@`, provider.IP("-oneline link show master %s", first.bridge))[0]

		flowing.survives(t, "carrier lost", func() { provider.IP("link set %s down", port) })
		waitRegistered(l, first.rloc, "down")
		waitReady(b)
		if count := strings.Count(b.Output(), first.device+" has no carrier"); count != 1 {
			t.Errorf("the fault was logged %d times, want once", count)
		}
		flowing.survives(t, "carrier back", func() { provider.IP("link set %s up", port) })
		waitRegistered(l, first.rloc, "up")
	})
}

func TestFirstUplinkFailsBeyondTheFirstHop(t *testing.T) {
	t.Parallel()
	for name, sourceRule := range map[string]bool{"second_default_route": false, "source_rule": true} {
		t.Run(name, func(t *testing.T) {
			eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
				b, first, _ := multihomed(l, sourceRule)
				flowing := startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b)
				flowing.survives(t, "provider failed", func() {
					dropForwarded(l, "fault", "iifname "+first.bridge)
					dropForwarded(l, "fault", "oifname "+first.bridge)
				})
				waitRegistered(l, first.rloc, "down")
			})
		})
	}
}
