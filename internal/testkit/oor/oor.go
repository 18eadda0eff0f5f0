// Package oor runs Open Overlay Router in a network namespace. Its tests skip unless OOR_BIN names the binary.
package oor

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// What every OOR of the tests is configured with.
const (
	Key         = "oor-key"
	MapServerIP = "192.0.2.1"
)

// Start runs the Open Overlay Router that OOR_BIN names, and waits until it
// has started.
func Start(t testing.TB, host *netlab.Host, config string) *netlab.Process {
	t.Helper()
	return StartLogging(t, host, 1, config)
}

// StartLogging is Start with a debug level of its own.
func StartLogging(t testing.TB, host *netlab.Host, level int, config string) *netlab.Process {
	t.Helper()
	path, err := exec.LookPath(testenv.Peer(t, "OOR_BIN"))
	check.NoError(t, err)
	dir := t.TempDir()
	config = fmt.Sprintf("debug = %d\n%s", level, config)
	check.NoError(t, os.WriteFile(filepath.Join(dir, "oor.conf"), []byte(config), 0o600))
	// OOR always binds its API to /tmp/oor-ipc, so it gets a /tmp of its own. That
	// may hide the binary, hence the copy. Unaided, it would buffer its log.
	host.Run("cp", path, filepath.Join(dir, "oor"))
	const script = `cd "$1" && mount --no-mtab -t tmpfs tmpfs /tmp && exec stdbuf -oL ./oor -f oor.conf`
	p := host.Start(testenv.Tool(t, "unshare"), "--mount", "sh", "-c", script, "sh", dir)
	p.WaitOutput("started...")
	return p
}

// Site is an OOR xTR with an IPv4 and an IPv6 EID prefix, and one host
// address in each.
type Site struct {
	Name, RLOC      string
	Prefixes, Hosts [2]string
}

// The two sites.
var (
	SiteA = Site{
		Name:     "a",
		RLOC:     "192.0.2.2",
		Prefixes: [2]string{"198.51.100.0/25", "2001:db8:a::/48"},
		Hosts:    [2]string{"198.51.100.1", "2001:db8:a::1"},
	}
	SiteB = Site{
		Name:     "b",
		RLOC:     "192.0.2.3",
		Prefixes: [2]string{"203.0.113.0/25", "2001:db8:b::/48"},
		Hosts:    [2]string{"203.0.113.1", "2001:db8:b::1"},
	}
)

// Options are the settings in which the tests' routers differ.
type Options struct {
	ProxyReply bool
	// ProxyETR sends cache misses to the Map-Server's address.
	ProxyETR bool
	// ProbeSeconds is the RLOC probing interval; zero keeps OOR's default.
	ProbeSeconds int
	// OtherRLOC is the locator of the site's other ETR, which the router lists beside its own.
	OtherRLOC string
	// BehindNAT makes it use an RTR. It then has the IPv4 prefix alone, since it takes only one.
	BehindNAT bool
	// Quiet turns off the log, which would slow it. Start then does not wait for the Map-Notifies.
	Quiet bool
}

func (s Site) prefixes(options Options) []string {
	if options.BehindNAT {
		return s.Prefixes[:1]
	}
	return s.Prefixes[:]
}

func (s Site) config(options Options) string {
	var config strings.Builder
	fmt.Fprintf(&config, "operating-mode = xTR\nencapsulation = LISP\nmap-resolver = {%s}\n", MapServerIP)
	fmt.Fprintf(&config, "map-server {\n address = %s\n key-type = 1\n key = %s\n proxy-reply = %t\n}\n",
		MapServerIP, Key, options.ProxyReply)
	if options.BehindNAT {
		config.WriteString("nat_traversal_support = on\n")
	}
	if options.ProbeSeconds > 0 {
		fmt.Fprintf(&config, "rloc-probing {\n rloc-probe-interval = %d\n", options.ProbeSeconds)
		config.WriteString(" rloc-probe-retries = 1\n rloc-probe-retries-interval = 1\n}\n")
	}
	for i, prefix := range s.prefixes(options) {
		family := [...]string{"ipv4", "ipv6"}[i]
		locator := " address = %s\n priority = 1\n weight = 100\n"
		if options.ProxyETR {
			fmt.Fprintf(&config, "proxy-etr-%s {\n"+locator+"}\n", family, MapServerIP)
		}
		fmt.Fprintf(&config, "database-mapping {\n eid-prefix = %s\n iid = 0\n", prefix)
		fmt.Fprintf(&config, " rloc-address {\n"+locator+"}\n", s.RLOC)
		if options.OtherRLOC != "" {
			fmt.Fprintf(&config, " rloc-address {\n"+locator+" local = false\n}\n", options.OtherRLOC)
		}
		config.WriteString("}\n")
	}
	return config.String()
}

// Router is a running Site.
type Router struct {
	Site
	Host    *netlab.Host
	Process *netlab.Process
}

// Start puts the site on the network and waits for its Map-Notifies.
func (s Site) Start(t testing.TB, network *netlab.Network, options Options) Router {
	t.Helper()
	host := network.Host(s.Name, s.RLOC+"/24")
	host.Forward()
	for _, address := range s.Hosts {
		host.AddAddress("lo", address)
	}
	return s.StartOn(t, host, options)
}

// StartOn is Start on a host that already has the site's addresses.
func (s Site) StartOn(t testing.TB, host *netlab.Host, options Options) Router {
	t.Helper()
	if options.Quiet {
		return Router{s, host, StartLogging(t, host, 0, s.config(options))}
	}
	process := Start(t, host, s.config(options))
	for _, prefix := range s.prefixes(options) {
		process.WaitOutput("confirms correct registration of " + prefix)
	}
	return Router{s, host, process}
}

// WantPings sends five pings in each EID family.
func (r Router) WantPings(t *testing.T, to Router, received int) {
	t.Helper()
	for i, target := range to.Hosts {
		want := netlab.Pings{Sent: 5, Received: received}
		got := r.Host.Ping(target, want.Sent, "-I", r.Hosts[i], "-i", "0.4")
		if got != want {
			t.Errorf("ping %s: got %+v, want %+v", target, got, want)
		}
	}
}

// LispmsConfig configures lispms serve with both sites, each also as a subscriber.
func LispmsConfig() string {
	sites := "sites:\n"
	subscribers := "subscribers:\n"
	for _, s := range []Site{SiteA, SiteB} {
		sites += fmt.Sprintf("  - {name: %s, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}\n",
			s.Name, Key, s.Prefixes[0], s.Prefixes[1])
		subscribers += fmt.Sprintf("  - {name: %s, rlocs: [%s/32]}\n", s.Name, s.RLOC)
	}
	return sites + subscribers
}

// MapServerConfig configures OOR as the Map-Server of both sites.
func MapServerConfig() string {
	config := "operating-mode = MS\ncontrol-iface = eth0\n"
	for _, s := range []Site{SiteA, SiteB} {
		for _, prefix := range s.Prefixes {
			config += fmt.Sprintf("lisp-site {\n eid-prefix = %s\n iid = 0\n key-type = 1\n key = %s\n}\n", prefix, Key)
		}
	}
	return config
}
