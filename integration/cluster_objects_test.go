package integration_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/lispms/lispms/internal/admin/api"
)

func siteJSON(prefix string) string {
	return `{"keys": [{"secret": "secret-of-b"}], "prefixes": [{"eid": "` + prefix + `"}]}`
}

func (c *clusterLab) allHave(status int, path string, words ...string) {
	c.t.Helper()
	for _, n := range c.nodes {
		n.waitFor(status, path, words...)
	}
}

// race calls all nodes at once, and returns the statuses in rising order.
func (c *clusterLab) race(call func(n *clusterNode) apiAnswer) []int {
	statuses := make([]int, len(c.nodes))
	var callers sync.WaitGroup
	for i, n := range c.nodes {
		callers.Go(func() { statuses[i] = call(n).status })
	}
	callers.Wait()
	slices.Sort(statuses)
	return statuses
}

func TestClusterSharesObjectsAndTokens(t *testing.T) {
	c, n1, n2, n3 := newCluster(t, "")
	token := n1.root().newToken("ops", "admin")
	c.allHave(200, "/tokens", "ops")
	for path, body := range map[string]string{"/sites/b": siteBJSON, "/subscribers/a": `{"rlocs": ["192.0.2.2"]}`, "/mappings/10.0.0.0/8?instance=7": `{"action": "drop"}`} {
		etag := n2.bearer(token).want(201, "PUT", path, body).header.Get("ETag")
		statuses := c.race(func(n *clusterNode) apiAnswer {
			return n.bearer(token).with("If-Match", etag).call("PUT", path, `{"description": "by `+n.name+`", `+body[1:])
		})
		if !slices.Equal(statuses, []int{200, 412, 412}) {
			t.Errorf("three writers of %s got %v", path, statuses)
		}
		c.allHave(200, path, "by n")
		// With no pause: a node catches up before it judges a write.
		for i := range 6 {
			etag = c.nodes[i%3].bearer(token).want(200, "PUT", path, `{"description": "turn `+string(rune('a'+i))+`", `+body[1:]).header.Get("ETag")
			c.nodes[(i+1)%3].bearer(token).with("If-Match", etag).want(200, "PUT", path, body)
		}
		n3.bearer(token).want(204, "DELETE", path, "")
		c.allHave(404, path)
	}
	n1.waitFor(200, "/audit", `"actor":"ops"`)
	n3.root().want(204, "DELETE", "/tokens/ops", "")
	c.until("the token to be refused", func() bool { return n1.bearer(token).call("GET", "/status", "").status == 401 })

	for i := range 10 {
		statuses := c.race(func(n *clusterNode) apiAnswer {
			return n.root().call("PUT", fmt.Sprintf("/sites/%s-%d", n.name, i), siteJSON(fmt.Sprintf("10.%d.0.0/16", i)))
		})
		if !slices.Equal(statuses, []int{201, 409, 409}) {
			t.Errorf("three sites with one prefix got %v", statuses)
		}
	}
	c.allHave(200, "/status", `"sites":10`)
}

func TestClusterLeavesFileObjectsToTheirNode(t *testing.T) {
	c, n1, n2, n3 := newCluster(t, "")
	n1.reload(n1.clustered(leafB()+leafA()), "ok")
	n1.root().want(409, "PUT", "/sites/rival", siteBJSON)
	n2.root().want(201, "PUT", "/sites/rival", siteBJSON)
	n2.root().want(201, "PUT", "/subscribers/leaf-a", `{"rlocs": ["192.0.2.5"]}`)
	n2.root().want(201, "PUT", "/sites/other", siteJSON("10.0.0.0/8"))
	c.allHave(200, "/sites/other")
	n3.root().want(404, "GET", "/sites/leaf-b", "")
	n1.root().want(404, "GET", "/sites/rival", "")
	n1.root().want(200, "GET", "/subscribers/leaf-a", "", `"origin":"file"`)
	if skipped := n1.cluster().Skipped; len(skipped) != 2 || !hasLine(skipped[0], "rival", "leaf-b") || !hasLine(skipped[1], "leaf-a", "configuration file") {
		t.Errorf("skipped: %q", skipped)
	}
	n1.root().want(503, "PUT", "/sites/rival", siteJSON("172.16.0.0/12"), "site/rival", "another node")

	// What a node has skipped must not be lost if it is the one that refills etcd.
	c.emptyEtcd()
	for _, n := range c.nodes {
		n.kill()
	}
	c.startEtcd()
	for _, n := range c.nodes {
		n.start(t)
		c.waitInStep(n)
	}
	n3.root().want(200, "GET", "/sites/rival", "")

	n1.reload(n1.clustered(""), "ok")
	c.allHave(200, "/sites/rival")
	n1.waitFor(200, "/status", `"skipped":[]`)
}

