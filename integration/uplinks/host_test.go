package uplinks_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestUplinkChangesItsAddress(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		const database = "database: [{eid: " + xtrlab.PrefixB + ", version: 7}]"
		b := l.Router(xtrlab.SiteB, xtrlab.Assisted, "rloc: eth0", database).Up()
		flowing := startTraffic(t, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), b)
		next := [2]string{xtrlab.SpareRLOCB, xtrlab.IPv6(13)}[l.Outer]
		flowing.survives(t, "address changed", func() {
			b.Host.IP("address flush dev eth0 scope global")
			b.Host.AddAddress("eth0", xtrlab.OnLink(next)[0])
		})
		waitRegistered(l, next, "up")
	})
}

func TestLiteralAddressGoesAndAReloadNamesItsInterface(t *testing.T) {
	eachFamily(t, func(_ *testing.T, l *xtrlab.Lab) {
		b := l.Router(xtrlab.SiteB).Up()
		next := [2]string{xtrlab.SpareRLOCB, xtrlab.IPv6(13)}[l.Outer]
		b.Host.IP("address flush dev eth0 scope global")
		b.Host.AddAddress("eth0", xtrlab.OnLink(next)[0])
		waitUnready(b, "no such address")
		b.WaitLog("name its interface")
		b.Change("rloc: eth0")
		waitRegistered(l, next, "up")
	})
}

func TestInterfaceComesLateAndIsRecreated(t *testing.T) {
	eachFamily(t, func(t *testing.T, l *xtrlab.Lab) {
		a := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up()
		// The outsider is in B's routes, and is no LISP site.
		outsider := [2]string{"192.0.2.200", xtrlab.IPv6(200)}[l.Outer]
		outside := l.Host("outsider", outsider)
		b := l.Router(xtrlab.SiteB, fmt.Sprintf("routes: [%s, %q]", xtrlab.PrefixA, outsider)).Up()
		b.Stop()
		b.Host.IP("address flush dev eth0 scope global")
		b.Set("rloc: wan")
		check.NoError(t, os.WriteFile(b.ConfigFile, []byte(b.Config()), 0o600))
		b.Process = b.On.Spawn(t, b.Dir, b.Args...)

		for _, mtu := range []int{1500, 1400} {
			waitUnready(b, "wan: this host has no such interface")
			device := l.Core.Attach(b.Host)
			b.Host.IP("link set %s down", device)
			b.Host.IP("link set %s name wan mtu %d up", device, mtu)
			b.Host.AddAddress("wan", xtrlab.OnLink(b.RLOCs[l.Outer])[0])
			waitReady(b)
			xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
			want := fmt.Sprintf("mtu %d", mtu-[2]int{36, 56}[l.Outer])
			if link := b.Host.IP("link show lisp0"); !strings.Contains(link, want) {
				t.Errorf("want %s: %s", want, link)
			}
			outside.IP("route replace %s via %s", b.Hosts[l.Outer], b.RLOCs[l.Outer])
			// The new interface has another MAC address.
			outside.IP("neighbour flush all")
			native := b.Metric(xtrlab.Packets("native"))
			xtrlab.PingUntilAnswered(t, b.Host, outsider)
			if b.Metric(xtrlab.Packets("native")) == native {
				t.Error("the pings were not forwarded natively")
			}
			b.Host.IP("link del wan")
			a.Host.IP("neighbour flush all")
		}
	})
}

func TestTentativeAddressIsDownUntilItSettles(t *testing.T) {
	l := xtrlab.New(t)
	b := l.Router(xtrlab.SiteB, fmt.Sprintf("rloc: [%s, %q]", xtrlab.RLOCB, xtrlab.IPv6(3))).Up()
	b.Host.Sysctl("net.ipv6.conf.eth0.accept_dad", "1")
	b.Host.IP("address add %s/64 dev eth0", xtrlab.IPv6(3))
	b.WaitLog("the address is tentative")
	waitRegistered(l, xtrlab.IPv6(3), "up")
}

func TestDeviceAndRoutesAreRestored(t *testing.T) {
	l := xtrlab.New(t)
	b := l.Router(xtrlab.SiteB).Up()
	state := func() string {
		return b.Host.IP("-brief address show lisp0") + b.Host.IP("-4 route show dev lisp0") +
			b.Host.IP("-6 route show dev lisp0") + b.Host.IP("link show lisp0")
	}
	want := state()
	for _, faults := range [][]string{
		{"route del " + xtrlab.PrefixA},
		{"route del " + xtrlab.SiteA.Prefixes[1]},
		{"link set lisp0 down"},
		{"link set lisp0 mtu 1000"},
		{"address flush dev lisp0"},
		{"address del " + xtrlab.HostB + "/32 dev lo", "address add " + xtrlab.HostB + "/32 dev lo"},
	} {
		for _, fault := range faults {
			b.Host.IP("%s", fault)
		}
		check.Eventually(t, "the repair after "+faults[0], func() bool { return state() == want })
	}
	b.Host.IP("route replace %s via %s", xtrlab.PrefixA, xtrlab.SilentIP)
	waitUnready(b, "already has a route to "+xtrlab.PrefixA)
	b.Host.IP("route del %s", xtrlab.PrefixA)
	waitReady(b)
}

func TestNothingLeavesUnencapsulatedWhileRoutesAreMissing(t *testing.T) {
	l := xtrlab.New(t)
	b := l.Router(xtrlab.SiteB, "native_forwarding: false")
	b.Host.AddAddress("eth0", xtrlab.IPv6(3)+"/64")
	b.Host.IP("route add default via %s", xtrlab.IPv6(254))
	wantRouted := func(when, want string) {
		t.Helper()
		for _, target := range xtrlab.SiteA.Hosts {
			// The command fails if the target is unreachable.
			way, _ := b.Host.Command("ip", "route", "get", target).CombinedOutput()
			if !strings.Contains(string(way), want) {
				t.Errorf("%s, the route to %s is %q, want %q", when, target, way, want)
			}
		}
	}
	const unreachable = "No route to host"
	b.Up().Kill()
	wantRouted("after a kill", unreachable)
	b.Up()
	wantRouted("after the next start", "lisp0")
	b.Stop()
	wantRouted("after a stop", unreachable)
	b.Set("native_forwarding: true")
	b.Up().Stop()
	wantRouted("after a run without the setting", "eth0")
}
