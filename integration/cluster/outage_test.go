package cluster_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestClusterLeavesAnEtcdMemberWithoutQuorum(t *testing.T) {
	t.Parallel()
	c := clusterlab.Start(t, 3, rig.LeafB())
	itr, etr := c.Nodes[0].Router(2), c.Nodes[0].Router(3)
	for i, e := range c.Etcds[:2] {
		e.Isolate()
		// No node has noticed yet, and a write must wait until it has.
		for _, n := range c.Nodes {
			n.Root().NewToken(fmt.Sprintf("%s-%d-early", n.Name, i), "read-only")
		}
		eid := []string{"203.0.113.1/32", "203.0.113.2/32"}[i]
		etr.Announce(eid)
		c.AllResolve(itr, eid, rawlisp.Mapping(eid, etr.IP))
		c.WaitInStep()
		for _, n := range c.Nodes {
			for turn := range 3 { // once for each member, if requests went round
				n.Root().NewToken(fmt.Sprintf("%s-%d-%d", n.Name, i, turn), "read-only")
			}
		}
		e.Host.Unblock()
		c.StartEtcd()
	}
}

func TestRestoredEtcdChangesNoAnswer(t *testing.T) {
	const moved, withdrawn, added = "203.0.113.0/26", "203.0.113.64/26", "203.0.113.128/26"
	c, n1, n2, n3 := clusterlab.New(t, rig.LeafB())
	itr, etr := n2.Router(2), n1.Router(3)
	etr.Announce(moved, withdrawn)
	c.AllResolve(itr, withdrawn, rawlisp.Mapping(withdrawn, etr.IP))
	snapshot := c.SnapshotEtcd()
	etr.Register(rig.Registration(rawlisp.Mapping(moved, clusterlab.IP(5)), rawlisp.Mapping(withdrawn, etr.IP).WithTTL(0)))
	etr.Announce(added)
	c.AllResolve(itr, added, rawlisp.Mapping(added, etr.IP))

	// The node that heard them is gone, and one of the others knows them only from its disk.
	n1.Kill()
	n3.Kill()
	c.RestoreEtcd(snapshot)
	c.StartEtcd()
	n3.Start(t)
	wantUnchanged := func(nodes ...*clusterlab.Node) {
		t.Helper()
		for _, n := range nodes {
			c.Until(n.Name+" to be ready", func() bool { return n.Readiness() == 200 })
			table := tableOf(n)
			if len(table) != 2 || table[added].EID != added || table[moved].Locators[0].RLOC != clusterlab.IP(5) {
				t.Errorf("%s has %+v", n.Name, table)
			}
		}
	}
	// A new node has only etcd to go by.
	n4 := c.AddNode(rig.LeafB())
	n2.WaitSees(n1, "down")
	n3.WaitSees(n1, "down")
	wantUnchanged(n4, n2, n3)

	// So has the node that heard them, once it has lost its disk.
	c.RestoreEtcd(snapshot)
	n1.LoseDisk()
	n1.Start(t)
	c.StartEtcd()
	wantUnchanged(n1)
	c.WaitInStep()
	wantUnchanged(c.Nodes...)
}

func TestMarksRiseThoughTheClockWentBack(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	c.EtcdPut("marks/n1", []byte("9000000000000000000")) // a time in 2255
	c.AddNode("")
	c.Until("the next mark", func() bool {
		return strings.Contains(c.Etcdctl("get", "/lispms/marks/n1"), "9000000000000000001")
	})
}

