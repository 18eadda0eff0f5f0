package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// CacheEntry is one line of the map-cache. Its JSON is that of "lispms xtr cache --json".
type CacheEntry struct {
	EID      string `json:"eid"`
	Instance uint32 `json:"instance"`
	// Source is "map-reply", "relay" or "gleaned".
	Source  string `json:"source"`
	Version uint16 `json:"version"`
	// Action is set when there are no locators.
	Action string `json:"action,omitempty"`
	// Doubt is why the router asks again when a packet uses the entry, if it does.
	Doubt     string         `json:"doubt,omitempty"`
	ExpiresIn int64          `json:"expires_in_seconds"`
	Locators  []CacheLocator `json:"locators"`
}

// CacheLocator is a locator of a CacheEntry.
type CacheLocator struct {
	RLOC     string `json:"rloc"`
	Priority uint8  `json:"priority"`
	Weight   uint8  `json:"weight"`
	GPE      bool   `json:"gpe"`
	// Up means that it has the R bit and has not failed its probes.
	Up bool `json:"up"`
	// MTU is the path's, if an ICMP error has told it.
	MTU int `json:"mtu,omitempty"`
}

// Cache lists the live entries in order, and then the gleaned ones.
func (r *Router) Cache(now time.Time) []CacheEntry {
	at := r.at(now)
	entries := []CacheEntry{}
	r.cache.Tree().From(lisp.EID{}, func(item *eidtree.Item[*entry]) bool {
		if at < item.Value.expires {
			entries = append(entries, item.Value.list(at))
		}
		return true
	})
	r.pending.each(func(q *query) {
		if at < q.gleanedUntil {
			locators := lisp.NewLocators(lisp.Locator{Addr: q.gleaned, Reachable: true})
			record := lisp.Record{EID: q.eid, Locators: locators}
			gleaned := entry{Record: record, origin: fromGleaning, expires: q.gleanedUntil}
			entries = append(entries, gleaned.list(at))
		}
	})
	return entries
}

func (e *entry) list(now instant) CacheEntry {
	listed := CacheEntry{
		EID:       e.EID.WithInstance(0).String(),
		Instance:  e.EID.Instance(),
		Source:    originNames[e.origin],
		Version:   uint16(e.Version),
		ExpiresIn: int64((e.expires - now + time.Second - 1) / time.Second),
		Locators:  []CacheLocator{},
	}
	if e.origin != fromGleaning {
		listed.Doubt = remedies[e.doubt(e.doubtOfBestLocator(), now)].name
	}
	if e.Locators.Len() == 0 {
		listed.Action = e.Action.String()
	}
	for l := range e.Locators.All() {
		p := e.peer(l.Addr)
		locator := CacheLocator{
			RLOC:     "unsupported",
			Priority: l.Priority,
			Weight:   l.Weight,
			GPE:      l.GPE,
			Up:       l.Reachable && p.reach() < mute,
			MTU:      p.pathMTU(now),
		}
		if l.Addr.IsValid() {
			locator.RLOC = l.Addr.String()
		}
		listed.Locators = append(listed.Locators, locator)
	}
	return listed
}

// doubtOfBestLocator is what chooseLocator finds for a packet that any locator could carry.
func (e *entry) doubtOfBestLocator() doubt {
	for worst := answering; worst <= stopped; worst++ {
		_, found := e.Locators.Choose(0, func(a netip.Addr, _ bool) bool { return e.peer(a).reach() <= worst })
		if found {
			return doubtOfReach[worst]
		}
	}
	return trusted
}
