// Package audit keeps the log of who changed which site, subscriber, static
// mapping or token. An entry is stored in the same transaction as its change.
package audit

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

const (
	table mapdb.Table = "audit"
	// maxEntries is how many entries are kept. Each new one then replaces the oldest.
	maxEntries = 10_000
)

// Actor is who makes a change. Its JSON is stored.
type Actor struct {
	Name   string `json:"actor"`
	Source string `json:"source,omitempty"`
}

// Entry is one change. Its JSON is stored.
type Entry struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	Actor
	Action  string   `json:"action"`
	Kind    string   `json:"kind"`
	Name    string   `json:"name,omitempty"`
	Changes []string `json:"changes,omitempty"`
}

// Log is the audit log in a database.
type Log struct {
	db     *mapdb.DB
	lastID atomic.Uint64
}

// keyOf inverts the ID, so that a scan meets the newest entry first.
func keyOf(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, ^id) }

// Open finds the end of the log.
func Open(db *mapdb.DB) (*Log, error) {
	l := &Log{db: db}
	err := db.Scan(table, nil, func(key, _ []byte) bool {
		l.lastID.Store(^binary.BigEndian.Uint64(key))
		return false
	})
	return l, err
}

// LastID returns the ID of the newest entry, or 0.
func (l *Log) LastID() uint64 { return l.lastID.Load() }

// Read returns up to limit entries, from one ID down.
func (l *Log) Read(from uint64, limit int) (entries []Entry, err error) {
	var damage error
	err = l.db.Scan(table, keyOf(from), func(_, value []byte) bool {
		var entry Entry
		damage = json.Unmarshal(value, &entry)
		entries = append(entries, entry)
		return damage == nil && len(entries) < limit
	})
	return entries, cmp.Or(err, damage)
}

// Append gives entries their IDs, time and actor, and stores them. Call it at most once in a transaction.
func (l *Log) Append(tx *mapdb.Tx, entries []Entry, by Actor, now time.Time) {
	id := l.LastID()
	for _, entry := range entries {
		id++
		entry.ID = id
		entry.Time = now.UTC()
		entry.Actor = by
		tx.Put(table, keyOf(id), object.JSON(entry))
		tx.Delete(table, keyOf(id-maxEntries))
	}
	tx.OnCommit(func() { l.lastID.Store(id) })
}

// Record stores an entry for an act that changes nothing else in the database.
func (l *Log) Record(entry Entry, by Actor, now time.Time) error {
	return l.db.Update(now, func(tx *mapdb.Tx) error {
		l.Append(tx, []Entry{entry}, by, now)
		return nil
	})
}
