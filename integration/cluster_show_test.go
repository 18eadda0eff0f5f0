package integration_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// withoutEtcd makes a rig's server a node whose etcd is not there.
const withoutEtcd = `cluster: {node: a, etcd: "http://@9:2379"}` + "\n"

// showcase is a cluster in which leaf-b registers with n2, and n1 skips the site "clash".
func showcase(t *testing.T) (c *clusterLab, n1, n2, n3 *clusterNode, etr *router) {
	t.Helper()
	c, n1, n2, n3 = newCluster(t, leafA()+leafB())
	n1.reload(n1.clustered(leafA()+leafB()+"  - {name: clash, keys: [{secret: x}], prefixes: [{eid: 10.0.0.0/8}]}"), "ok")
	n2.root().want(201, "PUT", "/sites/clash", `{"keys": [{"secret": "y"}], "prefixes": [{"eid": "10.0.0.0/8"}]}`)
	n1.waitMetric("lispms_cluster_skipped_objects", 1)
	etr = n2.router(3)
	etr.announce("203.0.113.0/24")
	n1.waitFor(200, "/sites/leaf-b", `"state":"up"`)
	return c, n1, n2, n3, etr
}

func (n *clusterNode) stop() {
	n.signal(syscall.SIGTERM)
	n.exitCode()
}

func TestClusterShowsInCommands(t *testing.T) {
	c, n1, n2, n3, etr := showcase(t)
	op := n1.operator()
	op.run(0, "site show leaf-b", "State: up Summary: up, 1 prefix registered through node n2 Registered", "192.0.2.3 at node n2")
	op.run(0, "site list", "leaf-b up yes", "192.0.2.3 at node n2 0 203.0.113.0/24")
	op.run(0, "mapping show 203.0.113.0/24", "192.0.2.3 at node n2 answering")
	op.run(0, "site show clash", "Summary: nothing received at node n1")
	n2.operator().run(0, "site show leaf-b", "Summary: up, 1 prefix registered Last heard:", "from 192.0.2.3 at node n2")

	forged := registration(mapping("203.0.113.0/24", etr.ip))
	forged.signing = sha256Key("another")
	etr.via(n1).refused(forged.bytes(), "wrong_key")
	op.run(0, "site show leaf-b", "through node n2; last refused at node n1: ")
	etr.via(n1).announce("2001:db8:b::/48")
	op.run(0, "site show leaf-b", "2 prefixes registered through nodes n1, n2")

	itr := n1.router(2)
	for _, n := range []*clusterNode{n1, n2, n2} {
		itr.via(n).tunnel(stockHeader, firstPacket)
		etr.via(n).delivered(relayedIPv4, firstPacket)
	}
	op.run(0, "subscriber show leaf-a", "Summary: active at node n1")
	n3.operator().run(0, "subscriber show leaf-a", "Summary: nothing received at node n3")
	packets := func(n *clusterNode, flags string) (sum uint64) {
		for _, day := range printedJSON[[]api.Usage](n.operator(), "usage"+flags) {
			sum += day.Packets
		}
		return sum
	}
	// Reading a node's usage makes it store, and so share, its counts.
	c.until("the sum of usage", func() bool { return packets(n2, " --this-node") == 2 && packets(n1, "") == 3 })
	if own := packets(n1, " --this-node"); own != 1 {
		t.Errorf("n1 itself relayed %d packets, want 1", own)
	}
	op.run(0, "usage --this-node --csv", ",leaf-a,1,")

	n3.stop()
	n1.waitSees(n3, "down")
	op.run(0, "status", "Cluster: node n1, in step with etcd", "n1 (this) up", "n2 up", " ms ", "n3 down - - -",
		"not in force on this node: 1 REASON", "clash")
	if nodes := printedJSON[api.Status](op, "status").Cluster.Nodes; len(nodes) != 3 || nodes[1].LagMillis <= 0 {
		t.Errorf("want three nodes, and a lag for n2: %+v", nodes)
	}
	c.killEtcd()
	n1.waitSees(n2, "unknown")
	op.run(0, "status", "Cluster: node n1, OUT OF STEP", "n2 unknown - - -")
}

func TestClusterStatusNamesTheEtcdThatIsMissing(t *testing.T) {
	r, op := newOperator(t, withoutEtcd)
	eventually(t, "the first attempt to fail", func() bool { return strings.Contains(r.output(), "out of step") })
	op.run(0, "status", "Cluster: node a, OUT OF STEP", r.ip(9)+":2379")
}

func TestClusterShowsInTheConsole(t *testing.T) {
	testenv.Chromium(t)
	c, n1, n2, n3, _ := showcase(t)
	n3.stop()
	b := newBrowser(t, http.StatusUnauthorized)
	b.open(n1.url)
	b.signIn((&rig{daemon: n1.daemon}).rootToken())
	for _, row := range []string{"n1 this one", ":4342", " ms", "Down"} {
		b.sees("tbody tr", row)
	}
	b.sees(".notice", "1 object of the cluster is not in force")
	b.lacks("out of step")
	b.photograph("cluster")
	for _, page := range []string{"/sites", "/sites/leaf-b", "/mappings/203.0.113.0%2F24"} {
		b.visit(page)
		b.sees("td", "at node n2")
	}
	c.killEtcd()
	n1.waitSees(n2, "unknown")
	b.sees("[role=alert]", "Node n1 is out of step")
}

