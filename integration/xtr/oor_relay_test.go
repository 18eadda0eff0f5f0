package xtr_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// oorNetwork has a gateway, since OOR sends everything through one.
func oorNetwork(t *testing.T) (network *netlab.Network, mapServer *netlab.Host) {
	t.Helper()
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	network = netlab.New(t).Network("192.0.2.254/24")
	return network, network.Host("server", oor.MapServerIP+"/24")
}

func serveOORSites(t *testing.T, host *netlab.Host) *program.Daemon {
	t.Helper()
	return program.Machine{Command: host.Command, Enter: host.Enter}.Serve(t, "", oor.LispmsConfig())
}

func TestOORLosesNoPingWithTheRelayAsProxyETR(t *testing.T) {
	for _, proxyReply := range []bool{true, false} {
		t.Run(fmt.Sprintf("proxy_reply=%t", proxyReply), func(t *testing.T) {
			network, host := oorNetwork(t)
			server := serveOORSites(t, host)
			options := oor.Options{ProxyReply: proxyReply, ProxyETR: true}
			a, b := oor.SiteA.Start(t, network, options), oor.SiteB.Start(t, network, options)
			a.WantPings(t, b, 5)
			// The relay carried the first packets only: the routers have resolved.
			server.Kill()
			a.WantPings(t, b, 5)
		})
	}
}

// OOR probes its proxy ETR, every 30 s by default, and stops using one that
// does not answer.
func TestOORKeepsTheRelayAfterProbingIt(t *testing.T) {
	network, host := oorNetwork(t)
	serveOORSites(t, host)
	options := oor.Options{ProxyReply: true, ProxyETR: true, ProbeSeconds: 2}
	a, b := oor.SiteA.Start(t, network, options), oor.SiteB.Start(t, network, options)
	for _, router := range []oor.Router{a, b} {
		for _, everything := range []string{"0.0.0.0/0", "::/0"} {
			router.Process.WaitOutput("Successfully probed RLOC " + oor.MapServerIP + " of cache entry with EID " + everything)
		}
	}
	a.WantPings(t, b, 5)
}

// The request is lost at one ITR, and the next one's answer at the other.
func TestOORLosesTwoPingsWithItsOwnMapServer(t *testing.T) {
	network, host := oorNetwork(t)
	oor.Start(t, host, oor.MapServerConfig())
	options := oor.Options{ProxyReply: true}
	a, b := oor.SiteA.Start(t, network, options), oor.SiteB.Start(t, network, options)
	a.WantPings(t, b, 3)
}
