// Package cluster makes several servers one service, through etcd.
//
//	this node                                  etcd
//
//	mapdb --> publishQueue --> keepPublishing --> registrations/NODE/EID, marks/NODE, withdrawals/NODE/EID
//	API ---------------------> Write -----------> objects/KIND/KEY, then version
//	                           keepReporting ---> nodes/NODE, on a lease
//	usage -------------------> usagePublisher --> usage/DAY/SUBSCRIBER/FOLDER
//	                                                 |
//	mapdb, catalog, members <-- follow <-- watch ----+
//
// Each node publishes the registrations that it received and mirrors those of the
// other nodes. Objects (sites, subscribers, static mappings and tokens made through
// the API) are written to etcd first, and every node then mirrors them.
//
// A session is one connection to one member of etcd. It compares all state and then follows a
// watch. Any fault ends it, and Run starts a new one. No packet waits for any of this.
//
// Four rules keep the answers right:
//
//   - A new node answers nothing until it has had the whole state once (loading.go).
//   - A node's own disk decides what it heard. etcd only holds a copy.
//   - A copy in etcd is taken only if it is provably later than the one here (marks.go, and version in objects.go).
//     An earlier one is replaced (repair.go).
//   - Each node judges every registration by its site, whoever heard it (refused.go).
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
	retryPause = time.Second
	// operatorPause takes the place of retryPause after a failure that will not pass by itself.
	operatorPause = 10 * time.Second
	// failoverWait is how long after the loss of a session a write waits for the next.
	failoverWait = 2 * time.Second
	logInterval  = time.Minute
)

// Local holds the parts of this server that the cluster reads and updates.
type Local struct {
	DB       *mapdb.DB
	Catalog  *catalog.Catalog
	Usage    *usage.Recorder
	Log      *slog.Logger
	Describe func() Description
}

// Cluster is one node's part in a cluster.
type Cluster struct {
	Local
	settings config.Cluster
	// folder is the data folder's random name. It tells a restart of this node from another node with the same name.
	folder string

	members members
	queue   publishQueue
	refused refusals
	loading atomic.Bool
	// headStart is how long a new node lets the others go first, when it next could join. It belongs to Run.
	headStart time.Duration
	// lastMark belongs to keepPublishing, once a session has loaded.
	lastMark mark
	// session is set while the node follows etcd.
	session atomic.Pointer[session]
	writing sync.Mutex

	published, synchronisations atomic.Uint64

	mu      sync.Mutex       // guards the fields below
	failure error            // why the last session ended
	lost    time.Time        // when the node was last in step, if it no longer is
	skipped map[string]error // the cluster's objects that clash with the configuration file, by row key
}

// New prepares a database for replication, after Enrol. It does not connect to etcd.
func New(settings config.Cluster, local Local) (*Cluster, error) {
	if _, err := tlsConfig(settings); err != nil {
		return nil, err
	}
	folder, errFolder := stateRow(local.DB, folderRow)
	loaded, errLoaded := stateRow(local.DB, loadedRow)
	if err := errors.Join(errFolder, errLoaded); err != nil {
		return nil, err
	}
	c := &Cluster{
		Local:    local,
		settings: settings,
		folder:   string(folder),
		failure:  errors.New("still connecting to etcd"),
		skipped:  map[string]error{},
	}
	c.loading.Store(meansLoading(loaded))
	c.refused.byNode = map[string]map[lisp.EID]struct{}{}
	local.Catalog.OnRevoke = c.refused.add
	c.members.init()
	c.queue.init()
	local.DB.Replicate(mapdb.Replica{
		Node:      settings.Node,
		Retracted: c.queue.addWithdrawal,
		LastAlive: c.lastAlive,
		Allowed:   c.allows,
		Changed:   func(eid lisp.EID) { c.queue.addChange(eid, local.DB.Snapshot().Len()) },
	})
	return c, nil
}

// lastAlive returns when another node was last known to run. A database restored from another
// node lists this node's name as a remote one. Nothing refreshes those registrations, so they must expire.
func (c *Cluster) lastAlive(node string) time.Time {
	if node == c.settings.Node {
		return time.Time{}
	}
	return c.members.lastAlive(node)
}

// Run keeps a session going until ctx ends.
func (c *Cluster) Run(ctx context.Context) {
	var lastLogged time.Time
	for {
		began := time.Now()
		err := c.runSession(ctx, func() {
			lastLogged = time.Time{}
			c.Log.Info("in step with the cluster", "node", c.settings.Node, "mappings", c.DB.Snapshot().Len())
		})
		if ctx.Err() != nil {
			return
		}
		c.mu.Lock()
		c.failure = err
		c.mu.Unlock()
		if time.Since(lastLogged) > logInterval {
			lastLogged = time.Now()
			c.Log.Error("out of step with the cluster: this node goes on by itself, and takes no changes through the API",
				"error", err)
		}
		wait := retryPause
		switch {
		case needsOperator(err):
			wait = operatorPause
		case c.sinceInStep() < retryPause:
			// After a session that lasted, another member is tried at once.
			wait -= time.Since(began)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// needsOperator reports whether a session ended because of this node's objects.
func needsOperator(err error) bool {
	return errors.Is(err, errCannotJoin) || errors.Is(err, catalog.ErrTooLarge)
}

func (c *Cluster) noteLoss(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lost = time.Now()
	c.failure = cause
}

func (c *Cluster) sinceInStep() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.lost)
}

// currentSession waits a moment if the node is just changing to another member of etcd.
func (c *Cluster) currentSession() (*session, error) {
	for {
		s := c.session.Load()
		if s != nil && s.ctx.Err() == nil {
			return s, nil
		}
		if s == nil && c.sinceInStep() > failoverWait {
			return nil, c.unavailable()
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// RetrySkipped starts a new session if objects are skipped. Call it after a reload, which may have ended the clash.
func (c *Cluster) RetrySkipped() {
	s := c.session.Load()
	if s != nil && len(c.Status().Skipped) > 0 {
		s.end(errors.New("the configuration was reloaded"))
	}
}

func (c *Cluster) unavailable() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return fmt.Errorf("this node is out of step with the cluster: %w", c.failure)
}
