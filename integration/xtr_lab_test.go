package integration_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

// The addresses of a tunnelLab. Index 0 of a pair is IPv4 and index 1 is IPv6.
const (
	providerIP = "192.0.2.1"
	rlocA      = "192.0.2.2"
	rlocB      = "192.0.2.3"
	spareRLOCB = "192.0.2.13"
	// silentIP is the lab's gateway, where nothing listens.
	silentIP = "192.0.2.254"
	prefixA  = "198.51.100.0/25"
	prefixB  = "203.0.113.0/25"
	hostA    = "198.51.100.1"
	hostB    = "203.0.113.1"

	assisted       = "assisted_forwarding: {enabled: true}"
	relayedPackets = "lispms_relay_packets_total"
)

var familyNames = [2]string{"IPv4", "IPv6"}

// eidSite is one of the two sites. Its router has hosts on its loopback interface.
type eidSite struct {
	name                   string
	rlocs, prefixes, hosts [2]string
	// lanGateways and lanHosts are on the link to a host behind the router.
	lanGateways, lanHosts [2]string
}

var (
	siteA = eidSite{
		name: "a", rlocs: [2]string{rlocA, ipv6(2)}, prefixes: oorSiteA.prefixes, hosts: oorSiteA.hosts,
		lanGateways: [2]string{"198.51.100.65", "2001:db8:a:1::1"}, lanHosts: [2]string{"198.51.100.66", "2001:db8:a:1::2"},
	}
	siteB = eidSite{
		name: "b", rlocs: [2]string{rlocB, ipv6(3)}, prefixes: oorSiteB.prefixes, hosts: oorSiteB.hosts,
		lanGateways: [2]string{"203.0.113.65", "2001:db8:b:1::1"}, lanHosts: [2]string{"203.0.113.66", "2001:db8:b:1::2"},
	}
)

const providerConfig = `sites:
  - name: a
    keys: [{id: 0, secret: ` + oorKey + `}]
    prefixes: [{eid: 198.51.100.0/25}, {eid: "2001:db8:a::/48"}, {eid: "[7]10.1.0.0/24"}, {eid: "[8]10.1.0.0/24"},
      {eid: "[9]` + macA + `"}, {eid: "[110]` + macA + `"}]
  - name: b
    keys: [{id: 0, secret: ` + oorKey + `}]
    prefixes: [{eid: 203.0.113.0/25}, {eid: "2001:db8:b::/48"}, {eid: "[7]10.2.0.0/24"}, {eid: "[8]10.2.0.0/24"},
      {eid: "[9]` + macB + `"}, {eid: "[110]` + macB + `"}, {eid: "[9]nsh:100.255"}]
subscribers:
  - {name: all, rlocs: [192.0.2.0/24, 198.18.0.0/24, "2001:db8:fff0::/44"], instances: [0, 7, 8, 9, 110]}
`

// tunnelLab is a provider's network, to which the routers of sites are added.
type tunnelLab struct {
	t      testing.TB
	lab    *netlab.Lab
	core   *netlab.Network
	server *daemon
	// outer is the family of the locators.
	outer int
}

func newTunnelLab(t *testing.T) *tunnelLab {
	t.Helper()
	t.Parallel()
	return startTunnelLab(t, providerConfig)
}

func startTunnelLab(t testing.TB, config string) *tunnelLab {
	t.Helper()
	l := &tunnelLab{t: t, lab: netlab.New(t)}
	l.core = l.lab.Network(silentIP+"/24", ipv6(254)+"/64")
	l.server = inside(l.core.Host("provider", onLink(providerIP, ipv6(1))...)).serve(t, "", config)
	return l
}

func inside(host *netlab.Host) machine { return machine{host.Command, host.Enter} }

// onLink adds the usual prefix length to addresses.
func onLink(addresses ...string) (all []string) {
	for _, address := range addresses {
		if strings.Contains(address, ":") {
			all = append(all, address+"/64")
		} else {
			all = append(all, address+"/24")
		}
	}
	return all
}

// tunnelRouter is lispms xtr on a host of its own.
type tunnelRouter struct {
	*daemon
	eidSite
	t    testing.TB
	host *netlab.Host
	// wire records the link to the provider.
	wire *netlab.Tap
	// settings holds the configuration's lines by their key.
	settings map[string]string
}

// router prepares a site's router and does not start it. Each setting is a
// "key: value" that replaces the usual one.
func (l *tunnelLab) router(site eidSite, settings ...string) *tunnelRouter {
	l.t.Helper()
	x := &tunnelRouter{eidSite: site, t: l.t, settings: map[string]string{}}
	x.host = l.core.Host(site.name, onLink(site.rlocs[l.outer])...)
	x.host.Forward()
	x.wire = x.host.Tap("eth0")
	for _, address := range site.hosts {
		x.host.AddAddress("lo", address)
	}
	provider, remote := [2]string{providerIP, ipv6(1)}[l.outer], siteA
	if site.name == siteA.name {
		remote = siteB
	}
	x.set(
		fmt.Sprintf("rloc: %q", site.rlocs[l.outer]),
		fmt.Sprintf("map_servers: [{address: %q, secret: %s, proxy_reply: true}]", provider, oorKey),
		fmt.Sprintf("map_resolvers: [%q]", provider),
		fmt.Sprintf("database: [{eid: %q}, {eid: %q}]", site.prefixes[0], site.prefixes[1]),
		fmt.Sprintf("routes: [%q, %q]", remote.prefixes[0], remote.prefixes[1]),
	)
	x.set(settings...)
	return x
}

