package mapdb

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// SitesAt returns the sites whose live registrations came from an address, at whichever node, in order of
// name: those that sent them directly, and those with a NAT binding there. The results must not be changed.
func (s *Snapshot) SitesAt(addr netip.Addr) (direct, behindNAT []string) {
	item := s.sources.Get(lisp.AddrEID(0, addr))
	if item == nil {
		return nil, nil
	}
	return item.Value.direct, item.Value.behindNAT
}

// Registrations returns how many live registrations take a route, at whichever node they were heard.
func (s *Snapshot) Registrations(r Route) int { return s.routes[r] }

type siteLists struct{ direct, behindNAT []string }

type routeCounts [OutsideRTR + 1]int

// source is a site at an address.
type source struct {
	addr      netip.Addr
	site      string
	behindNAT bool
}

// sourceIndex keeps a snapshot's sources in step with its entries.
type sourceIndex struct {
	// counts has the number of registrations from each source. It outlasts the index, and only the writer uses it.
	counts map[source]int
	tree   *eidtree.Txn[siteLists]
	routes routeCounts
	// Prefixes mostly come in runs with one registration, and a run is counted at once.
	run       *sharedRegistration
	runChange int
}

func (db *DB) editSources(base *Snapshot) sourceIndex {
	return sourceIndex{counts: db.sources, tree: base.sources.Txn(), routes: base.routes}
}

// count adds change, which is 1 or -1, for each registration of e. e may be nil.
func (x *sourceIndex) count(e *entry, change int) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		reg, _, _ := e.Value.at(i)
		if reg != x.run {
			x.endRun()
			x.run = reg
		}
		x.runChange += change
	}
}

func (x *sourceIndex) endRun() {
	reg := x.run
	change := x.runChange
	x.runChange = 0
	if change == 0 || reg.Static {
		return
	}
	route := reg.ETR.NAT.Route
	x.routes[route] += change
	if route == OutsideRTR {
		return // the address is not the site's
	}
	key := source{addr: reg.ETR.Addr, site: reg.Site, behindNAT: route.IsBinding()}
	before := x.counts[key]
	x.counts[key] = before + change
	if before+change == 0 {
		delete(x.counts, key)
	}
	if before == 0 || before+change == 0 {
		x.toggle(key)
	}
}

// toggle lists a source that is new, or removes one that has gone.
func (x *sourceIndex) toggle(key source) {
	eid := lisp.AddrEID(0, key.addr)
	var sites siteLists
	item := x.tree.Get(eid)
	if item != nil {
		sites = item.Value
	}
	if key.behindNAT {
		sites.behindNAT = toggled(sites.behindNAT, key.site)
	} else {
		sites.direct = toggled(sites.direct, key.site)
	}
	if len(sites.direct)+len(sites.behindNAT) == 0 {
		x.tree.Delete(eid)
		return
	}
	x.tree.Put(&eidtree.Item[siteLists]{EID: eid, Value: sites})
}

// toggled returns a copy of a sorted list, with a name added or taken out.
func toggled(names []string, name string) []string {
	i, listed := slices.BinarySearch(names, name)
	if listed {
		return slices.Concat(names[:i], names[i+1:])
	}
	return slices.Concat(names[:i], []string{name}, names[i:])
}

func (x *sourceIndex) commitTo(s *Snapshot) {
	x.endRun()
	s.sources = x.tree.Commit()
	s.routes = x.routes
}
