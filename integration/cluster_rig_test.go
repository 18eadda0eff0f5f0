package integration_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// clusterPatience allows for leases and timeouts to run out on a loaded machine.
const clusterPatience = 6 * patience

// clusterLab is one link with etcd members at 192.0.2.201 and up, nodes n1, n2, ...
// at .101 and up, and a host for routers that has .2 to .5.
type clusterLab struct {
	t       testing.TB
	lab     *netlab.Lab
	core    *netlab.Network
	routers machine
	etcds   []*etcdMember
	nodes   []*clusterNode
	// access holds the keys of "cluster:" other than node.
	access string
}

// newCluster starts one etcd and three nodes with one configuration, and lets the test run in parallel.
func newCluster(t *testing.T, config string) (c *clusterLab, n1, n2, n3 *clusterNode) {
	t.Helper()
	t.Parallel()
	c = startCluster(t, 1, config)
	return c, c.nodes[0], c.nodes[1], c.nodes[2]
}

func startCluster(t testing.TB, etcds int, config string) *clusterLab {
	t.Helper()
	c := newClusterLab(t, etcds)
	c.startEtcd()
	for range 3 {
		c.addNode(config)
	}
	c.waitInStep()
	return c
}

// newClusterLab starts nothing.
func newClusterLab(t testing.TB, etcds int) *clusterLab {
	t.Helper()
	testenv.Etcd(t)
	c := &clusterLab{t: t, lab: netlab.New(t)}
	c.core = c.lab.Network(silentIP + "/24")
	c.routers = inside(c.core.Host("routers", onLink(labIP(2), labIP(3), labIP(4), labIP(5))...))
	var urls []string
	for i := range etcds {
		e := &etcdMember{lab: c, name: fmt.Sprintf("etcd%d", i+1), ip: labIP(201 + i), scheme: "http", dir: filepath.Join(t.TempDir(), "etcd")}
		e.host = c.core.Host(e.name, onLink(e.ip)...)
		c.etcds, urls = append(c.etcds, e), append(urls, fmt.Sprintf("%q", e.clientURL()))
	}
	c.access = "etcd: [" + strings.Join(urls, ", ") + "]"
	return c
}

func labIP(n int) string { return fmt.Sprintf("192.0.2.%d", n) }

