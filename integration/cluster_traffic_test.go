package integration_test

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

	"github.com/lispms/lispms/internal/admin/api"
)

const (
	// steadyPrefix is asked for, and relayed to, all the time.
	steadyPrefix = "203.0.113.0/24"
	trafficPace  = 40 * time.Millisecond
	// trafficRounds bounds each stream.
	trafficRounds = 5000
)

var trafficConfig = leafA() + siteWith(tenSlashEight+", {eid: "+steadyPrefix+"}")

// clusterTraffic sends each node Map-Registers, API writes, Map-Requests and data.
type clusterTraffic struct {
	*clusterLab
	stopped atomic.Bool
	streams sync.WaitGroup
	// victim is the node that need not answer.
	victim atomic.Pointer[clusterNode]

	mu sync.Mutex
	// promised holds the locator of each acknowledged prefix, or "" if it was removed.
	promised map[string]string
	served   map[string]int
}

func startClusterTraffic(t *testing.T, etcds int) *clusterTraffic {
	t.Parallel()
	c := startCluster(t, etcds, trafficConfig)
	tr := &clusterTraffic{clusterLab: c, promised: map[string]string{}, served: map[string]int{}}
	itr, etr := c.nodes[1].router(2), c.nodes[0].router(3)
	etr.announce(steadyPrefix)
	c.allResolve(itr, steadyPrefix, mapping(steadyPrefix, etr.ip))
	for i, n := range c.nodes {
		from, root := c.routers.listen(t, at(labIP(4), 0)), n.root()
		tr.stream(func(round int) { tr.register(n, from, tr.change(i, round)) })
		tr.stream(func(round int) { tr.write(n, root, tr.change(100+i, round)) })
	}
	asking := []*router{itr.via(c.nodes[0]), itr.via(c.nodes[1]), itr.via(c.nodes[2])}
	tr.stream(func(round int) { tr.askAndRelay(c.nodes[round%3], asking[round%3], etr, round) })
	t.Cleanup(tr.stop)
	tr.flows("register", "write", "request", "relay")
	return tr
}

