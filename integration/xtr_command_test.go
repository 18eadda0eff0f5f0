package integration_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// hasLine reports whether one line holds all the words.
func hasLine(text string, words ...string) bool {
	return slices.ContainsFunc(strings.Split(text, "\n"), func(line string) bool {
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) })
	})
}

func (x *tunnelRouter) routes() string {
	return x.host.IP("-4 route show table all") + x.host.IP("-6 route show table all")
}

func TestXTRWithdrawsAndTidiesUpOnACleanStop(t *testing.T) {
	l := newTunnelLab(t)
	a := l.router(siteA)
	rules := a.host.IP("rule show")
	a.up()
	registered := func() bool { return strings.Contains(l.server.on.run(t, "lig", hostA).output(), rlocA) }
	links, routes := a.host.IP("link show"), a.routes()
	if !registered() || !hasLine(links, "lisp0", "mtu 1464") || !hasLine(routes, prefixB, "lisp0") || !hasLine(routes, siteB.prefixes[1], "lisp0") {
		t.Fatalf("want a registration, a device and its routes:\n%s%s", links, routes)
	}
	a.stop()
	if registered() {
		t.Error("the prefix is still registered")
	}
	if left := a.host.IP("link show") + a.routes(); strings.Contains(left, "lisp0") || strings.Contains(left, prefixB) || a.host.IP("rule show") != rules {
		t.Errorf("something is left:\n%s%s", left, a.host.IP("rule show"))
	}
}

func TestXTRStartsAgainAfterACrash(t *testing.T) {
	a, b := newTunnelLab(t).pair(assisted)
	wantAllPings(t, a.host, hostB, "-i", "0.01")
	b.crashAndRestart()
	wantAllPings(t, a.host, hostB, "-i", "0.01")
}

func TestXTRReloadMovesRoutesAndSurvivesABadFile(t *testing.T) {
	a, _ := newTunnelLab(t).pair(assisted)
	a.change("routes: [not-a-prefix]")
	a.waitLog("routes[0]")
	wantAllPings(t, a.host, hostB, "-i", "0.01")
	a.change("routes: [203.0.113.0/26]")
	eventually(t, "the routes to follow", func() bool {
		routes := a.routes()
		return hasLine(routes, "203.0.113.0/26", "lisp0") && !strings.Contains(routes, prefixB)
	})
	wantAllPings(t, a.host, hostB, "-i", "0.01")
}

func TestXTRNamesTheCapabilityThatItLacks(t *testing.T) {
	setpriv := testenv.Tool(t, "setpriv")
	a := newTunnelLab(t).router(siteA)
	file := filepath.Join(t.TempDir(), "xtr.yaml")
	must(t, os.WriteFile(file, []byte(a.config()), 0o600))
	unprivileged := machine{command: func(name string, args ...string) *exec.Cmd {
		return a.host.Command(setpriv, append([]string{"--bounding-set=-net_admin", "--inh-caps=-net_admin", name}, args...)...)
	}}
	if p := unprivileged.run(t, "xtr", "--config", file); p.exitCode() != 1 || !strings.Contains(p.stderr.String(), "CAP_NET_ADMIN") {
		t.Errorf("got status %d, want 1 and the name CAP_NET_ADMIN", p.exitCode())
	}
}

func TestXTRShowsItsCacheAndMetrics(t *testing.T) {
	l := newTunnelLab(t)
	a, b := l.router(siteA, assisted).up(), l.router(siteB, "database: [{eid: "+prefixB+", version: 321}]").up()
	from, to := a.socket(), b.socket()
	for range 3 {
		from.send(to.local, []byte("counted"))
		to.receive()
		a.learns(prefixB, "relay")
	}
	for series, want := range map[string]int{
		xtrPackets("relay"): 1, xtrPackets("direct"): 2, xtrLearned("relay"): 1, xtrSent("map_request"): 0, "lispms_xtr_cache_entries": 1,
		`lispms_xtr_registered_prefixes{map_server="192.0.2.1:4342"}`: 2,
	} {
		a.waitMetric(series, want)
	}
	b.waitMetric(xtrPackets("decapsulated"), 3)

	if table := a.on.run(t, "xtr", "cache").stdout.String(); !hasLine(table, prefixB, "321", "relay") || !strings.Contains(table, rlocB) {
		t.Errorf("the table lacks the entry:\n%s", table)
	}
	var entries []cacheEntry
	must(t, json.Unmarshal([]byte(a.on.run(t, "xtr", "cache", "--json").stdout.String()), &entries))
	if !reflect.DeepEqual(entries, a.cache()) || entries[0].Version != 321 {
		t.Errorf("--json prints %+v, want %+v with version 321", entries, a.cache())
	}
	if _, metrics, _ := a.get("/metrics"); strings.Contains(metrics+a.output(), oorKey) {
		t.Error("the key is in the metrics or the log")
	}
}

func TestTsharkReadsAllThatTheXTRSends(t *testing.T) {
	testenv.Tool(t, "tshark")
	l := newTunnelLab(t)
	a, b := l.multihomed("probe_interval: 0s", "map_servers: [{address: "+providerIP+", secret: "+oorKey+"}]")
	// Only B probes, or A might learn the next version before it is sent an SMR.
	b.change("assisted_forwarding: {enabled: false}", "probe_interval: 1s")
	b.waitLog("reloaded")
	eventually(t, "a probe", func() bool {
		return a.host.Ping(hostB, 1, "-W", "0.2").Received > 0 && b.metric(xtrSent("probe")) > 0
	})
	from, to := a.socket(), b.socket()
	b.change(databaseOfB(1, bothLocatorsOfB))
	eventually(t, "an SMR", func() bool {
		from.send(to.local, []byte("one way"))
		return b.metric(xtrSent("smr")) > 0
	})
	a.change(`database: [{eid: 198.51.100.0/25, version: 8}, {eid: "2001:db8:a::/48"}]`)
	eventually(t, "an IPv6 packet to be sent", func() bool {
		a.host.Ping(siteB.hosts[1], 1, "-W", "0.1", "-I", siteA.hosts[1])
		return len(a.cache()) > 1
	})
	a.stop()

	// One data packet for each header is enough.
	var frames []pcap.Frame
	for _, got := range append(a.datagrams(true), b.datagrams(true)...) {
		if got.Dst.Port() != dataPort || !slices.ContainsFunc(frames, func(f pcap.Frame) bool { return slices.Equal(f.Payload[:9], got.Payload[:9]) }) {
			frames = append(frames, got.Frame)
		}
	}
	readings := dissect(t, frames)
	for _, reading := range readings {
		if flawed(reading) {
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
