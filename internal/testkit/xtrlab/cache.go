package xtrlab

import (
	"encoding/json"

	"github.com/lispms/lispms/internal/testkit/check"
)

// CacheEntry is one mapping in a router's map-cache.
type CacheEntry struct {
	EID, Source, Action string
	Instance            uint32
	Version             int
	Locators            []struct {
		RLOC    string
		GPE, Up bool
		MTU     int
	}
}

// Cache returns the whole map-cache.
func (x *Router) Cache() (entries []CacheEntry) {
	x.T.Helper()
	_, body, err := x.Get("/map-cache")
	check.NoError(x.T, err)
	check.NoError(x.T, json.Unmarshal([]byte(body), &entries))
	return entries
}

// Cached returns the entry of a prefix, which is empty if there is none.
func (x *Router) Cached(eid string) CacheEntry {
	x.T.Helper()
	for _, entry := range x.Cache() {
		if entry.EID == eid {
			return entry
		}
	}
	return CacheEntry{}
}

// Learns waits for a prefix to be cached, and checks where it came from.
func (x *Router) Learns(eid, source string) (entry CacheEntry) {
	x.T.Helper()
	check.Eventually(x.T, x.Name+" to learn "+eid, func() bool {
		entry = x.Cached(eid)
		return entry.EID != ""
	})
	if entry.Source != source {
		x.T.Fatalf("%s learned %+v, want it from %s", x.Name, entry, source)
	}
	return entry
}
