package cluster_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	// steadyPrefix is asked for, and relayed to, all the time.
	steadyPrefix = "203.0.113.0/24"
	trafficPace  = 40 * time.Millisecond
	// trafficRounds bounds each stream.
	trafficRounds = 5000
)

var trafficConfig = rig.LeafA() + rig.SiteWith(rig.TenSlashEight+", {eid: "+steadyPrefix+"}")

// clusterTraffic sends each node Map-Registers, API writes, Map-Requests and data.
type clusterTraffic struct {
	*clusterlab.Lab
	stopped atomic.Bool
	streams sync.WaitGroup
	// victim is the node that need not answer.
	victim atomic.Pointer[clusterlab.Node]

	mu sync.Mutex
	// promised holds the locator of each acknowledged prefix, or "" if it was removed.
	promised map[string]string
	served   map[string]int
}

func startClusterTraffic(t *testing.T, etcds int) *clusterTraffic {
	t.Parallel()
	c := clusterlab.Start(t, etcds, trafficConfig)
	tr := &clusterTraffic{Lab: c, promised: map[string]string{}, served: map[string]int{}}
	itr, etr := c.Nodes[1].Router(2), c.Nodes[0].Router(3)
	etr.Announce(steadyPrefix)
	c.AllResolve(itr, steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP))
	for i, n := range c.Nodes {
		from, root := udptest.Listen(t, c.Routers, rawlisp.At(clusterlab.IP(4), 0)), n.Root()
		tr.stream(func(round int) { tr.register(n, from, tr.change(i, round)) })
		tr.stream(func(round int) { tr.write(n, root, tr.change(100+i, round)) })
	}
	asking := []*rig.Router{clusterlab.Via(itr, c.Nodes[0]), clusterlab.Via(itr, c.Nodes[1]), clusterlab.Via(itr, c.Nodes[2])}
	tr.stream(func(round int) { tr.askAndRelay(c.Nodes[round%3], asking[round%3], etr, round) })
	t.Cleanup(tr.stop)
	tr.flows("register", "write", "request", "relay")
	return tr
}

func (tr *clusterTraffic) stream(step func(round int)) {
	tr.streams.Go(func() {
		for round := 0; round < trafficRounds && !tr.stopped.Load() && !tr.T.Failed(); round++ {
			step(round)
			time.Sleep(trafficPace)
		}
	})
}

func (tr *clusterTraffic) stop() {
	tr.stopped.Store(true)
	tr.streams.Wait()
}

type prefixChange struct{ eid, locator string }

// change makes two prefixes, moves the first and removes the second, and so on. Its outcome is open until it is acknowledged.
func (tr *clusterTraffic) change(stream, round int) prefixChange {
	host := round/4*2 + round%2
	c := prefixChange{fmt.Sprintf("10.%d.%d.%d/32", stream, host/256, host%256), [4]string{clusterlab.IP(4), clusterlab.IP(4), clusterlab.IP(5), ""}[round%4]}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	delete(tr.promised, c.eid)
	return c
}

func (tr *clusterTraffic) count(n *clusterlab.Node, kind string, kept ...prefixChange) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.served[n.Name+kind]++
	for _, c := range kept {
		tr.promised[c.eid] = c.locator
	}
}

// expect waits for a datagram that holds some bytes. Only the victim may fail to send it.
func (tr *clusterTraffic) expect(n *clusterlab.Node, kind string, s *udptest.Socket, send func(), part []byte, kept ...prefixChange) {
	excused := tr.victim.Load() == n
	send()
	for deadline := time.Now().Add(check.Patience); time.Now().Before(deadline); {
		got, ok := s.Poll(100 * time.Millisecond)
		if ok && bytes.Contains(got.Payload, part) {
			tr.count(n, kind, kept...)
			return
		}
		if !ok && (excused || tr.victim.Load() == n) {
			return
		}
	}
	tr.T.Errorf("%s did not serve a %s", n.Name, kind)
}