// until is eventually with more patience, and at a pace that leaves the processor to the cluster.
func (c *clusterLab) until(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(clusterPatience); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// etcdMember is a real etcd. Its kill is kill -9.
type etcdMember struct {
	*netlab.Process
	lab                   *clusterLab
	host                  *netlab.Host
	name, ip, scheme, dir string
	// flags are added to those of etcd, and ctlFlags to those of etcdctl.
	flags, ctlFlags []string
}

func (e *etcdMember) clientURL() string { return e.scheme + "://" + e.ip + ":2379" }
func (e *etcdMember) peerURL() string   { return "http://" + e.ip + ":2380" }

// identity holds the flags that etcd and a restore have in common.
func (e *etcdMember) identity() []string {
	var peers []string
	for _, peer := range e.lab.etcds {
		peers = append(peers, peer.name+"="+peer.peerURL())
	}
	return []string{"--name", e.name, "--data-dir", e.dir, "--initial-advertise-peer-urls", e.peerURL(), "--initial-cluster", strings.Join(peers, ",")}
}

// startEtcd starts the members that do not run, on the data that they have, and waits for a quorum.
func (c *clusterLab) startEtcd() {
	c.t.Helper()
	for _, e := range c.etcds {
		if e.Process == nil || e.Ended() {
			e.Process = e.host.Start(testenv.Etcd(c.t), slices.Concat(e.identity(), e.flags, []string{
				"--listen-peer-urls", e.peerURL(), "--listen-client-urls", e.clientURL(), "--advertise-client-urls", e.clientURL(),
				"--logger", "zap", "--log-level", "error",
			})...)
		}
	}
	for _, e := range c.etcds {
		c.until(e.name+" to answer", func() bool { return e.host.Command("etcdctl", e.ctlArgs("get", "none")...).Run() == nil })
	}
}

func (c *clusterLab) killEtcd() {
	for _, e := range c.etcds {
		e.Kill()
	}
}

// emptyEtcd kills etcd and deletes its data.
func (c *clusterLab) emptyEtcd() {
	c.t.Helper()
	c.killEtcd()
	for _, e := range c.etcds {
		must(c.t, os.RemoveAll(e.dir))
	}
}

func (e *etcdMember) ctlArgs(args ...string) []string {
	return slices.Concat([]string{"--endpoints", e.clientURL()}, e.ctlFlags, args)
}

// etcdctl runs a command that must succeed, against the first member.
func (c *clusterLab) etcdctl(args ...string) string {
	c.t.Helper()
	return c.etcds[0].host.Run("etcdctl", c.etcds[0].ctlArgs(args...)...)
}

// etcdKeys returns the revision at which each key below /lispms/ and a prefix was last written.
func (c *clusterLab) etcdKeys(prefix string) (keys map[string]int, revision int) {
	c.t.Helper()
	var answer struct {
		Header struct{ Revision int }
		Kvs    []struct {
			Key      []byte
			Modified int `json:"mod_revision"`
		}
	}
	must(c.t, json.Unmarshal([]byte(c.etcdctl("get", "/lispms/"+prefix, "--prefix", "--keys-only", "-w", "json")), &answer))
	keys = map[string]int{}
	for _, kv := range answer.Kvs {
		keys[strings.TrimPrefix(string(kv.Key), "/lispms/")] = kv.Modified
	}
	return keys, answer.Header.Revision
}

// compactEtcd discards all history.
func (c *clusterLab) compactEtcd() {
	c.t.Helper()
	_, revision := c.etcdKeys("version")
	c.etcdctl("compact", fmt.Sprint(revision), "--physical")
}

// clusterNode is lispms serve on a host of its own. It has kill, start and crashAndRestart from daemon.
type clusterNode struct {
	*daemon
	lab      *clusterLab
	host     *netlab.Host
	name, ip string
	// url leads from the test's own loopback interface to the admin address.
	url string
}

// addNode starts the next node and does not wait for it to reach etcd.
func (c *clusterLab) addNode(config string) *clusterNode {
	c.t.Helper()
	n := c.nextNode()
	n.serve(n.clustered(config))
	return n
}

// nextNode prepares a host and starts nothing.
func (c *clusterLab) nextNode() *clusterNode {
	c.t.Helper()
	n := &clusterNode{lab: c, name: fmt.Sprintf("n%d", len(c.nodes)+1), ip: labIP(101 + len(c.nodes))}
	n.host = c.core.Host(n.name, onLink(n.ip)...)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:8342"})
	proxy.Transport = &http.Transport{DialContext: n.host.DialContext, DisableKeepAlives: true}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	front := httptest.NewServer(proxy)
	c.t.Cleanup(front.Close)
	n.url, c.nodes = front.URL, append(c.nodes, n)
	return n
}

// clustered adds "cluster:" to a configuration, in which "@" stands for "192.0.2.".
func (n *clusterNode) clustered(config string) string {
	return strings.ReplaceAll(config, "@", "192.0.2.") + "\ncluster: {node: " + n.name + ", " + n.lab.access + "}\n"
}

// serve starts the node, or kills it and starts it on the same data with another configuration.
func (n *clusterNode) serve(config string) {
	n.lab.t.Helper()
	if n.daemon == nil {
		n.daemon = inside(n.host).serve(n.lab.t, "", config)
		return
	}
	must(n.t, os.WriteFile(n.configFile, []byte(config), 0o600))
	n.crashAndRestart()
}

// stopCleanly is SIGTERM.
func (n *clusterNode) stopCleanly() {
	n.t.Helper()
	n.signal(syscall.SIGTERM)
	if code := n.exitCode(); code != 0 {
		n.t.Fatalf("%s ended with status %d", n.name, code)
	}
}

// cutOff silently drops all that etcd and the node send each other. Routers still reach it.
func (n *clusterNode) cutOff() {
	n.host.Block("tcp sport 2379")
	for _, e := range n.lab.etcds {
		e.host.Block("ip saddr " + n.ip)
	}
}

// heal undoes cutOff. Only one node may be cut off at a time.
func (n *clusterNode) heal() {
	n.host.Unblock()
	for _, e := range n.lab.etcds {
		e.host.Unblock()
	}
}

func (n *clusterNode) bearer(token string) apiCaller {
	return apiCaller{n.t, n.url + "/api/v1", []string{"Authorization", "Bearer " + token}}
}

func (n *clusterNode) root() apiCaller       { return n.bearer((&rig{daemon: n.daemon}).rootToken()) }
func (n *clusterNode) operator() operator    { return operator{n.t, n.on, n.dir} }
func (n *clusterNode) cluster() *api.Cluster { return apiRead[api.Status](n.root(), "/status").Cluster }

// waitInStep waits until each of some nodes, by default all, is connected and has the others as up.
func (c *clusterLab) waitInStep(nodes ...*clusterNode) {
	c.t.Helper()
	if nodes == nil {
		nodes = c.nodes
	}
	for _, n := range nodes {
		for _, other := range nodes {
			n.waitSees(other, "up")
		}
	}
}

func (n *clusterNode) waitSees(other *clusterNode, state string) {
	n.t.Helper()
	n.lab.until(n.name+" to have "+other.name+" as "+state, func() bool {
		return slices.ContainsFunc(n.cluster().Nodes, func(m api.Node) bool { return m.Name == other.name && m.State == state })
	})
}

// waitFor waits until a GET has a status and some words.
func (n *clusterNode) waitFor(status int, path string, words ...string) {
	n.t.Helper()
	n.lab.until(fmt.Sprintf("%s to answer %s with %d %q", n.name, path, status, words), func() bool {
		a := n.root().call("GET", path, "")
		return a.status == status && (len(words) == 0 || hasLine(a.body, words...))
	})
}

// router stands in for an xTR at 192.0.2.2 to .5 that uses a node.
func (n *clusterNode) router(number int) *router {
	n.t.Helper()
	return (&rig{t: n.t, daemon: n.daemon, routers: n.lab.routers}).routerAt(labIP(number), n.ip)
}

// via is the same router, with the same sockets, at another node.
func (x *router) via(n *clusterNode) *router {
	moved := *x
	moved.server, moved.resolver, moved.msRLOC = n.daemon, at(n.ip, controlPort), at(n.ip, dataPort)
	return &moved
}

// allResolve waits until each of some nodes, by default all, gives an ITR an answer.
func (c *clusterLab) allResolve(itr *router, eid string, want record, nodes ...*clusterNode) {
	c.t.Helper()
	if nodes == nil {
		nodes = c.nodes
	}
	for _, n := range nodes {
		for deadline := time.Now().Add(clusterPatience); fmt.Sprint(itr.via(n).resolve(eid)) != fmt.Sprint([]record{want.proxied()}); time.Sleep(50 * time.Millisecond) {
			if time.Now().After(deadline) {
				c.t.Fatalf("%s answers %+v for %s, want %+v", n.name, itr.via(n).resolve(eid), eid, want.proxied())
			}
		}
	}
}

func TestClusterAnswersAndRelaysWhatOneNodeHeard(t *testing.T) {
	c, n1, n2, _ := newCluster(t, leafA())
	n1.root().want(201, "PUT", "/sites/leaf-b", siteBJSON)
	n2.waitFor(200, "/sites/leaf-b")
	itr, etr := n1.router(2), n2.router(3)
	etr.announce("203.0.113.0/24")
	c.allResolve(itr, "203.0.113.7", mapping("203.0.113.0/24", etr.ip))
	for _, n := range c.nodes {
		itr.via(n).tunnel(stockHeader, firstPacket)
		etr.via(n).delivered(relayedIPv4, firstPacket)
	}
}
