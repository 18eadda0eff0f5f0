package events

import (
	"net/netip"
	"sync"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// changes collects what the database's writer has done between two ticks, so that a tick need not look at every site.
type changes struct {
	mu sync.Mutex
	changeSet
}

type changeSet struct {
	// sites has those that have gained or lost a prefix, with the last mapping that each has lost, if any.
	sites map[string]mapdb.Mapping
	// hosts has the first arrivals and moves, and moreHosts counts the others.
	hosts     []hostChange
	moreHosts int
}

// hostChange is a host's arrival at an ETR. from is not valid if the host is new.
type hostChange struct {
	eid      lisp.EID
	site     string
	from, to netip.Addr
}

func siteOf(m mapdb.Mapping) string {
	if !m.IsValid() {
		return ""
	}
	return m.Registrant()
}

func isHost(eid lisp.EID) bool {
	return eid.Family() == lisp.MAC && eid.Bits() == 48 || eid.Prefix().IsSingleIP()
}

// add runs under the database's lock.
func (c *changes) add(before, after mapdb.Mapping) {
	c.mu.Lock()
	defer c.mu.Unlock()
	loser := siteOf(before)
	gainer := siteOf(after)
	if gainer != "" && after.Source().IsValid() && isHost(after.EID()) {
		c.addHost(before, after)
	}
	if loser == gainer {
		return
	}
	if c.sites == nil {
		c.sites = map[string]mapdb.Mapping{}
	}
	if loser != "" {
		c.sites[loser] = before
	}
	_, listed := c.sites[gainer]
	if gainer != "" && !listed {
		c.sites[gainer] = mapdb.Mapping{}
	}
}

func (c *changes) addHost(before, after mapdb.Mapping) {
	host := hostChange{eid: after.EID(), site: after.Site(), to: after.Source()}
	if before.IsValid() && before.Source().IsValid() {
		host.from = before.Source()
		// The routers of a site that has several take turns as the source, while the host stays.
		if host.from == host.to || shareALocator(before.Locators(), after.Locators()) {
			return
		}
	}
	if len(c.hosts) == linesPerInterval {
		c.moreHosts++
		return
	}
	c.hosts = append(c.hosts, host)
}

func shareALocator(a, b lisp.Locators) bool {
	for l := range a.All() {
		if lists(b, l.Addr) {
			return true
		}
	}
	return false
}

func (c *changes) take() changeSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	taken := c.changeSet
	c.changeSet = changeSet{}
	return taken
}
