package cluster

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/ms/dns"
)

// forgetAfter is how long a dead node stays listed. No registration lives longer.
const forgetAfter = 25 * time.Hour

// Description is what a node tells the others of itself.
type Description struct {
	Version string    `json:"version"`
	Control []string  `json:"control"`
	Relay   []string  `json:"relay"`
	DNS     *dns.Node `json:"dns,omitempty"`
	// Unconfirmed has the sites that it restored at its start and has not heard since, with when it last did.
	Unconfirmed map[string]time.Time `json:"unconfirmed,omitempty"`
}

// report is the value of a node's key.
type report struct {
	Description
	Folder string `json:"folder"`
	// Loaded means that the node has etcd's state, and Complete that etcd has the node's.
	Loaded      bool          `json:"loaded"`
	Complete    bool          `json:"complete"`
	Mappings    int           `json:"mappings"`
	Lag         time.Duration `json:"lag_ns"`
	Unpublished int           `json:"unpublished"`
}

// Member is a node as it was last heard of.
type Member struct {
	report
	Name string
	// Alive keeps its last value while this node has no session.
	Alive    bool
	LastSeen time.Time
	died     time.Time
	// revision is that of its report in etcd.
	revision int64
	// cleanedUp means that this dead node's expired registrations have been deleted from etcd.
	// keysLeft is how many of its prefixes had not yet expired then.
	cleanedUp bool
	keysLeft  int
}

// members is the list of nodes. It outlasts sessions.
type members struct {
	mu     sync.Mutex
	byName map[string]Member
	// firstLoaded is when the members were first read. Until then any node may be alive.
	firstLoaded time.Time
}

func (m *members) init() { m.byName = map[string]Member{} }

func (m *members) lastAlive(name string) time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	member := m.byName[name]
	if member.Alive || m.firstLoaded.IsZero() {
		return time.Now()
	}
	return cmp.Or(member.died, m.firstLoaded)
}

func (m *members) get(name string) Member {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.byName[name]
}

func (m *members) change(name string, edit func(*Member)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	member := m.byName[name]
	member.Name = name
	edit(&member)
	m.byName[name] = member
}

func (member *Member) markAlive(r report, revision int64) {
	member.revision = revision
	member.report = r
	member.Alive = true
	member.LastSeen = time.Now()
	member.cleanedUp = false
}

func (member *Member) markDead() {
	if member.Alive || member.died.IsZero() {
		member.Alive = false
		member.died = time.Now()
	}
}

func (m *members) markLoaded() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.firstLoaded = cmp.Or(m.firstLoaded, time.Now())
}

func (m *members) list() []Member {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.byName, func(_ string, member Member) bool {
		return !member.Alive && time.Since(member.died) > forgetAfter
	})
	return slices.SortedFunc(maps.Values(m.byName), func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
}

// Member returns a node as it was last heard of. Its LastSeen is zero if it never was.
func (c *Cluster) Member(name string) Member { return c.members.get(name) }

// Members returns the known nodes, in the order of their names.
func (c *Cluster) Members() []Member { return c.members.list() }

// Status is the cluster as this node sees it.
type Status struct {
	Connected bool
	// Loading is as in Cluster.Loading.
	Loading bool
	// Error says why the node is not connected.
	Error   string
	Members []Member
	// Skipped has a reason for each of the cluster's objects that is not in force on this node.
	Skipped                     []string
	Lag                         time.Duration
	Unpublished                 int
	Published, Synchronisations uint64
}

// Status returns the state at this moment.
func (c *Cluster) Status() Status {
	status := Status{
		Loading:          c.Loading(),
		Members:          c.members.list(),
		Skipped:          []string{},
		Unpublished:      c.queue.len(),
		Published:        c.published.Load(),
		Synchronisations: c.synchronisations.Load(),
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, row := range slices.Sorted(maps.Keys(c.skipped)) {
		status.Skipped = append(status.Skipped, c.skipped[row].Error())
	}
	s := c.session.Load()
	switch {
	case s == nil:
		status.Error = c.failure.Error()
	case status.Loading:
		status.Error = "waiting until etcd has all the state of " + cmp.Or(s.awaited(), "the other nodes")
	default:
		status.Connected = true
		status.Lag = s.lag.current()
	}
	return status
}