func TestClusterDNSListsOnlyLiveNodes(t *testing.T) {
	dig := testenv.Tool(t, "dig")
	t.Parallel()
	c := newClusterLab(t, 1)
	c.startEtcd()
	for range 3 {
		n := c.nextNode()
		n.serve(n.clustered("listen: {dns: \"" + n.ip + ":53\"}\ndns: {zone: lisp.test, queries_per_second: 0, addresses: " + n.ip + "}"))
	}
	n1, n2, n3 := c.nodes[0], c.nodes[1], c.nodes[2]
	lists := func(live ...*clusterNode) {
		t.Helper()
		var want []string
		for _, n := range live {
			want = append(want, "1 100 4342 control."+n.name+".lisp.test.", "1 100 4341 relay."+n.name+".lisp.test.", n.ip)
		}
		slices.Sort(want)
		c.until("the records "+strings.Join(want, ", "), func() bool {
			out, _ := c.routers.command(dig, "-r", "+short", "@"+n1.ip,
				"_lisp-control._udp.lisp.test", "SRV", "_lisp-data._udp.lisp.test", "SRV", "lisp.test", "A").Output()
			return slices.Equal(slices.Sorted(strings.SplitSeq(strings.TrimSpace(string(out)), "\n")), want)
		})
	}
	lists(n1, n2, n3)
	n2.stop()
	n3.kill()
	lists(n1)
	n3.start(t)
	lists(n1, n3)
}

// The steps are those of "Backing up a cluster" in the manual.
func TestClusterGoesBackToABackup(t *testing.T) {
	c, n1, n2, _ := newCluster(t, "")
	n1.root().want(201, "PUT", "/sites/leaf-b", siteBJSON)
	n1.operator().run(0, "backup saved.db")
	n2.root().want(204, "DELETE", "/sites/leaf-b", "")
	n1.root().want(201, "PUT", "/subscribers/later", `{"rlocs": ["192.0.2.2"]}`)
	for _, n := range c.nodes {
		n.stop()
	}
	c.etcdctl("del", "--prefix", "/lispms/")
	n1.operator().run(0, "restore saved.db")
	n1.start(t)
	for _, n := range c.nodes[1:] {
		must(t, os.Remove(filepath.Join(n.dir, "lispms-data", "lispms.db")))
		n.start(t)
	}
	for _, n := range c.nodes {
		n.waitFor(200, "/sites/leaf-b")
		n.root().want(404, "GET", "/subscribers/later", "")
	}
}

// The example runs as it is shipped, but for its folders, and is secured by the manual's commands.
func TestClusterExampleRuns(t *testing.T) {
	etcd := testenv.Etcd(t)
	testenv.Tool(t, "openssl")
	t.Parallel()
	example, certificates := filepath.Join(testenv.ModuleRoot(t), "deploy", "cluster"), t.TempDir()
	core, names := netlab.New(t).Network(silentIP+"/24"), []string{"a", "b", "c"}
	var hosts []*netlab.Host
	for i, name := range names {
		hosts = append(hosts, core.Host(name, onLink(labIP(i+1))...))
	}
	shell := func(script string) error {
		cmd := hosts[0].Command("sh", "-ec", script)
		cmd.Dir = certificates
		return cmd.Run()
	}
	must(t, shell(example+"/certificates.sh 192.0.2.1 192.0.2.2 192.0.2.3"))
	read := func(file string, pairs ...string) string {
		return strings.NewReplacer(pairs...).Replace(string(valid(os.ReadFile(filepath.Join(example, file)))))
	}
	for i, name := range names {
		settings := firstGroups(`(?m)^(ETCD_.*)$`, read("etcd-"+name+".env", "/etc/etcd", certificates, "/var/lib/etcd", t.TempDir()))
		hosts[i].Start("env", append(settings, etcd)...)
	}
	secure := firstGroups("(?s)```sh\n(export ETCDCTL.*?)```", manualPage(t, "cluster.md"))[0]
	asRoot, _, _ := strings.Cut(secure, "\n")
	c := &clusterLab{t: t}
	c.until("etcd to answer", func() bool { return shell(asRoot+"\netcdctl get none") == nil })
	must(t, shell(secure))
	asLispms := strings.ReplaceAll(asRoot, "root.", "lispms.")
	if shell(asLispms+"\netcdctl get /lispms/version") != nil || shell(asLispms+"\netcdctl get /other") == nil {
		t.Error("want the user lispms to read its own prefix, and no other")
	}

	var operators []operator
	for i, name := range names {
		d := inside(hosts[i]).serve(t, "", read(name+".yaml", "/var/lib/lispms", "lispms-data", "ca.pem", certificates+"/ca.pem",
			"lispms.pem", certificates+"/lispms.pem", "lispms.key", certificates+"/lispms.key"))
		c.until(name+" to connect", func() bool { return d.metric("lispms_cluster_connected") == 1 })
		operators = append(operators, operator{t, d.on, d.dir})
	}
	operators[0].run(0, "subscriber add leaf-a --rloc 192.0.2.9")
	for _, op := range operators {
		c.until("the subscriber to spread", func() bool { return printedJSON[api.Status](op, "status").Subscribers == 1 })
	}
}
