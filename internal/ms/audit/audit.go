// Package audit keeps the log of who changed which object, signed in or took a
// backup. An entry is stored in the same transaction as its change.
package audit

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

const table mapdb.Table = "audit"

// Actor is who makes a change. Its JSON is stored.
type Actor struct {
	Name   string `json:"actor"`
	Source string `json:"source,omitempty"`
	// OfCustomer is the customer of the actor's token, or "" for the provider's staff.
	OfCustomer string `json:"actor_customer,omitempty"`
}

// Change is what happened to one object. Its JSON is stored.
type Change struct {
	Action  string   `json:"action"`
	Name    string   `json:"name,omitempty"`
	Changes []string `json:"changes,omitempty"`
	// Customer owns the object after the change, or owned it until it was deleted.
	Customer string `json:"customer,omitempty"`
	// Moved means that the object was FormerCustomer's before. Either customer may be "".
	Moved          bool   `json:"moved,omitempty"`
	FormerCustomer string `json:"former_customer,omitempty"`
}

// Entry is one change, or a bulk change of objects of one kind. Its JSON is stored.
type Entry struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	Actor
	Kind string `json:"kind"`

	// These are the fields of a Change.
	Action         string   `json:"action"`
	Name           string   `json:"name,omitempty"`
	Changes        []string `json:"changes,omitempty"`
	Customer       string   `json:"customer,omitempty"`
	Moved          bool     `json:"moved,omitempty"`
	FormerCustomer string   `json:"former_customer,omitempty"`

	// ObjectCount is how many objects a bulk change has.
	ObjectCount int `json:"object_count,omitempty"`
	// Objects are stored in rows of their own. Append takes all of them, and Select returns the first few.
	Objects []Change `json:"-"`
}

func (e Entry) change() Change {
	return Change{e.Action, e.Name, e.Changes, e.Customer, e.Moved, e.FormerCustomer}
}

func (e Entry) with(c Change) Entry {
	e.Action = c.Action
	e.Name = c.Name
	e.Changes = c.Changes
	e.Customer = c.Customer
	e.Moved = c.Moved
	e.FormerCustomer = c.FormerCustomer
	return e
}

// Log is the audit log in a database.
type Log struct {
	db     *mapdb.DB
	lastID atomic.Uint64
	// stored is used only inside a transaction.
	stored slots

	signIns signIns
}

// keyOf inverts the ID, so that a scan meets the newest entry first.
func keyOf(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, ^id) }

// Open finds the end of the log, and who made each entry.
func Open(db *mapdb.DB) (*Log, error) {
	l := &Log{db: db}
	err := db.Scan(table, nil, func(key, value []byte) bool {
		l.stored = append(l.stored, slot{idOf(key), actorsCustomer(value)})
		return true
	})
	if len(l.stored) > 0 {
		l.lastID.Store(l.stored[0].id)
	}
	slices.Reverse(l.stored)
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
	if len(entries) == 0 {
		return
	}
	displaced := l.stored.displaced(by.OfCustomer, len(entries))
	for _, id := range displaced {
		tx.Delete(table, keyOf(id))
	}
	id := l.LastID()
	var added slots
	anyBulk := false
	for _, entry := range entries {
		id++
		entry.ID = id
		entry.Time = now.UTC()
		entry.Actor = by
		tx.Put(table, keyOf(id), object.JSON(entry))
		added = append(added, slot{id, by.OfCustomer})
		storeObjects(tx, id, entry.Objects)
		anyBulk = anyBulk || len(entry.Objects) > 0
	}
	if anyBulk {
		pruneObjects(tx, l.LastID(), maxObjectBytes)
	}
	tx.OnCommit(func() {
		l.stored = append(l.stored.without(displaced), added...)
		l.lastID.Store(id)
	})
}

// Record stores an entry for an act that changes nothing else in the database.
func (l *Log) Record(entry Entry, by Actor, now time.Time) error {
	return l.db.Update(now, func(tx *mapdb.Tx) error {
		l.Append(tx, []Entry{entry}, by, now)
		return nil
	})
}
