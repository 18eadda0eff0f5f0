// Package cluster makes several servers one service, through etcd.
//
// Each node publishes the registrations that it heard and mirrors those of the
// others. Objects made through the API are decided in etcd and mirrored by all.
// A node's link to etcd is a session: it compares all state, follows a watch, and
// at any fault ends and starts over. No packet waits for any of this.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	retryPause        = time.Second
	complaintInterval = time.Minute
)

// Local is the node that takes part.
type Local struct {
	DB       *mapdb.DB
	Catalog  *catalog.Catalog
	Usage    *usage.Recorder
	Log      *slog.Logger
	Describe func() Description
	// Displaced is told of an ETR of this node whose prefix has moved to another.
	Displaced func(lisp.EID, mapdb.Registration)
}

// Cluster is one node's part in a cluster.
type Cluster struct {
	Local
	settings config.Cluster
	// folder is the data folder's own name, which tells a restart from a namesake.
	folder string

	members members
	outbox  outbox
	// session is set while the node follows etcd.
	session atomic.Pointer[session]
	writing sync.Mutex

	published, synchronisations atomic.Uint64

	mu      sync.Mutex // covers the rest
	failure error
	skipped map[string]error
}

// New prepares the database for replication. It does not reach for etcd.
func New(settings config.Cluster, local Local) (*Cluster, error) {
	if _, err := tlsConfig(settings); err != nil {
		return nil, err
	}
	c := &Cluster{Local: local, settings: settings, failure: errors.New("still connecting to etcd"), skipped: map[string]error{}}
	c.members.init()
	c.outbox.init()
	var err error
	if c.folder, err = folderName(local.DB); err != nil {
		return nil, err
	}
	local.DB.Replicate(mapdb.Replica{
		Node: settings.Node, Retracted: c.outbox.retract, LastAlive: c.lastAlive,
		Changed: func(eid lisp.EID) { c.outbox.change(eid, local.DB.Snapshot().Len()) },
	})
	return c, nil
}

// lastAlive does not vouch for this node's own name, which comes up in a database restored from another node.
func (c *Cluster) lastAlive(node string) time.Time {
	if node == c.settings.Node {
		return time.Time{}
	}
	return c.members.lastAlive(node)
}

// Run keeps a session going until ctx ends.
func (c *Cluster) Run(ctx context.Context) {
	var complained time.Time
	for {
		err := c.runSession(ctx, func() {
			complained = time.Time{}
			c.Log.Info("in step with the cluster", "node", c.settings.Node, "mappings", c.DB.Snapshot().Len())
		})
		if ctx.Err() != nil {
			return
		}
		c.mu.Lock()
		c.failure = err
		c.mu.Unlock()
		if time.Since(complained) > complaintInterval {
			complained = time.Now()
			c.Log.Error("out of step with the cluster: this node goes on by itself, and takes no changes through the API", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
	}
}

// RetrySkipped is for after a reload, which may have removed what an object clashed with.
func (c *Cluster) RetrySkipped() {
	if s := c.session.Load(); s != nil && len(c.Status().Skipped) > 0 {
		s.end(errors.New("the configuration was reloaded"))
	}
}

func (c *Cluster) unavailable() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return fmt.Errorf("this node is out of step with the cluster: %w", c.failure)
}
