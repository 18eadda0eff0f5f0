package cluster_test

import (
	"maps"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// retractionGrace is how long after a refresh a withdrawal at another node is taken for a move.
const retractionGrace = 2 * time.Second

func TestClusterRefreshWritesNothingToEtcd(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB("replay_protection: strict"))
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Announce(steadyPrefix)
	clusterlab.Via(etr, n2).Announce(steadyPrefix)
	var before map[string]int
	c.Until("both registrations in etcd", func() bool { before, _ = c.EtcdKeys("registrations/"); return len(before) == 2 })
	for range 5 {
		etr.Announce(steadyPrefix)
		clusterlab.Via(etr, n2).Announce(steadyPrefix)
	}
	// A node writes in order, so these come after whatever a refresh wrote.
	for eid, n := range map[string]*clusterlab.Node{"203.0.113.1/32": n1, "203.0.113.2/32": n2} {
		clusterlab.Via(etr, n).Announce(eid)
		c.AllResolve(itr, eid, rawlisp.Mapping(eid, etr.IP))
	}
	after, _ := c.EtcdKeys("registrations/")
	if maps.DeleteFunc(after, func(key string, _ int) bool { return before[key] == 0 }); !maps.Equal(before, after) {
		t.Errorf("the keys had the revisions %v and have %v", before, after)
	}
}

func TestClusterFollowsAnETRFromNodeToNode(t *testing.T) {
	const eid = "203.0.113.0/24"
	c, n1, n2, n3 := clusterlab.New(t, rig.LeafB())
	itr, etr := n1.Router(2), n1.Router(3)
	first, second := rawlisp.Mapping(eid, etr.IP).WithVersion(1), rawlisp.Mapping(eid, etr.IP, clusterlab.IP(5)).WithVersion(2)
	etr.Register(rig.Registration(first))
	clusterlab.Via(etr, n2).Register(rig.Registration(first))
	c.AllResolve(itr, eid, first)
	clusterlab.Via(etr, n3).Register(rig.Registration(second))
	c.AllResolve(itr, eid, second)
	etr.Refused(rig.Registration(first).Bytes(), "stale_version")
	c.Until("the old registrations to go", func() bool { return len(sameTables(c)[eid].ETRs) == 1 })

	time.Sleep(retractionGrace + time.Second)
	etr.Register(rig.Registration(second.WithTTL(0)))
	c.AllResolve(itr, "203.0.113.7", rawlisp.Negative(eid, 1))
	c.Until("etcd to be clean", func() bool {
		registrations, _ := c.EtcdKeys("registrations/")
		withdrawals, _ := c.EtcdKeys("withdrawals/")
		return len(registrations)+len(withdrawals) == 0
	})
	udptest.WantNothing(etr.Control)
}

func TestClusterMergesAndDisplacesAcrossNodes(t *testing.T) {
	const shared, roaming = "203.0.113.1/32", "203.0.113.2/32"
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB())
	itr, a, b := n1.Router(2), n1.Router(3), n2.Router(4)
	a.Offer(rig.Registration(rawlisp.Mapping(shared, a.IP)).From(1).With(rawlisp.MergeBit))
	c.AllResolve(itr, shared, rawlisp.Mapping(shared, a.IP))
	b.Offer(rig.Registration(rawlisp.Mapping(shared, b.IP)).From(2).With(rawlisp.MergeBit))
	a.Told(rawlisp.Mapping(shared, a.IP, b.IP))
	c.AllResolve(itr, shared, rawlisp.Mapping(shared, a.IP, b.IP))
	a.Offer(rig.Registration(rawlisp.Mapping(shared, a.IP).WithTTL(0)).From(1).With(rawlisp.MergeBit))
	b.Told(rawlisp.Mapping(shared, b.IP))
	c.AllResolve(itr, shared, rawlisp.Mapping(shared, b.IP))

	a.Announce(roaming)
	c.AllResolve(itr, roaming, rawlisp.Mapping(roaming, a.IP))
	b.Announce(roaming)
	a.Told(rawlisp.Mapping(roaming, b.IP))
	c.AllResolve(itr, roaming, rawlisp.Mapping(roaming, b.IP))
	sameTables(c)
	udptest.WantNothing(b.Control)
}

func TestClusterTellsTheCoveringETROfAHostAtAnotherNode(t *testing.T) {
	const home, host = "203.0.113.0/24", "203.0.113.7/32"
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB())
	itr, a, b := n1.Router(2), n1.Router(3), n2.Router(4)
	a.Announce(home)
	c.AllResolve(itr, home, rawlisp.Mapping(home, a.IP))
	away := rawlisp.Mapping(host, b.IP)
	b.Announce(host)
	a.Told(away)
	a.Announce(home)
	a.Told(away)
	b.Register(rig.Registration(away.WithTTL(0)))
	a.Told(rawlisp.Record{EID: host})
	c.AllResolve(itr, home, rawlisp.Mapping(home, a.IP))
	udptest.WantNothing(a.Control, b.Control)
}