func TestNodeLearnsWhatADeadNodeHeardWhileItWasAway(t *testing.T) {
	const withdrawn, added = "203.0.113.64/26", "203.0.113.128/26"
	c, n1, n2, n3 := clusterlab.New(t, rig.LeafB())
	itr, etr := n2.Router(2), n1.Router(3)
	etr.Announce(withdrawn)
	c.AllResolve(itr, withdrawn, rawlisp.Mapping(withdrawn, etr.IP))
	n3.StopCleanly()
	etr.Register(rig.Registration(rawlisp.Mapping(withdrawn, etr.IP).WithTTL(0)))
	etr.Announce(added)
	c.AllResolve(itr, added, rawlisp.Mapping(added, etr.IP), n2)
	n1.StopCleanly()
	n3.Start(t)
	c.WaitInStep(n3)
	table := tableOf(n3)
	if len(table) != 1 || table[added].EID != added {
		t.Errorf("it has %+v", table)
	}
}

func TestSiteStopsAnsweringThoughTheNodeThatHeardItIsDead(t *testing.T) {
	c, n1, n2, n3 := clusterlab.New(t, "")
	etr := n1.Router(3)
	for name, prefix := range map[string]string{
		"deleted": "10.1.0.0/16", "disabled": "10.2.0.0/16", "moved": "10.3.0.0/16", "kept": "10.4.0.0/16",
	} {
		n1.Root().Want(201, "PUT", "/sites/"+name, siteJSON(prefix))
		etr.Announce(prefix)
	}
	n2.WaitMetric("lispms_mappings", 4)
	n3.WaitMetric("lispms_mappings", 4)
	n1.StopCleanly()
	n3.StopCleanly()
	n2.Root().Want(204, "DELETE", "/sites/deleted", "")
	n2.Root().Want(200, "PUT", "/sites/disabled", `{"disabled": true, `+siteJSON("10.2.0.0/16")[1:])
	n2.Root().Want(200, "PUT", "/sites/moved", siteJSON("10.9.0.0/16"))
	n3.Start(t)
	n4 := c.AddNode("")
	c.WaitInStep(n2, n3, n4)
	for _, n := range []*clusterlab.Node{n2, n3, n4} {
		table := tableOf(n)
		if len(table) != 1 || table["10.4.0.0/16"].EID == "" {
			t.Errorf("%s has %+v", n.Name, table)
		}
	}
}

func TestRegistrationReturnsWhenANodesFileAllowsItAgain(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB())
	itr, etr := n2.Router(2), n1.Router(3)
	etr.Announce(steadyPrefix)
	c.AllResolve(itr, steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP))
	n2.Reload(n2.Clustered(rig.LeafB("disabled: true")), "ok")
	n2.WaitMetric("lispms_mappings", 0)
	n2.Reload(n2.Clustered(rig.LeafB()), "ok")
	c.AllResolve(itr, steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP))
}

// A write to the refilled etcd would take the generation of a change that only a slower node has, and replace it.
func TestWritesWaitAfterARefillHoweverLongThatTook(t *testing.T) {
	const restorePause = 8 * time.Second
	const mapping = `{"locators": [{"rloc": "192.0.2.4"}]}`
	c, n1, n2, n3 := clusterlab.New(t, rig.LeafB())
	n1.Root().Want(201, "PUT", "/mappings/10.0.0.1/32", mapping)
	n2.Kill()
	n3.Kill()

	// The lock for seeding holds the refill up, as a slow etcd would.
	n1.Signal(syscall.SIGSTOP)
	c.Etcdctl("del", "/lispms/", "--prefix")
	c.Etcdctl("put", "/lispms/seeder", "n2")
	c.Etcdctl("put", "/lispms/seeding", "n2")
	n1.Signal(syscall.SIGCONT)
	time.Sleep(restorePause / 2)
	released := time.Now()
	c.Etcdctl("del", "/lispms/seed", "--prefix")
	c.Until("n1 to be in step again", func() bool {
		return n1.Metric("lispms_cluster_synchronisations_total") > 1 && n1.Cluster().Connected
	})

	n1.Root().Want(201, "PUT", "/mappings/10.0.0.2/32", mapping)
	waited := time.Since(released)
	if waited < restorePause {
		t.Errorf("the other nodes had only %s to put their objects back", waited)
	}
}
