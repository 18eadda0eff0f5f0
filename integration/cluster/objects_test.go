package cluster_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func siteJSON(prefix string) string {
	return `{"keys": [{"secret": "secret-of-b"}], "prefixes": [{"eid": "` + prefix + `"}]}`
}

func allHave(c *clusterlab.Lab, status int, path string, words ...string) {
	c.T.Helper()
	for _, n := range c.Nodes {
		n.WaitFor(status, path, words...)
	}
}

// raceWrites calls all nodes at once, and returns the statuses in rising order.
func raceWrites(c *clusterlab.Lab, call func(n *clusterlab.Node) apitest.Answer) []int {
	statuses := make([]int, len(c.Nodes))
	var callers sync.WaitGroup
	for i, n := range c.Nodes {
		callers.Go(func() { statuses[i] = call(n).Status })
	}
	callers.Wait()
	slices.Sort(statuses)
	return statuses
}

func TestClusterSharesObjectsAndTokens(t *testing.T) {
	c, n1, n2, n3 := clusterlab.New(t, "")
	token := n1.Root().NewToken("ops", "admin")
	allHave(c, 200, "/tokens", "ops")
	for path, body := range map[string]string{"/sites/b": rig.SiteBJSON, "/subscribers/a": `{"rlocs": ["192.0.2.2"]}`, "/mappings/10.0.0.0/8?instance=7": `{"action": "drop"}`} {
		etag := n2.Bearer(token).Want(201, "PUT", path, body).Header.Get("ETag")
		statuses := raceWrites(c, func(n *clusterlab.Node) apitest.Answer {
			return n.Bearer(token).With("If-Match", etag).Call("PUT", path, `{"description": "by `+n.Name+`", `+body[1:])
		})
		if !slices.Equal(statuses, []int{200, 412, 412}) {
			t.Errorf("three writers of %s got %v", path, statuses)
		}
		allHave(c, 200, path, "by n")
		// With no pause: a node catches up before it judges a write.
		for i := range 6 {
			etag = c.Nodes[i%3].Bearer(token).Want(200, "PUT", path, `{"description": "turn `+string(rune('a'+i))+`", `+body[1:]).Header.Get("ETag")
			c.Nodes[(i+1)%3].Bearer(token).With("If-Match", etag).Want(200, "PUT", path, body)
		}
		n3.Bearer(token).Want(204, "DELETE", path, "")
		allHave(c, 404, path)
	}
	n1.WaitFor(200, "/audit", `"actor":"ops"`)
	n3.Root().Want(204, "DELETE", "/tokens/ops", "")
	c.Until("the token to be refused", func() bool { return n1.Bearer(token).Call("GET", "/status", "").Status == 401 })

	for i := range 10 {
		statuses := raceWrites(c, func(n *clusterlab.Node) apitest.Answer {
			return n.Root().Call("PUT", fmt.Sprintf("/sites/%s-%d", n.Name, i), siteJSON(fmt.Sprintf("10.%d.0.0/16", i)))
		})
		if !slices.Equal(statuses, []int{201, 409, 409}) {
			t.Errorf("three sites with one prefix got %v", statuses)
		}
	}
	allHave(c, 200, "/status", `"sites":10`)
}

func TestClusterLeavesFileObjectsToTheirNode(t *testing.T) {
	c, n1, n2, n3 := clusterlab.New(t, "")
	n1.Reload(n1.Clustered(rig.LeafB()+rig.LeafA()), "ok")
	n1.Root().Want(409, "PUT", "/sites/rival", rig.SiteBJSON)
	n2.Root().Want(201, "PUT", "/sites/rival", rig.SiteBJSON)
	n2.Root().Want(201, "PUT", "/subscribers/leaf-a", `{"rlocs": ["192.0.2.5"]}`)
	n2.Root().Want(201, "PUT", "/sites/other", siteJSON("10.0.0.0/8"))
	allHave(c, 200, "/sites/other")
	n3.Root().Want(404, "GET", "/sites/leaf-b", "")
	n1.Root().Want(404, "GET", "/sites/rival", "")
	n1.Root().Want(200, "GET", "/subscribers/leaf-a", "", `"origin":"file"`)
	if skipped := n1.Cluster().Skipped; len(skipped) != 2 || !check.HasLine(skipped[0], "rival", "leaf-b") || !check.HasLine(skipped[1], "leaf-a", "configuration file") {
		t.Errorf("skipped: %q", skipped)
	}
	n1.Root().Want(503, "PUT", "/sites/rival", siteJSON("172.16.0.0/12"), "site/rival", "another node")

	// What a node has skipped must not be lost if it is the one that refills etcd.
	c.EmptyEtcd()
	for _, n := range c.Nodes {
		n.Kill()
	}
	c.StartEtcd()
	for _, n := range c.Nodes {
		n.Start(t)
		c.WaitInStep(n)
	}
	n3.Root().Want(200, "GET", "/sites/rival", "")

	n1.Reload(n1.Clustered(""), "ok")
	allHave(c, 200, "/sites/rival")
	n1.WaitFor(200, "/status", `"skipped":[]`)
}

