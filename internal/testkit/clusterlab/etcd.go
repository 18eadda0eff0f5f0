package clusterlab

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// EtcdMember is one process of a real etcd.
type EtcdMember struct {
	*netlab.Process
	lab                   *Lab
	Host                  *netlab.Host
	name, IP, Scheme, dir string
	// Flags are added to those of etcd, and CtlFlags to those of etcdctl.
	Flags, CtlFlags []string
}

// ClientURL is where nodes reach the member.
func (e *EtcdMember) ClientURL() string { return e.Scheme + "://" + e.IP + ":2379" }
func (e *EtcdMember) peerURL() string   { return "http://" + e.IP + ":2380" }

// Identity holds the flags that etcd and a restore have in common.
func (e *EtcdMember) Identity() []string {
	var peers []string
	for _, peer := range e.lab.Etcds {
		peers = append(peers, peer.name+"="+peer.peerURL())
	}
	return []string{
		"--name", e.name,
		"--data-dir", e.dir,
		"--initial-advertise-peer-urls", e.peerURL(),
		"--initial-cluster", strings.Join(peers, ","),
	}
}

// StartEtcd starts the members that do not run, on the data that they have, and waits for a quorum.
func (c *Lab) StartEtcd() {
	c.T.Helper()
	for _, e := range c.Etcds {
		if e.Process == nil || e.Ended() {
			e.Process = e.Host.Start(testenv.Etcd(c.T), slices.Concat(e.Identity(), e.Flags, []string{
				"--listen-peer-urls", e.peerURL(),
				"--listen-client-urls", e.ClientURL(),
				"--advertise-client-urls", e.ClientURL(),
				"--logger", "zap", "--log-level", "error",
			})...)
		}
	}
	for _, e := range c.Etcds {
		c.Until(e.name+" to answer", func() bool {
			return e.Host.Command("etcdctl", e.ctlArgs("get", "none")...).Run() == nil
		})
	}
}

// KillEtcd is kill -9 for every member.
func (c *Lab) KillEtcd() {
	for _, e := range c.Etcds {
		e.Kill()
	}
}

// EmptyEtcd kills etcd and deletes its data.
func (c *Lab) EmptyEtcd() {
	c.T.Helper()
	c.KillEtcd()
	for _, e := range c.Etcds {
		check.NoError(c.T, os.RemoveAll(e.dir))
	}
}

func (e *EtcdMember) ctlArgs(args ...string) []string {
	return slices.Concat([]string{"--endpoints", e.ClientURL()}, e.CtlFlags, args)
}

// Etcdctl runs a command that must succeed, against the first member.
func (c *Lab) Etcdctl(args ...string) string {
	c.T.Helper()
	return c.Etcds[0].Host.Run("etcdctl", c.Etcds[0].ctlArgs(args...)...)
}

// EtcdKeys returns the revision at which each key below /lispms/ and a prefix was last written.
func (c *Lab) EtcdKeys(prefix string) (keys map[string]int, revision int) {
	c.T.Helper()
	var answer struct {
		Header struct{ Revision int }
		Kvs    []struct {
			Key      []byte
			Modified int `json:"mod_revision"`
		}
	}
	listing := c.Etcdctl("get", "/lispms/"+prefix, "--prefix", "--keys-only", "-w", "json")
	check.NoError(c.T, json.Unmarshal([]byte(listing), &answer))
	keys = map[string]int{}
	for _, kv := range answer.Kvs {
		keys[strings.TrimPrefix(string(kv.Key), "/lispms/")] = kv.Modified
	}
	return keys, answer.Header.Revision
}

// CompactEtcd discards all history.
func (c *Lab) CompactEtcd() {
	c.T.Helper()
	_, revision := c.EtcdKeys("version")
	c.Etcdctl("compact", fmt.Sprint(revision), "--physical")
}

// EtcdPut writes a key below /lispms/. The value may hold any bytes.
func (c *Lab) EtcdPut(key string, value []byte) {
	c.T.Helper()
	put := c.Etcds[0].Host.Command("etcdctl", c.Etcds[0].ctlArgs("put", "/lispms/"+key)...)
	put.Stdin = bytes.NewReader(value)
	check.NoError(c.T, put.Run())
}

// SnapshotEtcd returns the file of a snapshot.
func (c *Lab) SnapshotEtcd() string {
	c.T.Helper()
	file := filepath.Join(c.T.TempDir(), "snapshot")
	c.Etcdctl("snapshot", "save", file)
	return file
}

// RestoreEtcd kills etcd and replaces its data by a snapshot. It does not start it.
func (c *Lab) RestoreEtcd(snapshot string) {
	c.T.Helper()
	c.EmptyEtcd()
	for _, e := range c.Etcds {
		c.Etcdctl(append([]string{"snapshot", "restore", snapshot}, e.Identity()...)...)
	}
}

// Isolate cuts the member off from the other members. Nodes still reach it. Host.Unblock undoes it.
func (e *EtcdMember) Isolate() {
	e.Host.Block("tcp dport 2380")
	e.Host.Block("tcp sport 2380")
}
