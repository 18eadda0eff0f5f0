package events

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// unmappedPatience is how long after its death a locator is remembered if no mapping has it.
	unmappedPatience = 24 * time.Hour
	maxDeadLocators  = 100_000
)

// Prober is what a Watcher needs of a probe.Prober.
type Prober interface {
	Stopped() map[netip.Addr]lisp.EID
	Reach(netip.Addr) lisp.Reach
	Watch(eid lisp.EID, locators lisp.Locators, now time.Time)
}

func lists(locators lisp.Locators, addr netip.Addr) bool {
	for l := range locators.All() {
		if l.Addr == addr || l.AltAddr == addr {
			return true
		}
	}
	return false
}

// mappingAt returns the mapping of an EID if it has a locator, and else the zero Mapping.
func (w *Watcher) mappingAt(eid lisp.EID, addr netip.Addr) mapdb.Mapping {
	m := w.DB.Snapshot().Match(eid)
	if m.IsValid() && lists(m.Locators(), addr) {
		return m
	}
	return mapdb.Mapping{}
}

func (w *Watcher) watchLocators(now time.Time) {
	for name, last := range w.locators.reported {
		w.watchDeadLocator(name, last, now)
	}
	for addr, eid := range w.Prober.Stopped() {
		name := addr.String()
		m := w.mappingAt(eid, addr) // other providers' locators have none
		if !m.IsValid() || len(w.locators.reported) >= maxDeadLocators || !w.locators.isDue(name, true, 0, now) {
			continue
		}
		details := w.about(m.Site(), report{})
		details.RLOC = name
		details.Message = "locator " + name + ofSite(m.Site()) + " has stopped answering probes"
		w.tell(w.locators, name, details, m.EID(), now)
	}
}

func (w *Watcher) watchDeadLocator(name string, last report, now time.Time) {
	addr, _ := netip.ParseAddr(name)  // we wrote it
	eid, _ := lisp.ParseEID(last.EID) // and this
	reach := w.Prober.Reach(addr)
	if reach == lisp.ReachUnknown {
		// A restart, or the end of its registration, has taken it from the prober. Its return must not go unseen.
		m := w.mappingAt(eid, addr)
		if m.IsValid() {
			w.Prober.Watch(m.EID(), m.Locators(), now)
		} else if now.Sub(last.Time) > unmappedPatience {
			w.forget(w.locators, name)
		}
	}
	if reach != lisp.ReachAnswering || !w.locators.isDue(name, false, 0, now) {
		return
	}
	details := w.about(last.Site, last)
	details.RLOC = name
	details.Message = "locator " + name + ofSite(last.Site) + " answers probes again"
	w.tell(w.locators, name, details, eid, now)
}

func ofSite(site string) string {
	if site == "" {
		return ""
	}
	return " of site " + site
}