func TestClusterImportsWholeOrNotAtAll(t *testing.T) {
	c, n1, _, _ := newCluster(t, "")
	op := n1.operator()
	save := func(sites int) {
		var sheet strings.Builder
		sheet.WriteString("name,prefix,secret\n")
		for i := range sites {
			fmt.Fprintf(&sheet, "s%d,10.%d.%d.0/24,secret-of-%d\n", i, i/256, i%256, i)
		}
		op.save("sites.csv", sheet.String())
	}
	save(7000)
	op.run(2, "import sites.csv --apply", "too large", "in parts")
	n1.root().want(200, "GET", "/status", "", `"sites":0`)
	save(1500)
	op.run(0, "import sites.csv --apply", "Sites: 1500 created")
	c.allHave(200, "/status", `"sites":1500`)
}

func TestServersThatRanAloneJoinWithoutLoss(t *testing.T) {
	t.Parallel()
	c := newClusterLab(t, 1)
	c.startEtcd()
	var tokens []string
	for i := range 3 {
		n, prefix := c.nextNode(), fmt.Sprintf("10.%d.0.0/16", i)
		n.serve("{}")
		n.root().want(201, "PUT", "/sites/of-"+n.name, siteJSON(prefix))
		n.root().want(201, "PUT", "/subscribers/same", `{"rlocs": ["192.0.2.2"]}`)
		tokens = append(tokens, n.root().newToken(n.name, "read-only"))
		n.router(3 + i).announce(prefix)
	}
	n1, n2, n3 := c.nodes[0], c.nodes[1], c.nodes[2]
	n3.root().want(201, "PUT", "/sites/of-n1", siteJSON("10.9.0.0/16"))
	for _, n := range []*clusterNode{n1, n2} {
		n.serve(n.clustered(""))
		c.waitInStep(n)
	}
	n3.serve(n3.clustered(""))
	n3.waitOutOfStep("the cluster has another site/of-n1")
	n3.root().want(200, "GET", "/sites/of-n1", "", "10.9.0.0/16")
	n3.serve("{}")
	n3.root().want(204, "DELETE", "/sites/of-n1", "")
	n3.serve(n3.clustered(""))

	c.waitInStep()
	c.allHave(200, "/status", `"sites":3`, `"subscribers":1`)
	c.until("all registrations everywhere", func() bool { return len(c.sameTables()) == 3 })
	for i, token := range tokens {
		apiRead[api.Status](c.nodes[(i+1)%3].bearer(token), "/status")
	}
}

func TestClusterRefusesANamesake(t *testing.T) {
	c, n1, n2, _ := newCluster(t, leafB())
	itr, etr := n1.router(2), n1.router(3)
	etr.announce(steadyPrefix)
	twin := c.nextNode()
	twin.name = n1.name
	twin.serve(twin.clustered(leafB()))
	twin.waitOutOfStep("also named n1")
	twin.root().want(503, "PUT", "/sites/x", siteJSON("10.0.0.0/8"), "also named n1")
	c.allResolve(itr, steadyPrefix, mapping(steadyPrefix, etr.ip), n1, n2)
	if got := n1.metric("lispms_cluster_synchronisations_total"); got != 1 {
		t.Errorf("the first of the name has started over: %d comparisons", got)
	}

	// Once the name is free, it is a replacement with a new disk.
	n1.stopCleanly()
	c.waitInStep(twin, n2)
}