func TestClusterTakesAWithdrawalOfWhatADeadNodeHeard(t *testing.T) {
	const eid = "203.0.113.0/24"
	c, n1, n2, n3 := clusterlab.New(t, rig.LeafB())
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Announce(eid)
	c.AllResolve(itr, eid, rawlisp.Mapping(eid, etr.IP))
	n1.StopCleanly()
	n2.WaitSees(n1, "down")
	n3.WaitSees(n1, "down")
	time.Sleep(retractionGrace + time.Second)
	clusterlab.Via(etr, n2).Announce(eid)
	clusterlab.Via(etr, n2).Register(rig.Registration(rawlisp.Mapping(eid, etr.IP).WithTTL(0)))
	c.AllResolve(itr, "203.0.113.7", rawlisp.Negative(eid, 1), n2, n3)

	// To the node that returns this is a mere refresh, and yet all must have it.
	n1.Start(t)
	etr.Announce(eid)
	c.Until("all to have it again", func() bool { return len(sameTables(c)) == 1 })
}

// This test starts its clock before it goes parallel, so that the others run meanwhile.
func TestClusterKeepsADeadNodesRegistrationsForTheirLifetime(t *testing.T) {
	if testing.Short() {
		t.Skip("waits more than a minute")
	}
	const brief, lasting = "203.0.113.1/32", "203.0.113.2/32"
	c := clusterlab.Start(t, 1, rig.LeafB())
	n1, n2, n3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping(brief, etr.IP).WithTTL(1), rawlisp.Mapping(lasting, etr.IP).WithTTL(60)).With(rawlisp.UseTTLBit))
	clusterlab.Via(etr, n3).Register(rig.Registration(rawlisp.Mapping("203.0.113.3/32", etr.IP).WithTTL(1)).With(rawlisp.UseTTLBit))
	n2.WaitMetric("lispms_mappings", 3)
	n1.Kill()
	n3.Kill()
	killed, firstLoss := time.Now(), make(chan time.Duration, 1)
	go func() {
		for t.Context().Err() == nil && n2.Metric("lispms_mappings") == 3 && time.Since(killed) < 2*time.Minute {
			time.Sleep(500 * time.Millisecond)
		}
		firstLoss <- time.Since(killed)
	}()
	t.Parallel()

	if after := <-firstLoss; after < time.Minute || after >= 2*time.Minute {
		t.Errorf("the first registration went after %v", after)
	}
	c.Until("etcd to have only the lasting one", func() bool {
		keys, _ := c.EtcdKeys("registrations/")
		return len(keys) == 1 && keys["registrations/n1/"+lasting] != 0
	})
	n2.CrashAndRestart()
	c.WaitInStep(n2)
	n2.WaitMetric("lispms_mappings", 1)
	// It is restored, and the node that heard it cannot confirm it.
	c.AllResolve(itr, lasting, rawlisp.Mapping(lasting, etr.IP).WithTTL(1), n2)
}

func TestClusterSumsUsage(t *testing.T) {
	c, n1, _, _ := clusterlab.New(t, rig.LeafB()+rig.LeafA("customer: acme")+"\ncustomers: [{name: acme}]\n")
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Announce(steadyPrefix)
	c.AllResolve(itr, steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP))
	packets := func(n *clusterlab.Node, query string) (sum int) {
		for _, row := range apitest.List[apitypes.Usage](n.Root(), "/usage?"+query) {
			sum += int(row.Packets)
		}
		return sum
	}
	for i, n := range c.Nodes {
		for range i + 1 {
			clusterlab.Via(itr, n).Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
			clusterlab.Via(etr, n).Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
		}
		c.Until("the node's own count", func() bool { return packets(n, "this_node=true") == i+1 })
	}
	for _, n := range c.Nodes {
		c.Until("the sum", func() bool { return packets(n, "subscriber=leaf-a") == 6 })
		c.Until("the customer's sum", func() bool { return packets(n, "customer=acme") == 6 })
	}
	n1.CrashAndRestart()
	c.WaitInStep()
	if own, all := packets(n1, "this_node=true"), packets(n1, "limit=1"); own != 1 || all != 6 {
		t.Errorf("after a restart the node has %d of %d packets, want 1 of 6", own, all)
	}
}

func TestXTRMovesToAnotherNodeWhenItsRelayDies(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, xtrlab.ProviderConfig)
	l := &xtrlab.Lab{T: t, Lab: c.Lab, Core: c.Core}
	join := func(site xtrlab.Site, rloc string) *xtrlab.Router {
		site.RLOCs[0] = rloc
		return l.Router(site, "map_servers: [{address: "+n1.IP+", secret: "+oor.Key+", proxy_reply: true}]", "map_resolvers: ["+n1.IP+"]",
			"assisted_forwarding: {enabled: true, ms_rloc: ["+n1.IP+", "+n2.IP+"]}").Up()
	}
	a, b := join(xtrlab.SiteA, clusterlab.IP(12)), join(xtrlab.SiteB, clusterlab.IP(13))
	n2.WaitMetric("lispms_mappings", 4)
	n1.Kill()
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB)
	a.Learns(xtrlab.PrefixB, "relay")
	b.Learns(xtrlab.PrefixA, "relay")
	if len(a.SentTo(n1.IP, rawlisp.DataPort)) == 0 || n2.Metric(xtrlab.RelayedPackets) == 0 {
		t.Error("the packets did not go first to n1 and then to n2")
	}
}

func TestClusterAnswersAndRelaysWhatOneNodeHeard(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, rig.LeafA())
	n1.Root().Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	n2.WaitFor(200, "/sites/leaf-b")
	itr, etr := n1.Router(2), n2.Router(3)
	etr.Announce("203.0.113.0/24")
	c.AllResolve(itr, "203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
	for _, n := range c.Nodes {
		clusterlab.Via(itr, n).Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		clusterlab.Via(etr, n).Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
}
