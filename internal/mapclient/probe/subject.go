package probe

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// subject is what a probe asks about.
type subject struct {
	eid lisp.EID
	// via is the address of ours that the locator's router registers with, if there is one.
	via     netip.Addr
	foreign bool
}

// subjectOf picks one of a locator's EIDs that is still mapped to it.
func (p *Prober) subjectOf(l *locator, now time.Time) (s subject, found bool) {
	snapshot := p.cfg.DB.Snapshot()
	for turn := range l.eids {
		eid := l.eids[(l.tries+turn)%len(l.eids)]
		mapping := snapshot.Match(eid)
		if mapping.IsValid() && lists(mapping.Locators(), l.addr) {
			return subject{eid: eid, via: knownBy(snapshot.Leases(mapping), l.addr)}, true
		}
		if !mapping.IsValid() && lists(p.foreignLocators(snapshot, eid, now), l.addr) {
			return subject{eid: eid, foreign: true}, true
		}
	}
	return subject{}, false
}

// foreignLocators returns those that are cached for an EID of another provider.
func (p *Prober) foreignLocators(snapshot *mapdb.Snapshot, eid lisp.EID, now time.Time) lisp.Locators {
	records, answer := snapshot.Lookup(nil, &lisp.Query{EID: eid}, 0)
	if !answer.Foreign || p.cfg.Cached == nil || !p.cfg.Cached(eid.First(), &records[0], now) {
		return lisp.Locators{}
	}
	return records[0].Locators
}

// knownBy returns the address of this node that the ETR at addr registers with, or else one that lists addr does.
func knownBy(leases []mapdb.Lease, addr netip.Addr) (via netip.Addr) {
	for i := range leases {
		lease := &leases[i]
		switch {
		case lease.Static, lease.Node != "", lease.ETR.Via.Is4() != addr.Is4():
		case lease.ETR.Addr == addr:
			return lease.ETR.Via
		case lists(lease.Locators, addr):
			via = lease.ETR.Via
		}
	}
	return via
}

func lists(locators lisp.Locators, addr netip.Addr) bool {
	for l := range locators.All() {
		if l.Addr == addr || l.AltAddr == addr {
			return true
		}
	}
	return false
}
