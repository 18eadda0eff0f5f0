// Package clusterlab runs a cluster of servers and a real etcd in network namespaces.
package clusterlab

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// Patience allows for leases and timeouts to run out on a loaded machine.
const Patience = 6 * check.Patience

// Lab is one link with etcd members at 192.0.2.201 and up, nodes n1, n2, ...
// at .101 and up, and a host for routers that has .2 to .5.
type Lab struct {
	T       testing.TB
	Lab     *netlab.Lab
	Core    *netlab.Network
	Routers program.Machine
	Etcds   []*EtcdMember
	Nodes   []*Node
	// Access holds the keys of "cluster:" other than node.
	Access string
}

// New starts one etcd and three nodes with one configuration, and lets the test run in parallel.
func New(t *testing.T, config string) (c *Lab, n1, n2, n3 *Node) {
	t.Helper()
	t.Parallel()
	c = Start(t, 1, config)
	return c, c.Nodes[0], c.Nodes[1], c.Nodes[2]
}

// Start starts an etcd of some members and three nodes, and waits until the nodes see each other.
func Start(t testing.TB, etcds int, config string) *Lab {
	t.Helper()
	c := Prepare(t, etcds)
	c.StartEtcd()
	for range 3 {
		c.AddNode(config)
	}
	c.WaitInStep()
	return c
}

// Prepare makes the network and the hosts for etcd, and starts nothing.
func Prepare(t testing.TB, etcds int) *Lab {
	t.Helper()
	testenv.Etcd(t)
	c := &Lab{T: t, Lab: netlab.New(t)}
	c.Core = c.Lab.Network(xtrlab.SilentIP + "/24")
	c.Routers = program.Inside(c.Core.Host("routers", xtrlab.OnLink(IP(2), IP(3), IP(4), IP(5))...))
	var urls []string
	for i := range etcds {
		e := &EtcdMember{
			lab:    c,
			name:   fmt.Sprintf("etcd%d", i+1),
			IP:     IP(201 + i),
			Scheme: "http",
			dir:    filepath.Join(t.TempDir(), "etcd"),
		}
		e.Host = c.Core.Host(e.name, xtrlab.OnLink(e.IP)...)
		c.Etcds = append(c.Etcds, e)
		urls = append(urls, fmt.Sprintf("%q", e.ClientURL()))
	}
	c.Access = "etcd: [" + strings.Join(urls, ", ") + "]"
	return c
}

// IP returns the address with the last byte n on the lab's link.
func IP(n int) string { return fmt.Sprintf("192.0.2.%d", n) }

// Until is check.Eventually with more patience, and at a pace that leaves the processor to the cluster.
func (c *Lab) Until(what string, done func() bool) {
	c.T.Helper()
	deadline := time.Now().Add(Patience)
	for !done() {
		if time.Now().After(deadline) {
			c.T.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// WaitInStep waits until each of some nodes, by default all, is connected and has the others as up.
func (c *Lab) WaitInStep(nodes ...*Node) {
	c.T.Helper()
	if nodes == nil {
		nodes = c.Nodes
	}
	for _, n := range nodes {
		for _, other := range nodes {
			n.WaitSees(other, "up")
		}
	}
}

// AllResolve waits until each of some nodes, by default all, gives an ITR an answer.
func (c *Lab) AllResolve(itr *rig.Router, eid string, want rawlisp.Record, nodes ...*Node) {
	c.T.Helper()
	if nodes == nil {
		nodes = c.Nodes
	}
	for _, n := range nodes {
		deadline := time.Now().Add(Patience)
		for {
			got := Via(itr, n).Resolve(eid)
			if fmt.Sprint(got) == fmt.Sprint([]rawlisp.Record{want.Proxied()}) {
				break
			}
			if time.Now().After(deadline) {
				c.T.Fatalf("%s answers %+v for %s, want %+v", n.Name, got, eid, want.Proxied())
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
}
