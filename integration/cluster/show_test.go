package cluster_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// showcase is a cluster in which leaf-b registers with n2, and n1 skips the site "clash".
func showcase(t *testing.T) (c *clusterlab.Lab, n1, n2, n3 *clusterlab.Node, etr *rig.Router) {
	t.Helper()
	c, n1, n2, n3 = clusterlab.New(t, rig.LeafA()+rig.LeafB())
	n1.Reload(n1.Clustered(rig.LeafA()+rig.LeafB()+"  - {name: clash, keys: [{secret: x}], prefixes: [{eid: 10.0.0.0/8}]}"), "ok")
	n2.Root().Want(201, "PUT", "/sites/clash", `{"keys": [{"secret": "y"}], "prefixes": [{"eid": "10.0.0.0/8"}]}`)
	n1.WaitMetric("lispms_cluster_skipped_objects", 1)
	etr = n2.Router(3)
	etr.Announce("203.0.113.0/24")
	n1.WaitFor(200, "/sites/leaf-b", `"state":"up"`)
	return c, n1, n2, n3, etr
}

func stopNode(n *clusterlab.Node) {
	n.Signal(syscall.SIGTERM)
	n.ExitCode()
}

func TestClusterShowsInCommands(t *testing.T) {
	c, n1, n2, n3, etr := showcase(t)
	op := n1.Operator()
	op.Run(0, "site show leaf-b", "State: up Summary: up, 1 prefix registered through node n2 Registered", "192.0.2.3 at node n2")
	op.Run(0, "site list", "leaf-b up yes", "192.0.2.3 at node n2 0 203.0.113.0/24")
	op.Run(0, "mapping show 203.0.113.0/24", "192.0.2.3 at node n2 answering")
	op.Run(0, "site show clash", "Summary: nothing received at node n1")
	n2.Operator().Run(0, "site show leaf-b", "Summary: up, 1 prefix registered Last heard:", "from 192.0.2.3 at node n2")

	forged := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP))
	forged.Signing = rawlisp.SHA256Key("another")
	clusterlab.Via(etr, n1).Refused(forged.Bytes(), "wrong_key")
	op.Run(0, "site show leaf-b", "through node n2; last refused at node n1: ")
	clusterlab.Via(etr, n1).Announce("2001:db8:b::/48")
	op.Run(0, "site show leaf-b", "2 prefixes registered through nodes n1, n2")

	itr := n1.Router(2)
	for _, n := range []*clusterlab.Node{n1, n2, n2} {
		clusterlab.Via(itr, n).Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		clusterlab.Via(etr, n).Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	op.Run(0, "subscriber show leaf-a", "Summary: active at node n1")
	n3.Operator().Run(0, "subscriber show leaf-a", "Summary: nothing received at node n3")
	packets := func(n *clusterlab.Node, flags string) (sum uint64) {
		for _, day := range program.PrintedJSON[[]apitypes.Usage](n.Operator(), "usage"+flags) {
			sum += day.Packets
		}
		return sum
	}
	// Reading a node's usage makes it store, and so share, its counts.
	c.Until("the sum of usage", func() bool { return packets(n2, " --this-node") == 2 && packets(n1, "") == 3 })
	if own := packets(n1, " --this-node"); own != 1 {
		t.Errorf("n1 itself relayed %d packets, want 1", own)
	}
	op.Run(0, "usage --this-node --csv", ",leaf-a,1,")

	stopNode(n3)
	n1.WaitSees(n3, "down")
	op.Run(0, "status", "Cluster: node n1, in step with etcd", "n1 (this) up", "n2 up", " ms ", "n3 down - - -",
		"not in force on this node: 1 REASON", "clash")
	if nodes := program.PrintedJSON[apitypes.Status](op, "status").Cluster.Nodes; len(nodes) != 3 || nodes[1].LagMillis <= 0 {
		t.Errorf("want three nodes, and a lag for n2: %+v", nodes)
	}
	c.KillEtcd()
	n1.WaitSees(n2, "unknown")
	op.Run(0, "status", "Cluster: node n1, OUT OF STEP", "n2 unknown - - -")
}

