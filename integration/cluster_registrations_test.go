package integration_test

import (
	"maps"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/api"
)

// retractionGrace is how long after a refresh a withdrawal at another node is taken for a move.
const retractionGrace = 2 * time.Second

func TestClusterRefreshWritesNothingToEtcd(t *testing.T) {
	c, n1, n2, _ := newCluster(t, leafB("replay_protection: strict"))
	itr, etr := n1.router(2), n1.router(3)
	etr.announce(steadyPrefix)
	etr.via(n2).announce(steadyPrefix)
	var before map[string]int
	c.until("both registrations in etcd", func() bool { before, _ = c.etcdKeys("registrations/"); return len(before) == 2 })
	for range 5 {
		etr.announce(steadyPrefix)
		etr.via(n2).announce(steadyPrefix)
	}
	// A node writes in order, so these come after whatever a refresh wrote.
	for eid, n := range map[string]*clusterNode{"203.0.113.1/32": n1, "203.0.113.2/32": n2} {
		etr.via(n).announce(eid)
		c.allResolve(itr, eid, mapping(eid, etr.ip))
	}
	after, _ := c.etcdKeys("registrations/")
	if maps.DeleteFunc(after, func(key string, _ int) bool { return before[key] == 0 }); !maps.Equal(before, after) {
		t.Errorf("the keys had the revisions %v and have %v", before, after)
	}
}

func TestClusterFollowsAnETRFromNodeToNode(t *testing.T) {
	const eid = "203.0.113.0/24"
	c, n1, n2, n3 := newCluster(t, leafB())
	itr, etr := n1.router(2), n1.router(3)
	first, second := mapping(eid, etr.ip).withVersion(1), mapping(eid, etr.ip, labIP(5)).withVersion(2)
	etr.register(registration(first))
	etr.via(n2).register(registration(first))
	c.allResolve(itr, eid, first)
	etr.via(n3).register(registration(second))
	c.allResolve(itr, eid, second)
	etr.refused(registration(first).bytes(), "stale_version")
	c.until("the old registrations to go", func() bool { return len(c.sameTables()[eid].ETRs) == 1 })

	time.Sleep(retractionGrace + time.Second)
	etr.register(registration(second.withTTL(0)))
	c.allResolve(itr, "203.0.113.7", negative(eid, 1))
	c.until("etcd to be clean", func() bool {
		registrations, _ := c.etcdKeys("registrations/")
		withdrawals, _ := c.etcdKeys("withdrawals/")
		return len(registrations)+len(withdrawals) == 0
	})
	wantNothing(etr.control)
}

func TestClusterMergesAndDisplacesAcrossNodes(t *testing.T) {
	const shared, roaming = "203.0.113.1/32", "203.0.113.2/32"
	c, n1, n2, _ := newCluster(t, leafB())
	itr, a, b := n1.router(2), n1.router(3), n2.router(4)
	a.offer(registration(mapping(shared, a.ip)).from(1).with(mergeBit))
	b.offer(registration(mapping(shared, b.ip)).from(2).with(mergeBit))
	c.allResolve(itr, shared, mapping(shared, a.ip, b.ip))
	a.offer(registration(mapping(shared, a.ip).withTTL(0)).from(1).with(mergeBit))
	c.allResolve(itr, shared, mapping(shared, b.ip))

	a.announce(roaming)
	c.allResolve(itr, roaming, mapping(roaming, a.ip))
	b.announce(roaming)
	notify := parseNotify(t, a.control.receiveFrom(a.resolver), keyB)
	wantRecords(t, proxied(notify.records), mapping(roaming, b.ip))
	notify.kind = typeNotifyAck
	a.control.send(a.resolver, notify.bytes())
	c.allResolve(itr, roaming, mapping(roaming, b.ip))
	c.sameTables()
	wantNothing(b.control)
}

func TestClusterTakesAWithdrawalOfWhatADeadNodeHeard(t *testing.T) {
	const eid = "203.0.113.0/24"
	c, n1, n2, n3 := newCluster(t, leafB())
	itr, etr := n1.router(2), n1.router(3)
	etr.announce(eid)
	c.allResolve(itr, eid, mapping(eid, etr.ip))
	n1.stopCleanly()
	n2.waitSees(n1, "down")
	n3.waitSees(n1, "down")
	time.Sleep(retractionGrace + time.Second)
	etr.via(n2).announce(eid)
	etr.via(n2).register(registration(mapping(eid, etr.ip).withTTL(0)))
	c.allResolve(itr, "203.0.113.7", negative(eid, 1), n2, n3)

	// To the node that returns this is a mere refresh, and yet all must have it.
	n1.start(t)
	etr.announce(eid)
	c.until("all to have it again", func() bool { return len(c.sameTables()) == 1 })
}

