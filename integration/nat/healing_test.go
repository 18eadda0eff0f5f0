package nat_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/outage"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const (
	// atOnce is the limit for a router that has traffic to send, and whileIdle for one that only receives.
	atOnce    = 2 * time.Second
	whileIdle = 20 * time.Second
	// failover is the limit for a change of uplink, or of RTR with the public router's discovery of the new one.
	failover = 6 * time.Second
)

// startFlow returns a stream that has been steady for a while.
func startFlow(t *testing.T, from, to *xtrlab.Router, twoWay bool) *outage.Stream {
	t.Helper()
	stream := outage.Flow{
		Name:   from.Name + " to " + to.Name,
		From:   from.Host,
		Source: from.Hosts[0],
		Target: to.Hosts[0],
		Sites:  map[string]*netlab.Host{to.Name: to.Host},
		TwoWay: twoWay,
	}.Start(t, to.Name)
	stream.WaitSteady()
	stream.Mark()
	return stream
}

func TestAnIdleRouterFollowsANewAddress(t *testing.T) {
	l := newLab(t)
	a, b := l.pair()
	stream := startFlow(t, b, a, false)
	l.nat.Renumber(otherNATIP + "/24")
	stream.WantAtMost(whileIdle)
	a.WaitMetric(xtrlab.Packets("rtr"), 0)
	waitStatus(a, natStatus{State: "rtr", PublicAddress: otherNATIP, RTR: xtrlab.ProviderIP})
}

func TestAnIdleRouterHealsAFlushWithItsKeepAlive(t *testing.T) {
	l := newLab(t)
	a, b := l.pair("nat_keepalive: 2s")
	stream := startFlow(t, b, a, false)
	l.nat.Flush()
	stream.WantAtMost(3 * time.Second)
}

func TestARouterThatSendsHealsAtOnce(t *testing.T) {
	l := newLab(t)
	a, b := l.pair("nat_keepalive: 1m")
	stream := startFlow(t, a, b, true)
	for _, fault := range []func(){
		l.nat.Flush,
		func() { l.nat.Renumber(otherNATIP + "/24") },
		func() {
			a.Host.IP("address del %s/24 dev eth0", privateIP)
			a.Host.AddAddress("eth0", "10.0.0.3/24")
			a.Host.IP("route replace default via 10.0.0.1")
		},
	} {
		fault()
		stream.Mark()
		stream.WantAtMost(atOnce)
	}
}

// The host keeps its best route through the first NAT, and cannot see that this leads nowhere.
func TestASecondUplinkBehindAnotherNATTakesOver(t *testing.T) {
	l := newLab(t)
	a := l.behind(l.nat, privateIP, xtrlab.SiteA, "rloc: [eth0, eth1]")
	l.Core.NAT("other", otherNATIP+"/24").Attach(a.Host, "10.0.1.2")
	a.Up()
	stream := startFlow(t, a, l.Router(xtrlab.SiteB, xtrlab.Assisted).Up(), true)
	a.Signal(syscall.SIGUSR2)
	a.WaitFor("msg=upgraded")
	stream.WantAtMost(0)

	l.nat.IP("link set eth0 down")
	stream.Mark()
	stream.WantAtMost(failover)
	waitStatus(a, natStatus{State: "rtr", PublicAddress: otherNATIP, RTR: xtrlab.ProviderIP})
}

// With a keep-alive of a minute and nothing to send, the router cannot be what mends the binding.
func TestTheBindingSurvivesUpgradesAndARestart(t *testing.T) {
	l := newLab(t)
	a, b := l.pair("nat_keepalive: 1m")
	stream := startFlow(t, b, a, false)
	l.Server.Signal(syscall.SIGUSR2)
	l.Server.WaitFor("msg=upgraded")
	stream.WantAtMost(0)

	l.Server.CrashAndRestart()
	stream.Mark()
	stream.WantAtMost(atOnce)

	stream.Mark()
	a.Signal(syscall.SIGUSR2)
	a.WaitFor("msg=upgraded")
	a.Change("nat_keepalive: 50s")
	a.WaitFor("configuration reloaded")
	stream.WantAtMost(0)
	wantAllPings(t, endOf(a), endOf(b))
}

func TestTrafficMovesWhenTheNodeWithTheBindingDies(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	first := c.AddNode(sites + enabled)
	second := c.AddNode(sites + enabled)
	c.WaitInStep()
	l := withNAT(&xtrlab.Lab{T: t, Lab: c.Lab, Core: c.Core})
	server := func(n *clusterlab.Node) string {
		return "{address: " + n.IP + ", secret: " + oor.Key + ", proxy_reply: true}"
	}
	a := l.behind(l.nat, privateIP, xtrlab.SiteA, "map_servers: ["+server(first)+", "+server(second)+"]").Up()
	waitStatus(a, natStatus{State: "rtr", PublicAddress: natIP, RTR: first.IP})

	// The public router knows only the node that does not hold the binding.
	siteB := xtrlab.SiteB
	siteB.RLOCs[0] = xtrlab.SpareRLOCB
	b := l.Router(siteB, xtrlab.Assisted, "map_servers: ["+server(second)+"]", "map_resolvers: ["+second.IP+"]").Up()
	for _, n := range c.Nodes {
		n.WaitMetric("lispms_mappings", 4)
	}
	wantAllPings(t, endOf(b), endOf(a))

	stream := startFlow(t, a, b, true)
	first.Kill()
	stream.WantAtMost(failover)
	waitStatus(a, natStatus{State: "rtr", PublicAddress: natIP, RTR: second.IP})
	a.WaitMetric("lispms_xtr_rtr_changes_total", 1)
}
