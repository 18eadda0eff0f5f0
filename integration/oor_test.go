package integration_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

const (
	oorKey       = "oor-key"
	oorMapServer = "192.0.2.1"
)

// startOOR runs the Open Overlay Router that OOR_BIN names, and waits until it
// has started.
func startOOR(t *testing.T, host *netlab.Host, config string) *netlab.Process {
	t.Helper()
	return startOORLogging(t, host, 1, config)
}

func startOORLogging(t testing.TB, host *netlab.Host, level int, config string) *netlab.Process {
	t.Helper()
	path, err := exec.LookPath(testenv.Peer(t, "OOR_BIN"))
	must(t, err)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "oor.conf"), fmt.Appendf(nil, "debug = %d\n%s", level, config), 0o600))
	// OOR always binds its API to /tmp/oor-ipc, so it gets a /tmp of its own. That
	// may hide the binary, hence the copy. Unaided, it would buffer its log.
	host.Run("cp", path, filepath.Join(dir, "oor"))
	const script = `cd "$1" && mount --no-mtab -t tmpfs tmpfs /tmp && exec stdbuf -oL ./oor -f oor.conf`
	p := host.Start(testenv.Tool(t, "unshare"), "--mount", "sh", "-c", script, "sh", dir)
	p.WaitOutput("started...")
	return p
}

// oorSite is an OOR xTR with an IPv4 and an IPv6 EID prefix, and one host
// address in each.
type oorSite struct {
	name, rloc      string
	prefixes, hosts [2]string
}

var (
	oorSiteA = oorSite{"a", "192.0.2.2", [2]string{"198.51.100.0/25", "2001:db8:a::/48"}, [2]string{"198.51.100.1", "2001:db8:a::1"}}
	oorSiteB = oorSite{"b", "192.0.2.3", [2]string{"203.0.113.0/25", "2001:db8:b::/48"}, [2]string{"203.0.113.1", "2001:db8:b::1"}}
)

type oorOptions struct {
	proxyReply bool
	// proxyETR sends cache misses to the Map-Server's address.
	proxyETR bool
	// probeSeconds is the RLOC probing interval; zero keeps OOR's default.
	probeSeconds int
}

func (s oorSite) config(options oorOptions) string {
	var config strings.Builder
	fmt.Fprintf(&config, "operating-mode = xTR\nencapsulation = LISP\nmap-resolver = {%s}\n", oorMapServer)
	fmt.Fprintf(&config, "map-server {\n address = %s\n key-type = 1\n key = %s\n proxy-reply = %t\n}\n", oorMapServer, oorKey, options.proxyReply)
	if options.probeSeconds > 0 {
		fmt.Fprintf(&config, "rloc-probing {\n rloc-probe-interval = %d\n rloc-probe-retries = 1\n rloc-probe-retries-interval = 1\n}\n", options.probeSeconds)
	}
	for i, family := range []string{"ipv4", "ipv6"} {
		locator := " address = %s\n priority = 1\n weight = 100\n"
		if options.proxyETR {
			fmt.Fprintf(&config, "proxy-etr-%s {\n"+locator+"}\n", family, oorMapServer)
		}
		fmt.Fprintf(&config, "database-mapping {\n eid-prefix = %s\n iid = 0\n rloc-address {\n"+locator+"}\n}\n", s.prefixes[i], s.rloc)
	}
	return config.String()
}

// oorRouter is a running oorSite.
type oorRouter struct {
	oorSite
	host    *netlab.Host
	process *netlab.Process
}

// start puts the site on the network and waits for its Map-Notifies.
func (s oorSite) start(t *testing.T, network *netlab.Network, options oorOptions) oorRouter {
	t.Helper()
	host := network.Host(s.name, s.rloc+"/24")
	host.Forward()
	for _, address := range s.hosts {
		host.AddAddress("lo", address)
	}
	process := startOOR(t, host, s.config(options))
	for _, prefix := range s.prefixes {
		process.WaitOutput("confirms correct registration of " + prefix)
	}
	return oorRouter{s, host, process}
}

// wantPings sends five pings in each EID family.
func (r oorRouter) wantPings(t *testing.T, to oorRouter, received int) {
	t.Helper()
	for i, target := range to.hosts {
		want := netlab.Pings{Sent: 5, Received: received}
		if got := r.host.Ping(target, want.Sent, "-I", r.hosts[i], "-i", "0.4"); got != want {
			t.Errorf("ping %s: got %+v, want %+v", target, got, want)
		}
	}
}

// oorNetwork has a gateway, since OOR sends everything through one.
func oorNetwork(t *testing.T) (network *netlab.Network, mapServer *netlab.Host) {
	t.Helper()
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	network = netlab.New(t).Network("192.0.2.254/24")
	return network, network.Host("server", oorMapServer+"/24")
}

func oorServerConfig() string {
	sites, subscribers := "sites:\n", "subscribers:\n"
	for _, s := range []oorSite{oorSiteA, oorSiteB} {
		sites += fmt.Sprintf("  - {name: %s, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}\n", s.name, oorKey, s.prefixes[0], s.prefixes[1])
		subscribers += fmt.Sprintf("  - {name: %s, rlocs: [%s/32]}\n", s.name, s.rloc)
	}
	return sites + subscribers
}

func serveOORSites(t *testing.T, host *netlab.Host) *daemon {
	t.Helper()
	return machine{host.Command, host.Enter}.serve(t, "", oorServerConfig())
}

func TestOORLosesNoPingWithTheRelayAsProxyETR(t *testing.T) {
	for _, proxyReply := range []bool{true, false} {
		t.Run(fmt.Sprintf("proxy_reply=%t", proxyReply), func(t *testing.T) {
			network, host := oorNetwork(t)
			server := serveOORSites(t, host)
			options := oorOptions{proxyReply: proxyReply, proxyETR: true}
			a, b := oorSiteA.start(t, network, options), oorSiteB.start(t, network, options)
			a.wantPings(t, b, 5)
			// The relay carried the first packets only: the routers have resolved.
			server.kill()
			a.wantPings(t, b, 5)
		})
	}
}

// OOR probes its proxy ETR, every 30 s by default, and stops using one that
// does not answer.
func TestOORKeepsTheRelayAfterProbingIt(t *testing.T) {
	network, host := oorNetwork(t)
	serveOORSites(t, host)
	options := oorOptions{proxyReply: true, proxyETR: true, probeSeconds: 2}
	a, b := oorSiteA.start(t, network, options), oorSiteB.start(t, network, options)
	for _, router := range []oorRouter{a, b} {
		for _, everything := range []string{"0.0.0.0/0", "::/0"} {
			router.process.WaitOutput("Successfully probed RLOC " + oorMapServer + " of cache entry with EID " + everything)
		}
	}
	a.wantPings(t, b, 5)
}

// The request is lost at one ITR, and the next one's answer at the other.
func TestOORLosesTwoPingsWithItsOwnMapServer(t *testing.T) {
	network, host := oorNetwork(t)
	startOOR(t, host, oorMapServerConfig())
	options := oorOptions{proxyReply: true}
	a, b := oorSiteA.start(t, network, options), oorSiteB.start(t, network, options)
	a.wantPings(t, b, 3)
}

func oorMapServerConfig() string {
	config := "operating-mode = MS\ncontrol-iface = eth0\n"
	for _, s := range []oorSite{oorSiteA, oorSiteB} {
		for _, prefix := range s.prefixes {
			config += fmt.Sprintf("lisp-site {\n eid-prefix = %s\n iid = 0\n key-type = 1\n key = %s\n}\n", prefix, oorKey)
		}
	}
	return config
}