// This test starts its clock before it goes parallel, so that the others run meanwhile.
func TestClusterKeepsADeadNodesRegistrationsForTheirLifetime(t *testing.T) {
	if testing.Short() {
		t.Skip("waits more than a minute")
	}
	const brief, lasting = "203.0.113.1/32", "203.0.113.2/32"
	c := startCluster(t, 1, leafB())
	n1, n2, n3 := c.nodes[0], c.nodes[1], c.nodes[2]
	itr, etr := n1.router(2), n1.router(3)
	etr.register(registration(mapping(brief, etr.ip).withTTL(1), mapping(lasting, etr.ip).withTTL(60)).with(useTTLBit))
	etr.via(n3).register(registration(mapping("203.0.113.3/32", etr.ip).withTTL(1)).with(useTTLBit))
	n2.waitMetric("lispms_mappings", 3)
	n1.kill()
	n3.kill()
	killed, firstLoss := time.Now(), make(chan time.Duration, 1)
	go func() {
		for t.Context().Err() == nil && n2.metric("lispms_mappings") == 3 && time.Since(killed) < 2*time.Minute {
			time.Sleep(500 * time.Millisecond)
		}
		firstLoss <- time.Since(killed)
	}()
	t.Parallel()

	if after := <-firstLoss; after < time.Minute || after >= 2*time.Minute {
		t.Errorf("the first registration went after %v", after)
	}
	c.until("etcd to have only the lasting one", func() bool {
		keys, _ := c.etcdKeys("registrations/")
		return len(keys) == 1 && keys["registrations/n1/"+lasting] != 0
	})
	n2.crashAndRestart()
	c.waitInStep(n2)
	n2.waitMetric("lispms_mappings", 1)
	c.allResolve(itr, lasting, mapping(lasting, etr.ip).withTTL(60), n2)
}

func TestClusterSumsUsage(t *testing.T) {
	c, n1, _, _ := newCluster(t, leafB()+leafA())
	itr, etr := n1.router(2), n1.router(3)
	etr.announce(steadyPrefix)
	c.allResolve(itr, steadyPrefix, mapping(steadyPrefix, etr.ip))
	packets := func(n *clusterNode, query string) (sum int) {
		for _, row := range apiList[api.Usage](n.root(), "/usage?"+query) {
			sum += int(row.Packets)
		}
		return sum
	}
	for i, n := range c.nodes {
		for range i + 1 {
			itr.via(n).tunnel(stockHeader, firstPacket)
			etr.via(n).delivered(relayedIPv4, firstPacket)
		}
		c.until("the node's own count", func() bool { return packets(n, "this_node=true") == i+1 })
	}
	for _, n := range c.nodes {
		c.until("the sum", func() bool { return packets(n, "subscriber=leaf-a") == 6 })
	}
	n1.crashAndRestart()
	c.waitInStep()
	if own, all := packets(n1, "this_node=true"), packets(n1, "limit=1"); own != 1 || all != 6 {
		t.Errorf("after a restart the node has %d of %d packets, want 1 of 6", own, all)
	}
}

func TestXTRMovesToAnotherNodeWhenItsRelayDies(t *testing.T) {
	c, n1, n2, _ := newCluster(t, providerConfig)
	l := &tunnelLab{t: t, lab: c.lab, core: c.core}
	join := func(site eidSite, rloc string) *tunnelRouter {
		site.rlocs[0] = rloc
		return l.router(site, "map_servers: [{address: "+n1.ip+", secret: "+oorKey+", proxy_reply: true}]", "map_resolvers: ["+n1.ip+"]",
			"assisted_forwarding: {enabled: true, ms_rloc: ["+n1.ip+", "+n2.ip+"]}").up()
	}
	a, b := join(siteA, labIP(12)), join(siteB, labIP(13))
	n2.waitMetric("lispms_mappings", 4)
	n1.kill()
	pingUntilAnswered(t, a.host, hostB)
	a.learns(prefixB, "relay")
	b.learns(prefixA, "relay")
	if len(a.sentTo(n1.ip, dataPort)) == 0 || n2.metric(relayedPackets) == 0 {
		t.Error("the packets did not go first to n1 and then to n2")
	}
}
