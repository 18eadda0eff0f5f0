package xtr

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
)

const (
	maxPlacements = 1 << 16
	// placementSweep is the time between removals of expired placements.
	placementSweep = 10 * time.Second
)

// placement is what the router knows of a part of its EID space beyond its configuration:
// that it is now elsewhere, or that other ETRs serve it too.
type placement struct {
	// away means that packets for the prefix belong to another router.
	away bool
	// merged is the Map-Server's union of all ETRs' locators, if the prefix is not away.
	merged lisp.Locators
	// told is when a Map-Server last said so.
	told instant
	// until is when it expires. A Map-Server repeats what it has told with each registration.
	until atomic.Int64
	// asked is when a packet last made the router ask whether it still holds.
	asked atomic.Int64
}

func newPlacement(now instant, life time.Duration) *placement {
	p := &placement{told: now}
	p.until.Store(int64(now + life))
	p.asked.Store(int64(now))
	return p
}

// mayAsk lets one packet a second cause a Map-Request. Those of the first second are to be expected.
func (p *placement) mayAsk(now instant) bool {
	last := p.asked.Load()
	return now-instant(last) >= retryInterval && p.asked.CompareAndSwap(last, int64(now))
}

func (p *placement) isLive(now instant) bool { return now < instant(p.until.Load()) }

type placementItem = eidtree.Item[*placement]

// placements can be read by any goroutine. Changes need the router's mutex.
type placements struct {
	tree      atomic.Pointer[eidtree.Tree[*placement]]
	nextSweep instant
}

func (t *placements) update(change func(*eidtree.Txn[*placement])) {
	txn := t.tree.Load().Txn()
	change(txn)
	t.tree.Store(new(txn.Commit()))
}

// away returns the placement that takes an EID from the router, or nil. own is the
// router's mapping for the EID, if it has one: the more specific of the two decides.
func (t *placements) away(eid lisp.EID, own *local, now instant) *placement {
	tree := t.tree.Load()
	for tree.Len() > 0 {
		item, _ := tree.Longest(eid)
		if item == nil || own != nil && own.EID.Bits() > item.EID.Bits() {
			return nil
		}
		if item.Value.away && item.Value.isLive(now) {
			return item.Value
		}
		if item.EID.Bits() == 0 {
			return nil
		}
		eid = item.EID.Truncate(item.EID.Bits() - 1)
	}
	return nil
}

// locators returns the set to answer with for one of the router's own mappings.
func (t *placements) locators(own *local, now instant) lisp.Locators {
	item := t.tree.Load().Get(own.EID)
	if item != nil && !item.Value.away && item.Value.isLive(now) {
		return item.Value.merged
	}
	return own.Locators
}

// follow notes the prefixes that a reload has removed, for as long as ITRs may have them
// cached, and forgets what was known of those that it has added or changed.
func (t *placements) follow(s, old *site, now instant) {
	t.update(func(txn *eidtree.Txn[*placement]) {
		t.tree.Load().From(lisp.EID{}, func(item *placementItem) bool {
			if isOutdated(item, s, old) {
				txn.Delete(item.EID)
			}
			return true
		})
		old.database.From(lisp.EID{}, func(gone *eidtree.Item[local]) bool {
			if s.lookup(gone.EID) == nil {
				p := newPlacement(now, cache.Lifetime(gone.Value.TTL))
				p.away = true
				txn.Put(&placementItem{EID: gone.EID, Value: p})
			}
			return txn.Len() < maxPlacements
		})
	})
}

func isOutdated(item *placementItem, s, old *site) bool {
	own := s.lookup(item.EID)
	if own == nil {
		return !item.Value.away
	}
	before := old.database.Get(own.EID)
	return before == nil || !item.Value.away && !before.Value.Locators.Equal(own.Locators)
}

func (t *placements) sweep(now instant) {
	if now < t.nextSweep {
		return
	}
	t.nextSweep = now + placementSweep
	t.update(func(txn *eidtree.Txn[*placement]) {
		t.tree.Load().From(lisp.EID{}, func(item *placementItem) bool {
			if !item.Value.isLive(now) {
				txn.Delete(item.EID)
			}
			return true
		})
	})
}

// isHere reports whether the router delivers the packets for an EID.
func (w *Worker) isHere(eid lisp.EID) bool {
	own := w.site.lookup(eid)
	return own != nil && w.placements.away(eid, own, w.now) == nil
}

