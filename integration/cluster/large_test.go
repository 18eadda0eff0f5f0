package cluster_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
)

// largeSite has about 54 bytes for each prefix.
func largeSite(prefixes int) string {
	var list []string
	for i := range prefixes {
		list = append(list, fmt.Sprintf(`{"eid": "2001:db8:1:%x::/64", "more_specifics": true}`, i))
	}
	return `{"keys": [{"secret": "secret-of-b"}], "prefixes": [` + strings.Join(list, ",") + `]}`
}

// importLargeSite stores a site that is too large for a PUT.
func importLargeSite(n *clusterlab.Node, prefixes int) {
	n.T.Helper()
	n.Root().Want(200, "POST", "/import?replace=true", `{"sites": [{"name": "big", `+largeSite(prefixes)[1:]+`]}`)
}

func wantNoKeys(c *clusterlab.Lab, prefixes ...string) {
	c.T.Helper()
	for _, prefix := range prefixes {
		keys, _ := c.EtcdKeys(prefix)
		if len(keys) > 0 {
			c.T.Errorf("etcd still has %v", keys)
		}
	}
}

func TestClusterTakesASiteBeyondEtcdsRequestSize(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	n1, n2 := c.AddNode(""), c.NextNode()
	c.WaitInStep(n1)
	n1.Root().Want(201, "PUT", "/subscribers/a", `{"rlocs": ["192.0.2.2"]}`)
	n2.Serve("{}")
	importLargeSite(n2, 32_000)
	n2.Serve(n2.Clustered(""))
	n1.WaitFor(200, "/sites/big", "2001:db8:1:7cff::/64")
	c.WaitInStep()

	importLargeSite(n1, 32_001)
	n3 := c.AddNode("")
	allHave(c, 200, "/sites/big", "2001:db8:1:7d00::/64")
	c.WaitInStep()
	n3.Root().Want(200, "PUT", "/sites/big", siteJSON("10.0.0.0/8"))
	allHave(c, 200, "/sites/big", "10.0.0.0/8")
	wantNoKeys(c, "objects/part/", "seed")
}

func TestClusterNamesAnObjectThatEtcdRefuses(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.Etcds[0].Flags = []string{"--max-request-bytes", "50000"}
	c.StartEtcd()
	n1, n2 := c.AddNode(""), c.NextNode()
	c.WaitInStep(n1)
	n1.Root().Want(413, "PUT", "/sites/big", largeSite(2000), "site/big", "max-request-bytes")
	n1.Root().Want(201, "PUT", "/subscribers/a", `{"rlocs": ["192.0.2.2"]}`)
	n2.Serve("{}")
	n2.Root().Want(201, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`)
	n2.Root().Want(201, "PUT", "/sites/big", largeSite(2000))
	n2.Serve(n2.Clustered(""))
	waitOutOfStep(n2, "site/big")
	wantNoKeys(c, "objects/mapping/", "seed")
	n1.Root().Want(201, "PUT", "/subscribers/b", `{"rlocs": ["192.0.2.3"]}`)
	n1.Root().Want(404, "GET", "/mappings/10.0.0.0/8", "")
}

func TestClusterUndoesTheChangeOfAWriterThatDied(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, "")
	n1.Root().Want(201, "PUT", "/sites/kept", siteJSON("10.0.0.0/8"))
	// This is what a writer leaves once its lease has run out.
	c.EtcdPut("seeder", []byte("gone"))
	c.EtcdPut("seeding", []byte("gone"))
	c.EtcdPut("objects/mapping/172.16.0.0/12", []byte(`{"etag":"A","object":{"eid":"172.16.0.0/12","action":"drop"}}`))
	c.Etcdctl("del", "/lispms/objects/site/kept")
	c.AddNode("")
	c.Etcdctl("del", "/lispms/seeder")

	n2.Root().Want(201, "PUT", "/sites/later", siteJSON("192.168.0.0/16"))
	allHave(c, 200, "/sites/later")
	for _, n := range c.Nodes {
		n.Root().Want(200, "GET", "/sites/kept", "")
		n.Root().Want(404, "GET", "/mappings/172.16.0.0/12", "")
	}
	wantNoKeys(c, "objects/mapping/", "seed")
}
