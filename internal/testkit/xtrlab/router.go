package xtrlab

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

// Router is lispms xtr on a host of its own.
type Router struct {
	*program.Daemon
	Site
	T    testing.TB
	Host *netlab.Host
	// wire records the link to the provider.
	wire *netlab.Tap
	// settings holds the configuration's lines by their key.
	settings map[string]string
}

// Router prepares a site's router and does not start it. Each setting is a
// "key: value" that replaces the usual one.
func (l *Lab) Router(site Site, settings ...string) *Router {
	l.T.Helper()
	return l.RouterOn(l.Core.Host(site.Name, OnLink(site.RLOCs[l.Outer])...), site, settings...)
}

// RouterOn is Router on a host whose eth0 already has the site's locator.
func (l *Lab) RouterOn(host *netlab.Host, site Site, settings ...string) *Router {
	l.T.Helper()
	x := l.prepare(host, site, settings)
	x.wire = x.Host.Tap("eth0")
	return x
}

// UnrecordedRouter is Router without the record of its link, which takes time and cuts up runs of datagrams.
func (l *Lab) UnrecordedRouter(site Site, settings ...string) *Router {
	l.T.Helper()
	return l.prepare(l.Core.Host(site.Name, OnLink(site.RLOCs[l.Outer])...), site, settings)
}

func (l *Lab) prepare(host *netlab.Host, site Site, settings []string) *Router {
	l.T.Helper()
	x := &Router{Site: site, T: l.T, Host: host, settings: map[string]string{}}
	x.Host.Forward()
	for _, address := range site.Hosts {
		x.Host.AddAddress("lo", address)
	}
	provider := [2]string{ProviderIP, IPv6(1)}[l.Outer]
	remote := SiteA
	if site.Name == SiteA.Name {
		remote = SiteB
	}
	x.Set(
		fmt.Sprintf("rloc: %q", site.RLOCs[l.Outer]),
		fmt.Sprintf("map_servers: [{address: %q, secret: %s, proxy_reply: true}]", provider, oor.Key),
		fmt.Sprintf("map_resolvers: [%q]", provider),
		fmt.Sprintf("database: [{eid: %q}, {eid: %q}]", site.Prefixes[0], site.Prefixes[1]),
		RoutesTo(remote),
	)
	x.Set(settings...)
	return x
}

// Set replaces lines of the configuration, each a "key: value". A running router needs Change.
func (x *Router) Set(settings ...string) {
	for _, line := range settings {
		key, _, _ := strings.Cut(line, ":")
		x.settings[key] = line
	}
}

// Config returns the router's file.
func (x *Router) Config() string {
	return strings.Join(slices.Sorted(maps.Values(x.settings)), "\n") + "\n"
}

// Up starts the router and waits until it has registered.
func (x *Router) Up() *Router {
	x.T.Helper()
	return x.UpWith(x.Config())
}

// UpWith is Up with a whole file in place of the settings.
func (x *Router) UpWith(config string) *Router {
	x.T.Helper()
	x.install(config)
	x.Start(x.T)
	return x
}

// Launch starts the router and waits until it runs, registered or not.
func (x *Router) Launch() *Router {
	x.T.Helper()
	x.install(x.Config())
	x.Process = x.On.Spawn(x.T, x.Dir, x.Args...)
	check.Eventually(x.T, "/metrics", func() bool {
		status, _, err := x.Get("/metrics")
		return err == nil && status == http.StatusOK
	})
	return x
}

func (x *Router) install(config string) {
	x.T.Helper()
	dir := x.T.TempDir()
	file := filepath.Join(dir, "xtr.yaml")
	check.NoError(x.T, os.WriteFile(file, []byte(config), 0o600))
	x.Daemon = &program.Daemon{
		On:         program.Inside(x.Host),
		Admin:      "127.0.0.1:8343",
		Dir:        dir,
		ConfigFile: file,
		Args:       []string{"xtr", "--config", file},
	}
}

// Change edits the file and sends SIGHUP. It does not wait.
func (x *Router) Change(settings ...string) {
	x.T.Helper()
	x.Set(settings...)
	check.NoError(x.T, os.WriteFile(x.ConfigFile, []byte(x.Config()), 0o600))
	x.Signal(syscall.SIGHUP)
}

// WaitLog waits until the router has logged text.
func (x *Router) WaitLog(text string) {
	x.T.Helper()
	check.Eventually(x.T, "the log to say "+text, func() bool { return strings.Contains(x.Output(), text) })
}

// Stop is SIGTERM, and demands a clean end.
func (x *Router) Stop() {
	x.T.Helper()
	x.Signal(syscall.SIGTERM)
	code := x.ExitCode()
	if code != 0 {
		x.T.Fatalf("lispms xtr ended with status %d", code)
	}
}

// LAN adds a host behind the router.
func (x *Router) LAN() *netlab.Host {
	x.T.Helper()
	host, _ := x.Host.Behind(x.Name+"-lan",
		[]string{x.lanGateways[0] + "/26", x.lanGateways[1] + "/64"},
		[]string{x.LANHosts[0] + "/26", x.LANHosts[1] + "/64"})
	return host
}

// Socket opens the discard port of the site's IPv4 host.
func (x *Router) Socket() *udptest.Socket {
	x.T.Helper()
	return udptest.Listen(x.T, x.On, rawlisp.At(x.Hosts[0], 9))
}