func (tr *clusterTraffic) register(n *clusterlab.Node, from *udptest.Socket, c prefixChange) {
	m := rig.Registration(rawlisp.Mapping(c.eid, clusterlab.IP(4)).WithTTL(0))
	if c.locator != "" {
		m = rig.Registration(rawlisp.Mapping(c.eid, c.locator))
	}
	tr.expect(n, "register", from, func() { from.Send(rawlisp.At(n.IP, rawlisp.ControlPort), m.Bytes()) }, rawlisp.Uint64(m.Nonce), c)
}

func (tr *clusterTraffic) write(n *clusterlab.Node, root apitest.Caller, c prefixChange) {
	method, body := "DELETE", ""
	if c.locator != "" {
		method, body = "PUT", `{"locators": [{"rloc": "`+c.locator+`"}]}`
	}
	if response, err := root.Open(method, "/mappings/"+c.eid, body); err == nil && response.Body.Close() == nil && response.StatusCode < 300 {
		tr.count(n, "write", c)
	}
}

func (tr *clusterTraffic) askAndRelay(n *clusterlab.Node, itr, etr *rig.Router, round int) {
	q, packet := itr.Request(steadyPrefix), rawlisp.NumberedPacket(round)
	tr.expect(n, "request", itr.Control, func() { itr.Control.Send(itr.Resolver, q.ECM()) }, rawlisp.Uint64(q.Nonce))
	tr.expect(n, "relay", etr.Data, func() { itr.Tunnel(rawlisp.StockHeader, packet) }, packet)
}

// flows waits until each node but the victim has served more of some kinds of traffic.
func (tr *clusterTraffic) flows(kinds ...string) {
	tr.T.Helper()
	served := func() map[string]int {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		return maps.Clone(tr.served)
	}
	before := served()
	for _, n := range tr.Nodes {
		for _, kind := range kinds {
			tr.Until(n.Name+" to serve a "+kind, func() bool { return tr.victim.Load() == n || served()[n.Name+kind] >= before[n.Name+kind]+8 })
		}
	}
}

// restart is kill -9, something meanwhile, and a new start.
func (tr *clusterTraffic) restart(n *clusterlab.Node, meanwhile func()) {
	tr.T.Helper()
	tr.victim.Store(n)
	n.Kill()
	meanwhile()
	n.Start(tr.T)
	tr.victim.Store(nil)
}

// nothingIsLost ends the traffic once all of it flows again, and compares the tables.
func (tr *clusterTraffic) nothingIsLost() {
	tr.T.Helper()
	tr.WaitInStep()
	tr.flows("register", "write", "request", "relay")
	tr.stop()
	table := sameTables(tr.Lab)
	for eid, locator := range tr.promised {
		got := ""
		if row, found := table[eid]; found {
			got = row.Locators[0].RLOC
		}
		if got != locator {
			tr.T.Errorf("%s has the locator %q, but %q was acknowledged", eid, got, locator)
		}
	}
	tr.T.Logf("%d acknowledged prefixes, %d in the table", len(tr.promised), len(table))
}

// tableOf leaves out what differs from node to node by nature.
func tableOf(n *clusterlab.Node) map[string]apitypes.Registration {
	table := map[string]apitypes.Registration{}
	for _, row := range apitest.List[apitypes.Registration](n.Root(), "/registrations?limit=1000") {
		withoutProbes(row.Locators)
		for i := range row.ETRs {
			etr := &row.ETRs[i]
			withoutProbes(etr.Locators)
			if etr.LastRegister, etr.Expires, etr.Confirmed = (time.Time{}), (time.Time{}), false; etr.Node == "" {
				etr.Node = n.Name
			}
		}
		// A node that has restarted gives its own registrations a TTL of a minute until they are refreshed.
		row.Revision, row.TTLMinutes = 0, 0
		row.Unconfirmed = false // the other nodes know this only of whole sites
		table[row.EID] = row
	}
	return table
}

// withoutProbes removes what each node finds out for itself.
func withoutProbes(locators []apitypes.Locator) {
	for i := range locators {
		locators[i].Probe = ""
	}
}

