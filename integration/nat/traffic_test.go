package nat_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestNoPingIsLostFromColdCaches(t *testing.T) {
	fromEitherSide(t, func(t *testing.T, ping func(inside, outside end)) {
		l := newLab(t)
		a, b := l.pair()
		ping(endOf(a), endOf(b))
		a.WaitMetric(xtrlab.Packets("rtr"), 10)
		a.WaitMetric(fmt.Sprintf("lispms_xtr_nat_info{public_address=%q,rtr=%q,state=\"rtr\"}", natIP, xtrlab.ProviderIP), 1)

		locators := b.Learns(xtrlab.PrefixA, "relay").Locators
		if len(locators) != 1 || locators[0].RLOC != xtrlab.ProviderIP {
			t.Errorf("the ITR has the locators %+v, want the RTR alone", locators)
		}
		for _, got := range b.Datagrams(false) {
			if bytes.Contains(got.Payload, netip.MustParseAddr(privateIP).AsSlice()) {
				t.Errorf("the private address reached the ITR: %x", got.Payload)
			}
		}

		// A clean stop withdraws both prefixes through the NAT.
		a.Stop()
		l.Server.WaitMetric("lispms_mappings", 2)
		if strings.Contains(a.Output(), "level=WARN") {
			t.Error("the router has logged a warning")
		}
	})
}

func TestTwoSitesWithOnePrivateAddressBehindTwoNATs(t *testing.T) {
	l := newLab(t)
	a := l.behind(l.nat, privateIP, xtrlab.SiteA).Up()
	b := l.behind(l.Core.NAT("other", otherNATIP+"/24"), privateIP, xtrlab.SiteB).Up()
	wantAllPings(t, endOf(a), endOf(b))
	identity := func(x *xtrlab.Router) []byte {
		register := recorded(x, ecmForRTR).Payload
		return register[len(register)-24:]
	}
	if bytes.Equal(identity(a), identity(b)) {
		t.Errorf("both have the xTR-ID %x", identity(a))
	}
}

func TestTwoSitesBehindOneNAT(t *testing.T) {
	l := newLab(t)
	a := l.behind(l.nat, privateIP, xtrlab.SiteA).Up()
	b := l.behind(l.nat, "10.0.1.2", xtrlab.SiteB).Up()
	wantAllPings(t, endOf(a), endOf(b))
}

func TestTCPWithFullSizePackets(t *testing.T) {
	t.Parallel()
	// The narrow link is that of PPPoE, beyond the NAT, where the router cannot see it.
	for _, mtu := range []int{1500, 1492} {
		t.Run(fmt.Sprint("mtu_", mtu), func(t *testing.T) {
			t.Parallel()
			provider := xtrlab.Start(t, sites+enabled)
			access := provider.Lab.NetworkWithMTU(mtu, "198.18.0.254/24")
			l := &lab{Lab: provider, nat: access.NAT("nat", "198.18.0.2/24")}
			a, b := l.pair()
			near := a.LAN()
			client, server, _ := xtrlab.Connect(t, near, b.LAN().ListenTCP(b.LANHosts[0]+":80"))
			xtrlab.Transfer(t, client, server, 1<<20)
			xtrlab.Transfer(t, server, client, 1<<20)
			want := fmt.Sprintf("mtu %d ", mtu-rawlisp.OverIPv4)
			route := near.IP("route get %s", b.LANHosts[0])
			if !strings.Contains(route, want) {
				t.Errorf("the source has the route %q, want %s", route, want)
			}
		})
	}
}

func TestAutoTakesTheDirectWayWithoutANAT(t *testing.T) {
	l := newLab(t)
	b := l.Router(xtrlab.SiteB, xtrlab.Assisted, auto).Up()
	waitStatus(b, natStatus{State: "direct", PublicAddress: xtrlab.RLOCB})
	a := l.behind(l.nat, privateIP, xtrlab.SiteA).Up()
	wantAllPings(t, endOf(b), endOf(a))

	b.Change("nat_traversal: on")
	waitStatus(b, natStatus{State: "rtr", PublicAddress: xtrlab.RLOCB, RTR: xtrlab.ProviderIP})
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
}

func TestAutoWaitsForAServerThatRefusesNAT(t *testing.T) {
	t.Parallel()
	l := withNAT(xtrlab.Start(t, sites))
	a := l.behind(l.nat, privateIP, xtrlab.SiteA).Launch()
	// A public router does without the answer, and has waited as long by then.
	b := l.Router(xtrlab.SiteB, xtrlab.Assisted, auto).Up()
	waitUnready(a, "no Map-Server has named an RTR")
	l.Server.WaitMetric("lispms_mappings", 2)

	l.Server.Reload(sites+enabled, "ok")
	l.Server.WaitMetric("lispms_mappings", 4)
	wantAllPings(t, endOf(a), endOf(b))
}
