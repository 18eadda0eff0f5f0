package diagnose

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// maxReported bounds the unconfirmed sites that a node names in its report to the cluster.
	maxReported = 1000
	// censusRest is how many times its own duration a census is reused, which bounds its share of a core.
	censusRest = 10
)

// confirmed reports whether the node that holds a registration has heard it since that node started.
func (t Table) confirmed(l mapdb.Lease) bool {
	if l.Node == "" || t.server.Cluster == nil {
		return l.Confirmed
	}
	member := t.server.Cluster.Member(l.Node)
	_, restored := member.Unconfirmed[l.Site]
	return l.Confirmed && !restored && !member.LastSeen.IsZero()
}

// lastRegister returns when a registration was last heard. The lease of an unconfirmed one holds only
// the time of the start, so its site's stored time stands in, or its last change if that is later.
func (t Table) lastRegister(m mapdb.Mapping, l mapdb.Lease) time.Time {
	if t.confirmed(l) {
		return l.Heard.UTC()
	}
	var last time.Time
	site := t.Policy.Site(l.Site)
	if l.Node != "" && t.server.Cluster != nil {
		last = t.server.Cluster.Member(l.Node).Unconfirmed[l.Site]
	} else if site != nil {
		last = t.server.Heard.BeforeStart(site.Activity).Time
	}
	changed := t.lastChange(m, l)
	if changed.After(last) {
		last = changed
	}
	return last.UTC()
}

// lastChange returns when an ETR last changed its registration, or else the oldest time in the prefix's history.
func (t Table) lastChange(m mapdb.Mapping, l mapdb.Lease) (last time.Time) {
	if l.Stamp != 0 {
		// In a cluster, the history may only say when this node loaded the registration.
		return time.UnixMilli(int64(l.Stamp))
	}
	changes, _ := t.server.DB.History(m.EID()) // the history's own route reports damage
	for _, change := range changes {
		last = change.Time
		if change.Cause == mapdb.Registered && change.By == l.ETR.Addr {
			break
		}
	}
	return last
}

// confirmations says what kinds of registration a site has, among its first.
type confirmations struct {
	// own are those that this node holds, and others those of the other nodes.
	ownConfirmed, ownRestored, othersConfirmed, othersRestored bool
}

func (t Table) confirmationsOf(site *authz.ActiveSite) (c confirmations) {
	scanned := 0
	for _, m := range InScopes(t.Snapshot.From, SpaceOf(site), lisp.EID{}) {
		if scanned == maxMappingsScanned || c.ownConfirmed {
			break
		}
		scanned++
		for _, l := range t.etrLeases(m) {
			switch {
			case l.Site != site.Name:
			case l.Node == "" && l.Confirmed:
				c.ownConfirmed = true
			case l.Node == "":
				c.ownRestored = true
			case t.confirmed(l):
				c.othersConfirmed = true
			default:
				c.othersRestored = true
			}
		}
	}
	return c
}

// unconfirmed reports whether there are registrations, and no node has heard any since it started.
func (c confirmations) unconfirmed() bool {
	return (c.ownRestored || c.othersRestored) && !c.ownConfirmed && !c.othersConfirmed
}

// census counts the unconfirmed sites.
type census struct {
	mu         sync.Mutex
	validUntil time.Time
	// suspects are the sites to look at. A registration that was confirmed stays so, so they soon are few.
	// It is nil before the first count.
	suspects map[string]bool

	count int
	// own has the sites whose registrations at this node are all restored, and when each was last heard.
	own map[string]time.Time
}

// UnconfirmedSites returns how many sites are up only on registrations that were restored at a start.
// own is what the other nodes of a cluster need to be told, and must not be changed.
func (s *Server) UnconfirmedSites() (count int, own map[string]time.Time) {
	if s.Cluster != nil && s.Cluster.Loading() {
		return 0, nil // the first count must see the registrations that a new node takes over
	}
	c := &s.census
	c.mu.Lock()
	defer c.mu.Unlock()
	began := s.Now()
	if began.Before(c.validUntil) {
		return c.count, c.own
	}
	t := s.Table()
	s.addSuspects(t.Policy)
	c.count = 0
	c.own = map[string]time.Time{}
	for _, name := range slices.Sorted(maps.Keys(c.suspects)) {
		var found confirmations
		site := t.Policy.Site(name)
		if site != nil {
			found = t.confirmationsOf(site)
		}
		restoredHere := found.ownRestored && !found.ownConfirmed
		if restoredHere && len(c.own) < maxReported {
			c.own[name] = s.Heard.BeforeStart(site.Activity).Time.UTC()
		}
		if found.unconfirmed() {
			c.count++
		} else if !restoredHere {
			delete(c.suspects, name)
		}
	}
	ended := s.Now()
	c.validUntil = ended.Add(censusRest * ended.Sub(began))
	return c.count, c.own
}

// addSuspects adds every registered site the first time, and each time those that other nodes report.
func (s *Server) addSuspects(policy *authz.Policy) {
	c := &s.census
	if c.suspects == nil {
		c.suspects = map[string]bool{}
		for site := range policy.Sites("") {
			if s.DB.Registered(site.Name) > 0 {
				c.suspects[site.Name] = true
			}
		}
	}
	if s.Cluster == nil {
		return
	}
	for _, member := range s.Cluster.Members() {
		for name := range member.Unconfirmed {
			c.suspects[name] = true
		}
	}
}