// sameTables waits until all nodes have one table, and one set of static mappings with their ETags.
func sameTables(c *clusterlab.Lab) (table map[string]apitypes.Registration) {
	c.T.Helper()
	for deadline := time.Now().Add(clusterlab.Patience); ; time.Sleep(200 * time.Millisecond) {
		holders := map[string][]string{}
		for _, n := range c.Nodes {
			table = tableOf(n)
			for _, row := range slices.Concat(asJSON(slices.Collect(maps.Values(table))), asJSON(apitest.List[apitypes.Mapping](n.Root(), "/mappings?limit=1000"))) {
				holders[row] = append(holders[row], n.Name)
			}
		}
		if maps.DeleteFunc(holders, func(_ string, nodes []string) bool { return len(nodes) == len(c.Nodes) }); len(holders) == 0 {
			return table
		}
		if time.Now().After(deadline) {
			c.T.Fatalf("only some nodes have these rows: %v", holders)
		}
	}
}

func asJSON[T any](rows []T) (texts []string) {
	for _, row := range rows {
		texts = append(texts, string(check.Must(json.Marshal(row))))
	}
	return texts
}

func waitOutOfStep(n *clusterlab.Node, words string) {
	n.T.Helper()
	n.Lab.Until(n.Name+" to be out of step: "+words, func() bool { s := n.Cluster(); return !s.Connected && strings.Contains(s.Error, words) })
}

func TestClusterLosesNothingWhenANodeIsKilled(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.restart(tr.Nodes[0], func() {
		tr.Nodes[1].WaitSees(tr.Nodes[0], "down")
		tr.flows("register", "write", "request", "relay")
		tr.CompactEtcd()
	})
	tr.restart(tr.Nodes[1], func() {})
	tr.nothingIsLost()
}

func TestClusterLosesNothingWhenEtcdIsKilled(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.KillEtcd()
	for _, n := range tr.Nodes {
		waitOutOfStep(n, "etcd")
		n.Root().Want(503, "PUT", "/sites/late", `{"keys": [{"secret": "x"}], "prefixes": [{"eid": "172.16.0.0/12"}]}`, "nothing was changed", "etcd")
	}
	tr.restart(tr.Nodes[2], func() {})
	tr.flows("register", "request", "relay")
	tr.StartEtcd()
	tr.nothingIsLost()
	tr.Nodes[0].Root().Want(404, "GET", "/sites/late", "")
}

func TestClusterLosesNothingWhenEtcdMembersAreKilledInTurn(t *testing.T) {
	tr := startClusterTraffic(t, 3)
	for _, e := range tr.Etcds { // one of them is the leader
		e.Kill()
		tr.flows("register", "write", "request", "relay")
		tr.StartEtcd()
	}
	tr.nothingIsLost()
}

func TestClusterLosesNothingInAPartition(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	n1, n2 := tr.Nodes[0], tr.Nodes[1]
	n1.CutOff()
	waitOutOfStep(n1, "etcd")
	n2.WaitSees(n1, "down")
	tr.flows("register", "request", "relay")
	tr.CompactEtcd()
	n1.Heal()
	tr.nothingIsLost()
}

func TestClusterOutlivesACompactedWatch(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	n := tr.Nodes[2]
	// A reset breaks the connection well before the session would time out.
	tr.Etcds[0].Host.Run("nft", "add table ip cut; add chain ip cut in { type filter hook input priority 0; }; add rule ip cut in ip saddr "+n.IP+" tcp dport 2379 reject with tcp reset")
	tr.flows("register", "request", "relay")
	tr.CompactEtcd()
	tr.Etcds[0].Host.Run("nft", "delete table ip cut")
	tr.Until("a new comparison", func() bool { return n.Metric("lispms_cluster_synchronisations_total") > 1 })
	tr.nothingIsLost()
}

func TestClusterRefillsAnEmptiedEtcd(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.EmptyEtcd()
	tr.StartEtcd()
	tr.nothingIsLost()
	tr.AddNode(trafficConfig)
	tr.WaitInStep()
	sameTables(tr.Lab)
}

func TestClusterOutlivesAnOldSnapshotOfEtcd(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	snapshot := tr.SnapshotEtcd()
	tr.flows("register", "write")
	tr.RestoreEtcd(snapshot)
	tr.StartEtcd()
	tr.nothingIsLost()
}

func TestClusterOutlivesTheDeletionOfItsKeys(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.Etcdctl("del", "/lispms/", "--prefix")
	tr.nothingIsLost()
}
