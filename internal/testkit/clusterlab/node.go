package clusterlab

import (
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

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// Node is lispms serve on a host of its own.
type Node struct {
	*program.Daemon
	Lab      *Lab
	host     *netlab.Host
	Name, IP string
	// URL leads from the test's own loopback interface to the admin address.
	URL string
}

// AddNode starts the next node and does not wait for it to reach etcd.
func (c *Lab) AddNode(config string) *Node {
	c.T.Helper()
	n := c.NextNode()
	n.Serve(n.Clustered(config))
	return n
}

// NextNode prepares a host and starts nothing.
func (c *Lab) NextNode() *Node {
	c.T.Helper()
	n := &Node{Lab: c, Name: fmt.Sprintf("n%d", len(c.Nodes)+1), IP: IP(101 + len(c.Nodes))}
	n.host = c.Core.Host(n.Name, xtrlab.OnLink(n.IP)...)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:8342"})
	proxy.Transport = &http.Transport{DialContext: n.host.DialContext, DisableKeepAlives: true}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	front := httptest.NewServer(proxy)
	c.T.Cleanup(front.Close)
	n.URL = front.URL
	c.Nodes = append(c.Nodes, n)
	return n
}

// Clustered adds "cluster:" to a configuration, in which "@" stands for "192.0.2.".
func (n *Node) Clustered(config string) string {
	return strings.ReplaceAll(config, "@", "192.0.2.") + "\ncluster: {node: " + n.Name + ", " + n.Lab.Access + "}\n"
}

// Serve starts the node, or kills it and starts it on the same data with another configuration.
func (n *Node) Serve(config string) {
	n.Lab.T.Helper()
	if n.Daemon == nil {
		n.Daemon = program.Inside(n.host).Serve(n.Lab.T, "", config)
		return
	}
	check.NoError(n.T, os.WriteFile(n.ConfigFile, []byte(config), 0o600))
	n.CrashAndRestart()
}

// StopCleanly is SIGTERM.
func (n *Node) StopCleanly() {
	n.T.Helper()
	n.Signal(syscall.SIGTERM)
	code := n.ExitCode()
	if code != 0 {
		n.T.Fatalf("%s ended with status %d", n.Name, code)
	}
}

// Reimage stops the node and deletes its database. It does not start it.
func (n *Node) Reimage() {
	n.T.Helper()
	n.StopCleanly()
	n.LoseDisk()
}

// LoseDisk deletes the database of a node that does not run.
func (n *Node) LoseDisk() {
	n.T.Helper()
	check.NoError(n.T, os.Remove(filepath.Join(n.Dir, "lispms-data", "lispms.db")))
}

// Readiness returns the status of /readyz.
func (n *Node) Readiness() int {
	status, _, _ := n.Get("/readyz") // 0 if there is no answer
	return status
}

// CutOff silently drops all that etcd and the node send each other. Routers still reach it.
func (n *Node) CutOff() {
	n.host.Block("tcp sport 2379")
	for _, e := range n.Lab.Etcds {
		e.Host.Block("ip saddr " + n.IP)
	}
}

// Heal undoes cutOff. Only one node may be cut off at a time.
func (n *Node) Heal() {
	n.host.Unblock()
	for _, e := range n.Lab.Etcds {
		e.Host.Unblock()
	}
}

// Bearer calls the node's API with a token.
func (n *Node) Bearer(token string) apitest.Caller {
	return apitest.Caller{T: n.T, Base: n.URL + "/api/v1", Headers: []string{"Authorization", "Bearer " + token}}
}

// Root calls the node's API with its admin token.
func (n *Node) Root() apitest.Caller { return n.Bearer((&rig.Rig{Daemon: n.Daemon}).RootToken()) }

// Operator types commands in the node's folder.
func (n *Node) Operator() program.Operator { return program.Operator{T: n.T, On: n.On, Dir: n.Dir} }

// Cluster returns what the node reports of the cluster.
func (n *Node) Cluster() *apitypes.Cluster {
	return apitest.Read[apitypes.Status](n.Root(), "/status").Cluster
}

// WaitSees waits until the node reports another one in a state, such as "up".
func (n *Node) WaitSees(other *Node, state string) {
	n.T.Helper()
	n.Lab.Until(n.Name+" to have "+other.Name+" as "+state, func() bool {
		return slices.ContainsFunc(n.Cluster().Nodes, func(m apitypes.Node) bool {
			return m.Name == other.Name && m.State == state
		})
	})
}

// WaitFor waits until a GET has a status and some words.
func (n *Node) WaitFor(status int, path string, words ...string) {
	n.T.Helper()
	n.Lab.Until(fmt.Sprintf("%s to answer %s with %d %q", n.Name, path, status, words), func() bool {
		a := n.Root().Call("GET", path, "")
		return a.Status == status && (len(words) == 0 || check.HasLine(a.Body, words...))
	})
}

// Router stands in for an xTR at 192.0.2.2 to .5 that uses a node.
func (n *Node) Router(number int) *rig.Router {
	n.T.Helper()
	return (&rig.Rig{T: n.T, Daemon: n.Daemon, Routers: n.Lab.Routers}).RouterAt(IP(number), n.IP)
}

// Via is the same router, with the same sockets, at another node.
func Via(x *rig.Router, n *Node) *rig.Router {
	moved := *x
	moved.Server = n.Daemon
	moved.Resolver = rawlisp.At(n.IP, rawlisp.ControlPort)
	moved.MSRLOC = rawlisp.At(n.IP, rawlisp.DataPort)
	return &moved
}
