package xtr_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/tshark"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func routesOf(x *xtrlab.Router) string {
	return x.Host.IP("-4 route show table all") + x.Host.IP("-6 route show table all")
}

func TestXTRWithdrawsAndTidiesUpOnACleanStop(t *testing.T) {
	l := xtrlab.New(t)
	a := l.Router(xtrlab.SiteA)
	rules := a.Host.IP("rule show")
	a.Up()
	registered := func() bool { return strings.Contains(l.Server.On.Run(t, "lig", xtrlab.HostA).Output(), xtrlab.RLOCA) }
	links, routes := a.Host.IP("link show"), routesOf(a)
	if !registered() || !check.HasLine(links, "lisp0", "mtu 1464") || !check.HasLine(routes, xtrlab.PrefixB, "lisp0") || !check.HasLine(routes, xtrlab.SiteB.Prefixes[1], "lisp0") {
		t.Fatalf("want a registration, a device and its routes:\n%s%s", links, routes)
	}
	a.Stop()
	if registered() {
		t.Error("the prefix is still registered")
	}
	if left := a.Host.IP("link show") + routesOf(a); strings.Contains(left, "lisp0") || strings.Contains(left, xtrlab.PrefixB) || a.Host.IP("rule show") != rules {
		t.Errorf("something is left:\n%s%s", left, a.Host.IP("rule show"))
	}
}

func TestXTRStartsAgainAfterACrash(t *testing.T) {
	a, b := xtrlab.New(t).Pair(xtrlab.Assisted)
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
	b.CrashAndRestart()
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
}

func TestXTRReloadMovesRoutesAndSurvivesABadFile(t *testing.T) {
	a, _ := xtrlab.New(t).Pair(xtrlab.Assisted)
	a.Change("routes: [not-a-prefix]")
	a.WaitLog("routes[0]")
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
	a.Change("routes: [203.0.113.0/26]")
	check.Eventually(t, "the routes to follow", func() bool {
		routes := routesOf(a)
		return check.HasLine(routes, "203.0.113.0/26", "lisp0") && !strings.Contains(routes, xtrlab.PrefixB)
	})
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.01")
}

func TestXTRNamesTheCapabilityThatItLacks(t *testing.T) {
	setpriv := testenv.Tool(t, "setpriv")
	a := xtrlab.New(t).Router(xtrlab.SiteA)
	file := filepath.Join(t.TempDir(), "xtr.yaml")
	check.NoError(t, os.WriteFile(file, []byte(a.Config()), 0o600))
	unprivileged := program.Machine{Command: func(name string, args ...string) *exec.Cmd {
		return a.Host.Command(setpriv, append([]string{"--bounding-set=-net_admin", "--inh-caps=-net_admin", name}, args...)...)
	}}
	if p := unprivileged.Run(t, "xtr", "--config", file); p.ExitCode() != 1 || !strings.Contains(p.Stderr.String(), "CAP_NET_ADMIN") {
		t.Errorf("got status %d, want 1 and the name CAP_NET_ADMIN", p.ExitCode())
	}
}

func TestXTRShowsItsCacheAndMetrics(t *testing.T) {
	l := xtrlab.New(t)
	a, b := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up(), l.Router(xtrlab.SiteB, "database: [{eid: "+xtrlab.PrefixB+", version: 321}]").Up()
	from, to := a.Socket(), b.Socket()
	for range 3 {
		from.Send(to.Local, []byte("counted"))
		to.Receive()
		a.Learns(xtrlab.PrefixB, "relay")
	}
	for series, want := range map[string]int{
		xtrlab.Packets("relay"): 1, xtrlab.Packets("direct"): 2, xtrlab.Learned("relay"): 1, xtrlab.Sent("map_request"): 0, "lispms_xtr_cache_entries": 1,
		`lispms_xtr_registered_prefixes{map_server="192.0.2.1:4342"}`: 2,
	} {
		a.WaitMetric(series, want)
	}
	b.WaitMetric(xtrlab.Packets("decapsulated"), 3)

	if table := a.On.Run(t, "xtr", "cache").Stdout.String(); !check.HasLine(table, xtrlab.PrefixB, "321", "relay") || !strings.Contains(table, xtrlab.RLOCB) {
		t.Errorf("the table lacks the entry:\n%s", table)
	}
	var entries []xtrlab.CacheEntry
	check.NoError(t, json.Unmarshal([]byte(a.On.Run(t, "xtr", "cache", "--json").Stdout.String()), &entries))
	if !reflect.DeepEqual(entries, a.Cache()) || entries[0].Version != 321 {
		t.Errorf("--json prints %+v, want %+v with version 321", entries, a.Cache())
	}
	if _, metrics, _ := a.Get("/metrics"); strings.Contains(metrics+a.Output(), oor.Key) {
		t.Error("the key is in the metrics or the log")
	}
}

func TestTsharkReadsAllThatTheXTRSends(t *testing.T) {
	testenv.Tool(t, "tshark")
	l := xtrlab.New(t)
	a, b := startMultihomed(l, "probe_interval: 0s", "map_servers: [{address: "+xtrlab.ProviderIP+", secret: "+oor.Key+"}]")
	// Only B probes, or A might learn the next version before it is sent an SMR.
	b.Change("assisted_forwarding: {enabled: false}", "probe_interval: 1s")
	b.WaitLog("reloaded")
	check.Eventually(t, "a probe", func() bool {
		return a.Host.Ping(xtrlab.HostB, 1, "-W", "0.2").Received > 0 && b.Metric(xtrlab.Sent("probe")) > 0
	})
	from, to := a.Socket(), b.Socket()
	b.Change(databaseOfB(1, bothLocatorsOfB))
	check.Eventually(t, "an SMR", func() bool {
		from.Send(to.Local, []byte("one way"))
		return b.Metric(xtrlab.Sent("smr")) > 0
	})
	a.Change(`database: [{eid: 198.51.100.0/25, version: 8}, {eid: "2001:db8:a::/48"}]`)
	check.Eventually(t, "an IPv6 packet to be sent", func() bool {
		a.Host.Ping(xtrlab.SiteB.Hosts[1], 1, "-W", "0.1", "-I", xtrlab.SiteA.Hosts[1])
		return len(a.Cache()) > 1
	})
	a.Stop()

	// One data packet for each header is enough.
	var frames []pcap.Frame
	for _, got := range append(a.Datagrams(true), b.Datagrams(true)...) {
		if got.Dst.Port() != rawlisp.DataPort || !slices.ContainsFunc(frames, func(f pcap.Frame) bool { return slices.Equal(f.Payload[:9], got.Payload[:9]) }) {
			frames = append(frames, got.Frame)
		}
	}
	readings := tshark.Dissect(t, frames)
	for _, reading := range readings {
		if tshark.Flawed(reading) {
			t.Errorf("tshark finds a flaw in frame %s", reading)
		}
	}
	all := strings.Join(readings, "")
	for _, phrase := range []string{
		"Type: Map-Register", "Type: Encapsulated Control Message", "Type: Map-Reply", "P bit (Probe): Set",
		"S bit (Solicit-Map-Request): Set", "Mapping Version: 4095", "E bit (Echo-Nonce-Request): Set",
		"Source Map-Version: 7", "Destination Map-Version: 4095", "Echo (ping) request", "Dst: 2001:db8:b::1", "TTL: 0,",
	} {
		if !strings.Contains(all, phrase) {
			t.Errorf("tshark reads %q nowhere", phrase)
		}
	}
}
