// Package mapdb holds versioned mappings: immutable snapshots for readers, in
// front of one bbolt file.
//
// Readers take no lock and allocate nothing. One writer at a time changes the
// table in Update, and readers see a change only once it is on disk. The
// package leaves no goroutine running and reads no clock: the caller passes
// the time and calls Expire about once a second.
//
// In memory, each prefix is an entry in a radix tree of the current Snapshot:
//
//	DB -> Snapshot -> entry (entry.go)          one for each prefix
//	 |                 |-> answer               what a Map-Reply says
//	 |                 '-> binding              one for each ETR, and for a static mapping
//	 |                      |-> lease           when it was last heard (lease.go)
//	 |                      '-> registration    shared among prefixes (registration.go)
//	 |-> address index                          where in the table each RLOC is used (addresses.go)
//	 '-> timer wheel -> entry                   by second of expiry (expiry.go)
//
// A change makes a new entry (register.go, tx.go), and adds a record to the log
// in the file (history.go, format.go). The entry goes into the tree while the
// disk works (draft.go). Open rebuilds the tree from the log (load.go).
package mapdb

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// DB is an open database. Its methods are safe for concurrent use.
type DB struct {
	snapshot atomic.Pointer[Snapshot]
	file     *boltFile
	damage   error
	// epoch is the time from which leases count. Differences from it use the
	// monotonic clock, so a step of the wall clock expires nothing.
	epoch time.Time

	commits, failures atomic.Uint64
	lastFailure       atomic.Pointer[error]
	failing           atomic.Bool
	committed         chan struct{}

	writer         sync.Mutex // guards the fields up to the next blank line
	wheel          timerWheel
	registrations  registrationCache
	tombstoneQueue []*tombstone        // oldest first; some may have left the snapshot since
	logBuffer      []byte              // holds the encoded log records of the running Update
	waiting        map[lisp.EID]*entry // see draft
	replica        *Replica
	listeners      []func(lisp.EID, *Registration) // of OnDifference
	watchers       []func(before, after Mapping)   // of OnChange
	sources        map[source]int                  // see sourceIndex

	addresses addressIndex

	countsMu sync.Mutex     // taken to change counts, and to read them without writer
	counts   map[string]int // the number of prefixes of each site
}

// Snapshot is the table at one revision. It never changes, except that
// registrations in it are refreshed.
type Snapshot struct {
	entries      eidtree.Tree[state]
	spaces       eidtree.Tree[string]    // the sites' configured prefixes
	nestedSpaces eidtree.Tree[string]    // those of the spaces that lie inside another site's
	foreign      eidtree.Tree[struct{}]  // prefixes that other mapping systems answer for
	tombstones   eidtree.Tree[uint64]    // prefixes that have a history but no mapping
	disputes     eidtree.Tree[struct{}]  // prefixes whose ETRs disagree
	sources      eidtree.Tree[siteLists] // by the address that registrations came from
	routes       routeCounts
	revision     uint64
	epoch        time.Time
}

// Snapshot returns the current table.
func (db *DB) Snapshot() *Snapshot { return db.snapshot.Load() }

// Committed wakes one receiver after an Update. Updates in quick succession may wake it only once.
func (db *DB) Committed() <-chan struct{} { return db.committed }

// Revision returns the number of the last change.
func (s *Snapshot) Revision() uint64 { return s.revision }

// Len returns the number of prefixes that have a mapping.
func (s *Snapshot) Len() int { return s.entries.Len() }

// Registered returns the number of prefixes that a site has registered.
func (db *DB) Registered(site string) int {
	db.countsMu.Lock()
	defer db.countsMu.Unlock()
	return db.counts[site]
}

// RegisteredSites returns the number of sites that have registered a prefix.
func (db *DB) RegisteredSites() int {
	db.countsMu.Lock()
	defer db.countsMu.Unlock()
	return len(db.counts) - min(db.counts[""], 1) // static mappings count under ""
}

// Stats counts disk transactions since Open.
type Stats struct {
	Commits, Failures uint64
	LastFailure       error
	// Failing is whether the last transaction failed.
	Failing bool
}

// Stats returns the counts.
func (db *DB) Stats() Stats {
	stats := Stats{Commits: db.commits.Load(), Failures: db.failures.Load(), Failing: db.failing.Load()}
	last := db.lastFailure.Load()
	if last != nil {
		stats.LastFailure = *last
	}
	return stats
}

// repackLeaves is how many leaves of the tree, of up to 17 pages each, Repack copies while a change waits.
const repackLeaves = 64

// Repack gathers the table's memory after many changes, so that the runtime can give
// more of it back to the system. It changes no mapping, and Updates go on meanwhile.
func (db *DB) Repack() {
	position := db.repackFrom(nil)
	for position != nil {
		position = db.repackFrom(position)
	}
}

func (db *DB) repackFrom(position []byte) (next []byte) {
	db.writer.Lock()
	defer db.writer.Unlock()
	s := *db.Snapshot()
	entries := s.entries.Txn()
	next = entries.Repack(position, repackLeaves)
	s.entries = entries.Commit()
	db.snapshot.Store(&s)
	return next
}

// Close waits for a running Update and releases the file. Snapshots stay usable.
func (db *DB) Close() error {
	db.writer.Lock()
	defer db.writer.Unlock()
	return db.file.close()
}