// learnPlacements takes the records of a Map-Notify, which say where a Map-Server now maps
// parts of our EID space. A TTL of 0 says that a more-specific is gone, and so is ours again.
func (w *Worker) learnPlacements(s *session, records []lisp.Record) {
	w.placements.update(func(txn *eidtree.Txn[*placement]) {
		for _, record := range records {
			own := w.site.lookup(record.EID)
			if own == nil {
				continue
			}
			before := txn.Delete(record.EID)
			wasAway := before != nil && before.Value.away && before.Value.isLive(w.now)
			p := w.placementOf(s, record, own)
			if wasAway && (p == nil || !p.away) && w.now-before.Value.told < reorderWindow && !s.leaving {
				// This news may be the older of the two. The server answers a registration with all that is away.
				s.repeatLater(own.Record, w.now)
			}
			if p == nil {
				continue
			}
			if txn.Len() >= maxPlacements {
				w.count(tableFull)
				continue
			}
			if p.away && !wasAway {
				w.logDeparture(s, record.EID, own)
			}
			txn.Put(&placementItem{EID: record.EID, Value: p})
		}
	})
}

// checkPlacements ends the absence of an EID of ours, if the answer to a query that began
// at a time maps it to this router. The Map-Notify of its return was then lost or overtaken.
func (w *Worker) checkPlacements(eid lisp.EID, answer []lisp.Record, asked instant) {
	own := w.site.lookup(eid)
	best := longestMatch(answer, eid)
	if own == nil || best == nil || !w.site.isMappedHere(best.Locators, own) {
		return
	}
	away := w.placements.away(eid, own, w.now)
	if away != nil && away.told <= asked {
		away.until.Store(0)
	}
}

// longestMatch returns the record that answers for an EID, or nil.
func longestMatch(records []lisp.Record, eid lisp.EID) (best *lisp.Record) {
	for i := range records {
		r := &records[i]
		if r.EID.Contains(eid) && (best == nil || r.EID.Bits() > best.EID.Bits()) {
			best = r
		}
	}
	return best
}

func (s *site) isMappedHere(locators lisp.Locators, own *local) bool {
	return s.isAmong(locators) || sameAddresses(locators, own.Locators)
}

// placementOf returns nil for a record that says nothing beyond the configuration.
func (w *Worker) placementOf(s *session, record lisp.Record, own *local) *placement {
	if record.TTL == 0 {
		return nil
	}
	// A Map-Server may leave the private locator out.
	if record.EID == own.EID && s.rtr.IsValid() && listsAddress(record.Locators, s.rtr) {
		return nil
	}
	p := newPlacement(w.now, registrationLife)
	if !w.site.isMappedHere(record.Locators, own) {
		p.away = true
		return p
	}
	if !s.Merge || record.EID != own.EID {
		return nil
	}
	// Our own locators are as we know them, since the Map-Notify may be older than a change.
	merged := slices.Collect(own.Locators.All())
	for l := range record.Locators.All() {
		if !slices.ContainsFunc(merged, l.SameAddress) {
			l.Local = false
			l.Probed = false
			merged = append(merged, l)
		}
	}
	if len(merged) == own.Locators.Len() {
		return nil
	}
	p.merged = lisp.NewLocators(merged...)
	return p
}

func listsAddress(locators lisp.Locators, a netip.Addr) bool {
	return slices.ContainsFunc(slices.Collect(locators.All()), func(l lisp.Locator) bool { return l.Addr == a })
}

// sameAddresses is for a router that registers an address that is not its own, such as that of a NAT.
func sameAddresses(a, b lisp.Locators) bool {
	return slices.EqualFunc(slices.Collect(a.All()), slices.Collect(b.All()), lisp.Locator.SameAddress)
}

func (w *Worker) logDeparture(s *session, eid lisp.EID, own *local) {
	switch {
	case !w.logs.Allow(logCost, w.wall):
	case eid == own.EID:
		// The database comes from the configuration alone, so the next registration takes the prefix back.
		w.opts.Log.Warn("another router has registered our prefix", "map_server", s.Addr, "eid", eid)
	default:
		w.opts.Log.Info("another router has registered a part of our prefix", "map_server", s.Addr, "eid", eid)
	}
}