func TestClusterStatusNamesTheEtcdThatIsMissing(t *testing.T) {
	r, op := rig.NewOperator(t, rig.WithoutEtcd)
	check.Eventually(t, "the first attempt to fail", func() bool { return strings.Contains(r.Output(), "out of step") })
	op.Run(0, "status", "Cluster: node a, OUT OF STEP", r.IP(9)+":2379")
}

func TestClusterShowsInTheConsole(t *testing.T) {
	testenv.Chromium(t)
	c, n1, n2, n3, _ := showcase(t)
	stopNode(n3)
	b := browser.New(t, http.StatusUnauthorized)
	b.Open(n1.URL)
	b.SignIn((&rig.Rig{Daemon: n1.Daemon}).RootToken())
	for _, row := range []string{"n1 this one", ":4342", " ms", "Down"} {
		b.Sees("tbody tr", row)
	}
	b.Sees(".notice", "1 object of the cluster is not in force")
	b.Lacks("out of step")
	b.Photograph("cluster")
	for _, page := range []string{"/sites", "/sites/leaf-b", "/mappings/203.0.113.0%2F24"} {
		b.Visit(page)
		b.Sees("td", "at node n2")
	}
	c.KillEtcd()
	n1.WaitSees(n2, "unknown")
	b.Sees("[role=alert]", "Node n1 is out of step")
}

func TestClusterDNSListsOnlyLiveNodes(t *testing.T) {
	dig := testenv.Tool(t, "dig")
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	for range 3 {
		n := c.NextNode()
		n.Serve(n.Clustered("listen: {dns: \"" + n.IP + ":53\"}\ndns: {zone: lisp.test, queries_per_second: 0, addresses: " + n.IP + "}"))
	}
	n1, n2, n3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	lists := func(live ...*clusterlab.Node) {
		t.Helper()
		var want []string
		for _, n := range live {
			want = append(want, "1 100 4342 control."+n.Name+".lisp.test.", "1 100 4341 relay."+n.Name+".lisp.test.", n.IP)
		}
		slices.Sort(want)
		c.Until("the records "+strings.Join(want, ", "), func() bool {
			out, _ := c.Routers.Command(dig, "-r", "+short", "@"+n1.IP,
				"_lisp-control._udp.lisp.test", "SRV", "_lisp-data._udp.lisp.test", "SRV", "lisp.test", "A").Output()
			return slices.Equal(slices.Sorted(strings.SplitSeq(strings.TrimSpace(string(out)), "\n")), want)
		})
	}
	lists(n1, n2, n3)
	stopNode(n2)
	n3.Kill()
	lists(n1)
	n3.Start(t)
	lists(n1, n3)
}

// The steps are those of "Backing up a cluster" in the manual.
func TestClusterGoesBackToABackup(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, "")
	n1.Root().Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	n1.Operator().Run(0, "backup saved.db")
	n2.Root().Want(204, "DELETE", "/sites/leaf-b", "")
	n1.Root().Want(201, "PUT", "/subscribers/later", `{"rlocs": ["192.0.2.2"]}`)
	for _, n := range c.Nodes {
		stopNode(n)
	}
	c.Etcdctl("del", "--prefix", "/lispms/")
	n1.Operator().Run(0, "restore saved.db")
	n1.Start(t)
	for _, n := range c.Nodes[1:] {
		check.NoError(t, os.Remove(filepath.Join(n.Dir, "lispms-data", "lispms.db")))
		n.Start(t)
	}
	for _, n := range c.Nodes {
		n.WaitFor(200, "/sites/leaf-b")
		n.Root().Want(404, "GET", "/subscribers/later", "")
	}
}

