package cluster

import (
	"sync"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// refusals holds the other nodes' prefixes that are in etcd, but that their site does not allow here.
// Usually the node that heard one withdraws it a moment later. Those that stay are judged again when the sites change.
type refusals struct {
	mu     sync.Mutex
	byNode map[string]map[lisp.EID]struct{}
}

func (r *refusals) add(node string, eid lisp.EID) {
	if node == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byNode[node] == nil {
		r.byNode[node] = map[lisp.EID]struct{}{}
	}
	r.byNode[node][eid] = struct{}{}
}

func (r *refusals) remove(node string, eid lisp.EID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.byNode[node], eid)
}

func (r *refusals) forget(node string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.byNode, node)
}

func (r *refusals) has(node string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.byNode[node]) > 0
}

// allows judges another node's registration by the rule for this node's own.
func (c *Cluster) allows(eid lisp.EID, r *mapdb.Registration) bool {
	permitted := c.Catalog.Permits(eid, r)
	if !permitted {
		c.refused.add(r.Node, eid)
	}
	return permitted
}

// judgedUnder holds for each node the objects that were in force when all its registrations were last judged.
type judgedUnder map[string]*catalog.Contents

// mayAllowMore reports whether the objects have changed since some registrations of a node were refused.
func (s *session) mayAllowMore(node string) bool {
	return s.judged[node] != s.Catalog.Contents() && s.refused.has(node)
}