var importedSites = flag.Int("sites", 12_000, "the size of the import, whose default takes three requests to etcd")

func TestClusterImportsWholeOrNotAtAll(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, "")
	op := n1.Operator()
	save := func(sites int) {
		var sheet strings.Builder
		sheet.WriteString("name,prefix,secret\n")
		for i := range sites {
			fmt.Fprintf(&sheet, "s%d,10.%d.%d.%d/32,secret-of-%d\n", i, i>>16, i>>8&255, i&255, i)
		}
		op.Save("sites.csv", sheet.String())
	}
	save(*importedSites)
	watching := make(chan struct{})
	go func() {
		defer close(watching)
		for sites := 0; sites == 0 && t.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
			sites = apitest.Read[apitypes.Status](n2.Root(), "/status").Sites
			if sites != 0 && sites != *importedSites {
				t.Errorf("another node had %d of the sites", sites)
			}
		}
	}()
	op.Run(0, "import sites.csv --apply", fmt.Sprintf("Sites: %d created", *importedSites))
	allHave(c, 200, "/status", fmt.Sprintf(`"sites":%d`, *importedSites))
	<-watching
}

func TestServersThatRanAloneJoinWithoutLoss(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	var tokens []string
	for i := range 3 {
		n, prefix := c.NextNode(), fmt.Sprintf("10.%d.0.0/16", i)
		n.Serve("{}")
		n.Root().Want(201, "PUT", "/sites/of-"+n.Name, siteJSON(prefix))
		n.Root().Want(201, "PUT", "/subscribers/same", `{"rlocs": ["192.0.2.2"]}`)
		tokens = append(tokens, n.Root().NewToken(n.Name, "read-only"))
		n.Router(3 + i).Announce(prefix)
	}
	n1, n2, n3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	n3.Root().Want(201, "PUT", "/sites/of-n1", siteJSON("10.9.0.0/16"))
	for _, n := range []*clusterlab.Node{n1, n2} {
		n.Serve(n.Clustered(""))
		c.WaitInStep(n)
	}
	n3.Serve(n3.Clustered(""))
	waitOutOfStep(n3, "the cluster has another site/of-n1")
	n3.Root().Want(200, "GET", "/sites/of-n1", "", "10.9.0.0/16")
	n3.Serve("{}")
	n3.Root().Want(204, "DELETE", "/sites/of-n1", "")
	n3.Serve(n3.Clustered(""))

	c.WaitInStep()
	allHave(c, 200, "/status", `"sites":3`, `"subscribers":1`)
	c.Until("all registrations everywhere", func() bool { return len(sameTables(c)) == 3 })
	for i, token := range tokens {
		apitest.Read[apitypes.Status](c.Nodes[(i+1)%3].Bearer(token), "/status")
	}
}

func TestClusterRefusesANamesake(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB())
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Announce(steadyPrefix)
	twin := c.NextNode()
	twin.Name = n1.Name
	twin.Serve(twin.Clustered(rig.LeafB()))
	waitOutOfStep(twin, "also named n1")
	twin.Root().Want(503, "PUT", "/sites/x", siteJSON("10.0.0.0/8"), "also named n1")
	c.AllResolve(itr, steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP), n1, n2)
	if got := n1.Metric("lispms_cluster_synchronisations_total"); got != 1 {
		t.Errorf("the first of the name has started over: %d comparisons", got)
	}

	// Once the name is free, it is a replacement with a new disk.
	n1.StopCleanly()
	c.WaitInStep(twin, n2)
}

func TestClusterAddsAndDeletesASiteWithItsSubscriber(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, "")
	n1.Root().Want(201, "PUT", "/sites/b?nat=true", rig.SiteBJSON)
	allHave(c, 200, "/sites/b", `"subscriber":"b"`)
	n2.Root().Want(204, "DELETE", "/sites/b", "")
	allHave(c, 404, "/subscribers/b")
}