// The example runs as it is shipped, but for its folders, and is secured by the manual's commands.
func TestClusterExampleRuns(t *testing.T) {
	etcd := testenv.Etcd(t)
	testenv.Tool(t, "openssl")
	t.Parallel()
	example, certificates := filepath.Join(testenv.ModuleRoot(t), "deploy", "cluster"), t.TempDir()
	core, names := netlab.New(t).Network(xtrlab.SilentIP+"/24"), []string{"a", "b", "c"}
	var hosts []*netlab.Host
	for i, name := range names {
		hosts = append(hosts, core.Host(name, xtrlab.OnLink(clusterlab.IP(i+1))...))
	}
	shell := func(script string) error {
		cmd := hosts[0].Command("sh", "-ec", script)
		cmd.Dir = certificates
		return cmd.Run()
	}
	check.NoError(t, shell(example+"/certificates.sh 192.0.2.1 192.0.2.2 192.0.2.3"))
	read := func(file string, pairs ...string) string {
		return strings.NewReplacer(pairs...).Replace(string(check.Must(os.ReadFile(filepath.Join(example, file)))))
	}
	for i, name := range names {
		settings := check.FirstGroups(`(?m)^(ETCD_.*)$`, read("etcd-"+name+".env", "/etc/etcd", certificates, "/var/lib/etcd", t.TempDir()))
		hosts[i].Start("env", append(settings, etcd)...)
	}
	secure := check.FirstGroups("(?s)```sh\n(export ETCDCTL.*?)```", check.ManualPage(t, "cluster.md"))[0]
	asRoot, _, _ := strings.Cut(secure, "\n")
	c := &clusterlab.Lab{T: t}
	c.Until("etcd to answer", func() bool { return shell(asRoot+"\netcdctl get none") == nil })
	check.NoError(t, shell(secure))
	asLispms := strings.ReplaceAll(asRoot, "root.", "lispms.")
	if shell(asLispms+"\netcdctl get /lispms/version") != nil || shell(asLispms+"\netcdctl get /other") == nil {
		t.Error("want the user lispms to read its own prefix, and no other")
	}

	var operators []program.Operator
	for i, name := range names {
		d := program.Inside(hosts[i]).Serve(t, "", read(name+".yaml", "/var/lib/lispms", "lispms-data", "ca.pem", certificates+"/ca.pem",
			"lispms.pem", certificates+"/lispms.pem", "lispms.key", certificates+"/lispms.key"))
		c.Until(name+" to connect", func() bool { return d.Metric("lispms_cluster_connected") == 1 })
		operators = append(operators, program.Operator{T: t, On: d.On, Dir: d.Dir})
	}
	operators[0].Run(0, "subscriber add leaf-a --rloc 192.0.2.9")
	for _, op := range operators {
		c.Until("the subscriber to spread", func() bool { return program.PrintedJSON[apitypes.Status](op, "status").Subscribers == 1 })
	}
}

func TestARestoredSiteIsUnconfirmedAtEveryNode(t *testing.T) {
	_, n1, n2, _, etr := showcase(t)
	heard := program.PrintedJSON[apitypes.Site](n2.Operator(), "site show leaf-b").Status.LastHeard
	stopNode(n2)
	n2.Start(t)
	for _, n := range []*clusterlab.Node{n1, n2} {
		n.WaitMetric("lispms_sites_unconfirmed", 1)
		status := program.PrintedJSON[apitypes.Site](n.Operator(), "site show leaf-b").Status
		if !status.Unconfirmed || status.Prefixes[0].LastRegister.Sub(*heard).Abs() > 2*time.Second {
			t.Errorf("%+v, want unconfirmed and last registered at %s", status, heard)
		}
	}
	etr.Announce("203.0.113.0/24")
	n1.WaitMetric("lispms_sites_unconfirmed", 0)
	n1.Operator().Run(0, "site show leaf-b", "State: up Summary")
}
