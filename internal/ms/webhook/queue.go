package webhook

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/mapdb"
)

// ErrElsewhere means that another node of the cluster sends to a hook.
var ErrElsewhere = errors.New("another node sends to this webhook")

// Queue holds events, and how far each hook has come. A hook is named by its ID.
type Queue interface {
	// SetHooks lists the hooks. One that is new gets the events from now on.
	SetHooks(ids []string)
	// Claim makes this server the hook's sender. It returns the positions of the last event
	// that the hook is done with and of the newest, also with ErrElsewhere.
	Claim(ctx context.Context, id string) (done, newest uint64, err error)
	// After is as events.Log.After.
	After(ctx context.Context, position uint64, limit int) ([]events.Event, error)
	// Done stores a hook's position.
	Done(ctx context.Context, id string, position uint64) error
}

const positionTable mapdb.Table = "webhooks"

// LocalQueue is the Queue of a server that runs alone.
type LocalQueue struct {
	db  *mapdb.DB
	log *events.Log

	mu        sync.Mutex
	positions map[string]uint64
}

// OpenLocalQueue reads the hooks' positions.
func OpenLocalQueue(db *mapdb.DB, log *events.Log) (*LocalQueue, error) {
	q := &LocalQueue{db: db, log: log, positions: map[string]uint64{}}
	err := db.Scan(positionTable, nil, func(key, value []byte) bool {
		q.positions[string(key)], _ = binary.Uvarint(value)
		return true
	})
	return q, err
}

// SetHooks implements Queue.
func (q *LocalQueue) SetHooks(ids []string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	removed := maps.Clone(q.positions)
	// If the disk fails, a new hook still has its position in memory, and Done stores it later.
	var added []string
	for _, id := range ids {
		_, known := removed[id]
		delete(removed, id)
		if !known {
			q.positions[id] = q.log.Last()
			added = append(added, id)
		}
	}
	for id := range removed {
		delete(q.positions, id)
	}
	_ = q.db.Update(time.Now(), func(tx *mapdb.Tx) error {
		for _, id := range added {
			tx.Put(positionTable, []byte(id), binary.AppendUvarint(nil, q.positions[id]))
		}
		for id := range removed {
			tx.Delete(positionTable, []byte(id))
		}
		return nil
	})
}

// Claim implements Queue.
func (q *LocalQueue) Claim(_ context.Context, id string) (done, newest uint64, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.positions[id], q.log.Last(), nil
}

// After implements Queue.
func (q *LocalQueue) After(_ context.Context, position uint64, limit int) ([]events.Event, error) {
	return q.log.After(position, limit)
}

// Done implements Queue.
func (q *LocalQueue) Done(_ context.Context, id string, position uint64) error {
	q.mu.Lock()
	q.positions[id] = position
	q.mu.Unlock()
	return q.db.Update(time.Now(), func(tx *mapdb.Tx) error {
		tx.Put(positionTable, []byte(id), binary.AppendUvarint(nil, position))
		return nil
	})
}