// pair starts both sites' routers with the same settings.
func (l *tunnelLab) pair(settings ...string) (a, b *tunnelRouter) {
	l.t.Helper()
	return l.router(siteA, settings...).up(), l.router(siteB, settings...).up()
}

func (x *tunnelRouter) set(settings ...string) {
	for _, line := range settings {
		key, _, _ := strings.Cut(line, ":")
		x.settings[key] = line
	}
}

func (x *tunnelRouter) config() string {
	return strings.Join(slices.Sorted(maps.Values(x.settings)), "\n") + "\n"
}

// up starts the router and waits until it has registered.
func (x *tunnelRouter) up() *tunnelRouter {
	x.t.Helper()
	return x.upWith(x.config())
}

func (x *tunnelRouter) upWith(config string) *tunnelRouter {
	x.t.Helper()
	dir := x.t.TempDir()
	file := filepath.Join(dir, "xtr.yaml")
	must(x.t, os.WriteFile(file, []byte(config), 0o600))
	x.daemon = &daemon{on: inside(x.host), admin: "127.0.0.1:8343", dir: dir, configFile: file, args: []string{"xtr", "--config", file}}
	x.start(x.t)
	return x
}

// change edits the file and sends SIGHUP. It does not wait.
func (x *tunnelRouter) change(settings ...string) {
	x.t.Helper()
	x.set(settings...)
	must(x.t, os.WriteFile(x.configFile, []byte(x.config()), 0o600))
	x.signal(syscall.SIGHUP)
}

func (x *tunnelRouter) waitLog(text string) {
	x.t.Helper()
	eventually(x.t, "the log to say "+text, func() bool { return strings.Contains(x.output(), text) })
}

// stop is SIGTERM, and demands a clean end.
func (x *tunnelRouter) stop() {
	x.t.Helper()
	x.signal(syscall.SIGTERM)
	if code := x.exitCode(); code != 0 {
		x.t.Fatalf("lispms xtr ended with status %d", code)
	}
}

// lan adds a host behind the router.
func (x *tunnelRouter) lan() *netlab.Host {
	x.t.Helper()
	host, _ := x.host.Behind(x.name+"-lan",
		[]string{x.lanGateways[0] + "/26", x.lanGateways[1] + "/64"}, []string{x.lanHosts[0] + "/26", x.lanHosts[1] + "/64"})
	return host
}

// socket opens the discard port of the site's IPv4 host.
func (x *tunnelRouter) socket() *socket {
	x.t.Helper()
	return x.on.listen(x.t, at(x.hosts[0], 9))
}

type cacheEntry struct {
	EID, Source, Action string
	Instance            uint32
	Version             int
	Locators            []struct {
		RLOC    string
		GPE, Up bool
		MTU     int
	}
}

func (x *tunnelRouter) cache() (entries []cacheEntry) {
	x.t.Helper()
	_, body, err := x.get("/map-cache")
	must(x.t, err)
	must(x.t, json.Unmarshal([]byte(body), &entries))
	return entries
}

// cached returns the entry of a prefix, which is empty if there is none.
func (x *tunnelRouter) cached(eid string) cacheEntry {
	x.t.Helper()
	for _, entry := range x.cache() {
		if entry.EID == eid {
			return entry
		}
	}
	return cacheEntry{}
}

// learns waits for a prefix to be cached, and checks where it came from.
func (x *tunnelRouter) learns(eid, source string) (entry cacheEntry) {
	x.t.Helper()
	eventually(x.t, x.name+" to learn "+eid, func() bool {
		entry = x.cached(eid)
		return entry.EID != ""
	})
	if entry.Source != source {
		x.t.Fatalf("%s learned %+v, want it from %s", x.name, entry, source)
	}
	return entry
}

func xtrSeries(name, label, value string) string {
	return fmt.Sprintf("lispms_xtr_%s_total{%s=%q}", name, label, value)
}

func xtrDrops(reason string) string   { return xtrSeries("drops", "reason", reason) }
func xtrPackets(path string) string   { return xtrSeries("packets", "path", path) }
func xtrSent(kind string) string      { return xtrSeries("messages_sent", "type", kind) }
func xtrLearned(source string) string { return xtrSeries("mappings_learned", "source", source) }

// wantAllPings demands five answers to five pings, none twice.
func wantAllPings(t testing.TB, from *netlab.Host, target string, options ...string) {
	t.Helper()
	want := netlab.Pings{Sent: 5, Received: 5}
	if got := from.Ping(target, want.Sent, append([]string{"-W", "5"}, options...)...); got != want {
		t.Fatalf("ping %s: got %+v, want %+v", target, got, want)
	}
}

// pingUntilAnswered loses what it must, and then demands that nothing more is lost.
func pingUntilAnswered(t testing.TB, from *netlab.Host, target string, options ...string) {
	t.Helper()
	eventually(t, "an answer from "+target, func() bool {
		return from.Ping(target, 1, append([]string{"-W", "0.2"}, options...)...).Received > 0
	})
	wantAllPings(t, from, target, append([]string{"-i", "0.05"}, options...)...)
}