func (tr *clusterTraffic) stream(step func(round int)) {
	tr.streams.Go(func() {
		for round := 0; round < trafficRounds && !tr.stopped.Load() && !tr.t.Failed(); round++ {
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
	c := prefixChange{fmt.Sprintf("10.%d.%d.%d/32", stream, host/256, host%256), [4]string{labIP(4), labIP(4), labIP(5), ""}[round%4]}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	delete(tr.promised, c.eid)
	return c
}

func (tr *clusterTraffic) count(n *clusterNode, kind string, kept ...prefixChange) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.served[n.name+kind]++
	for _, c := range kept {
		tr.promised[c.eid] = c.locator
	}
}

// expect waits for a datagram that holds some bytes. Only the victim may fail to send it.
func (tr *clusterTraffic) expect(n *clusterNode, kind string, s *socket, send func(), part []byte, kept ...prefixChange) {
	excused := tr.victim.Load() == n
	send()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		got, ok := s.poll(100 * time.Millisecond)
		if ok && bytes.Contains(got.Payload, part) {
			tr.count(n, kind, kept...)
			return
		}
		if !ok && (excused || tr.victim.Load() == n) {
			return
		}
	}
	tr.t.Errorf("%s did not serve a %s", n.name, kind)
}

func (tr *clusterTraffic) register(n *clusterNode, from *socket, c prefixChange) {
	m := registration(mapping(c.eid, labIP(4)).withTTL(0))
	if c.locator != "" {
		m = registration(mapping(c.eid, c.locator))
	}
	tr.expect(n, "register", from, func() { from.send(at(n.ip, controlPort), m.bytes()) }, be64(m.nonce), c)
}

func (tr *clusterTraffic) write(n *clusterNode, root apiCaller, c prefixChange) {
	method, body := "DELETE", ""
	if c.locator != "" {
		method, body = "PUT", `{"locators": [{"rloc": "`+c.locator+`"}]}`
	}
	if response, err := root.open(method, "/mappings/"+c.eid, body); err == nil && response.Body.Close() == nil && response.StatusCode < 300 {
		tr.count(n, "write", c)
	}
}

func (tr *clusterTraffic) askAndRelay(n *clusterNode, itr, etr *router, round int) {
	q, packet := itr.request(steadyPrefix), numberedPacket(round)
	tr.expect(n, "request", itr.control, func() { itr.control.send(itr.resolver, q.ecm()) }, be64(q.nonce))
	tr.expect(n, "relay", etr.data, func() { itr.tunnel(stockHeader, packet) }, packet)
}

// flows waits until each node but the victim has served more of some kinds of traffic.
func (tr *clusterTraffic) flows(kinds ...string) {
	tr.t.Helper()
	served := func() map[string]int {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		return maps.Clone(tr.served)
	}
	before := served()
	for _, n := range tr.nodes {
		for _, kind := range kinds {
			tr.until(n.name+" to serve a "+kind, func() bool { return tr.victim.Load() == n || served()[n.name+kind] >= before[n.name+kind]+8 })
		}
	}
}

// restart is kill -9, something meanwhile, and a new start.
func (tr *clusterTraffic) restart(n *clusterNode, meanwhile func()) {
	tr.t.Helper()
	tr.victim.Store(n)
	n.kill()
	meanwhile()
	n.start(tr.t)
	tr.victim.Store(nil)
}

// nothingIsLost ends the traffic once all of it flows again, and compares the tables.
func (tr *clusterTraffic) nothingIsLost() {
	tr.t.Helper()
	tr.waitInStep()
	tr.flows("register", "write", "request", "relay")
	tr.stop()
	table := tr.sameTables()
	for eid, locator := range tr.promised {
		got := ""
		if row, found := table[eid]; found {
			got = row.Locators[0].RLOC
		}
		if got != locator {
			tr.t.Errorf("%s has the locator %q, but %q was acknowledged", eid, got, locator)
		}
	}
	tr.t.Logf("%d acknowledged prefixes, %d in the table", len(tr.promised), len(table))
}

// table leaves out what differs from node to node by nature.
func (n *clusterNode) table() map[string]api.Registration {
	table := map[string]api.Registration{}
	for _, row := range apiList[api.Registration](n.root(), "/registrations?limit=1000") {
		for i := range row.ETRs {
			etr := &row.ETRs[i]
			if etr.LastRegister, etr.Expires, etr.Confirmed = (time.Time{}), (time.Time{}), false; etr.Node == "" {
				etr.Node = n.name
			}
		}
		// A node that has restarted gives its own registrations a TTL of a minute until they are refreshed.
		row.Revision, row.TTLMinutes = 0, 0
		table[row.EID] = row
	}
	return table
}

// sameTables waits until all nodes have one table, and one set of static mappings with their ETags.
func (c *clusterLab) sameTables() (table map[string]api.Registration) {
	c.t.Helper()
	for deadline := time.Now().Add(clusterPatience); ; time.Sleep(200 * time.Millisecond) {
		holders := map[string][]string{}
		for _, n := range c.nodes {
			table = n.table()
			for _, row := range slices.Concat(asJSON(slices.Collect(maps.Values(table))), asJSON(apiList[api.Mapping](n.root(), "/mappings?limit=1000"))) {
				holders[row] = append(holders[row], n.name)
			}
		}
		if maps.DeleteFunc(holders, func(_ string, nodes []string) bool { return len(nodes) == len(c.nodes) }); len(holders) == 0 {
			return table
		}
		if time.Now().After(deadline) {
			c.t.Fatalf("only some nodes have these rows: %v", holders)
		}
	}
}

func asJSON[T any](rows []T) (texts []string) {
	for _, row := range rows {
		texts = append(texts, string(valid(json.Marshal(row))))
	}
	return texts
}

func (n *clusterNode) waitOutOfStep(words string) {
	n.t.Helper()
	n.lab.until(n.name+" to be out of step: "+words, func() bool { s := n.cluster(); return !s.Connected && strings.Contains(s.Error, words) })
}

func TestClusterLosesNothingWhenANodeIsKilled(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.restart(tr.nodes[0], func() {
		tr.nodes[1].waitSees(tr.nodes[0], "down")
		tr.flows("register", "write", "request", "relay")
		tr.compactEtcd()
	})
	tr.restart(tr.nodes[1], func() {})
	tr.nothingIsLost()
}

func TestClusterLosesNothingWhenEtcdIsKilled(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.killEtcd()
	for _, n := range tr.nodes {
		n.waitOutOfStep("etcd")
		n.root().want(503, "PUT", "/sites/late", `{"keys": [{"secret": "x"}], "prefixes": [{"eid": "172.16.0.0/12"}]}`, "nothing was changed", "etcd")
	}
	tr.restart(tr.nodes[2], func() {})
	tr.flows("register", "request", "relay")
	tr.startEtcd()
	tr.nothingIsLost()
	tr.nodes[0].root().want(404, "GET", "/sites/late", "")
}

func TestClusterLosesNothingWhenEtcdMembersAreKilledInTurn(t *testing.T) {
	tr := startClusterTraffic(t, 3)
	for _, e := range tr.etcds { // one of them is the leader
		e.Kill()
		tr.flows("register", "write", "request", "relay")
		tr.startEtcd()
	}
	tr.nothingIsLost()
}

func TestClusterLosesNothingInAPartition(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	n1, n2 := tr.nodes[0], tr.nodes[1]
	n1.cutOff()
	n1.waitOutOfStep("etcd")
	n2.waitSees(n1, "down")
	tr.flows("register", "request", "relay")
	tr.compactEtcd()
	n1.heal()
	tr.nothingIsLost()
}

func TestClusterOutlivesACompactedWatch(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	n := tr.nodes[2]
	// A reset makes the client resume its watch, well before the session would time out.
	tr.etcds[0].host.Run("nft", "add table ip cut; add chain ip cut in { type filter hook input priority 0; }; add rule ip cut in ip saddr "+n.ip+" tcp dport 2379 reject with tcp reset")
	tr.flows("register", "request", "relay")
	tr.compactEtcd()
	tr.etcds[0].host.Run("nft", "delete table ip cut")
	tr.until("a new comparison", func() bool { return n.metric("lispms_cluster_synchronisations_total") > 1 })
	tr.nothingIsLost()
}

func TestClusterRefillsAnEmptiedEtcd(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.emptyEtcd()
	tr.startEtcd()
	tr.nothingIsLost()
	tr.addNode(trafficConfig)
	tr.waitInStep()
	tr.sameTables()
}

func TestClusterOutlivesAnOldSnapshotOfEtcd(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	snapshot := t.TempDir() + "/snapshot"
	tr.etcdctl("snapshot", "save", snapshot)
	tr.flows("register", "write")
	tr.emptyEtcd()
	tr.etcdctl(append([]string{"snapshot", "restore", snapshot}, tr.etcds[0].identity()...)...)
	tr.startEtcd()
	tr.nothingIsLost()
}

func TestClusterOutlivesTheDeletionOfItsKeys(t *testing.T) {
	tr := startClusterTraffic(t, 1)
	tr.etcdctl("del", "/lispms/", "--prefix")
	tr.nothingIsLost()
}
