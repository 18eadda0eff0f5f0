package events

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/mapdb"
)

// Capacity is how many events are kept. It lets 100,000 sites go down and come back.
const Capacity = 200_000

const (
	eventTable mapdb.Table = "events"
	// reportedTable has a row for each subject whose condition has been reported to hold.
	reportedTable mapdb.Table = "reported"
)

// Log is the stored events. Only a Watcher appends to it.
type Log struct {
	db       *mapdb.DB
	capacity uint64
	last     atomic.Uint64

	mu     sync.Mutex
	counts map[Type]uint64
}

// keyOf inverts the position, so that a scan meets the newest event first.
func keyOf(position uint64) []byte { return binary.BigEndian.AppendUint64(nil, ^position) }

func positionOf(key []byte) uint64 { return ^binary.BigEndian.Uint64(key) }

// OpenLog finds the end of the log.
func OpenLog(db *mapdb.DB) (*Log, error) {
	l := &Log{db: db, capacity: Capacity, counts: map[Type]uint64{}}
	err := db.Scan(eventTable, nil, func(key, _ []byte) bool {
		l.last.Store(positionOf(key))
		return false
	})
	return l, err
}

// Last returns the position of the newest event, or 0.
func (l *Log) Last() uint64 { return l.last.Load() }

// Counts returns how many events of each type there have been since OpenLog.
func (l *Log) Counts() map[Type]uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.counts)
}

// Backward visits the events from a position down, until visit returns false. If
// value is not "", it saves the time of decoding those in which no field has that value.
func (l *Log) Backward(from uint64, value string, visit func(Event) bool) error {
	var wanted []byte
	if value != "" {
		wanted, _ = json.Marshal(value) // a string cannot fail
	}
	var damage error
	err := l.db.Scan(eventTable, keyOf(from), func(key, row []byte) bool {
		if !bytes.Contains(row, wanted) {
			return true
		}
		event := Event{Position: positionOf(key)}
		damage = json.Unmarshal(row, &event)
		return damage == nil && visit(event)
	})
	return cmp.Or(err, damage)
}

// After returns up to limit events that follow a position, oldest first. If the
// log no longer has the next one, they begin with the oldest that it has.
func (l *Log) After(position uint64, limit int) ([]Event, error) {
	last := l.Last()
	if position >= last {
		return nil, nil
	}
	position = max(position, last-min(last, l.capacity))
	found := make([]Event, min(last-position, uint64(limit)))
	missing := len(found)
	err := l.Backward(position+uint64(len(found)), "", func(event Event) bool {
		missing--
		found[missing] = event
		return missing > 0
	})
	return found[missing:], err
}

// StillHolds reports whether the latest event of an event's subject is of the same type.
func (l *Log) StillHolds(event Event) (bool, error) {
	reported := false
	err := l.db.Scan(reportedTable, []byte(event.Subject), func(key, _ []byte) bool {
		reported = string(key) == event.Subject
		return false
	})
	return reported == event.Type.begins(), err
}

// store appends events and writes rows of reportedTable, in one transaction. A nil row is deleted.
func (l *Log) store(events []Event, rows map[string]*report, now time.Time) error {
	position := l.Last()
	return l.db.Update(now, func(tx *mapdb.Tx) error {
		for _, event := range events {
			position++
			value, _ := json.Marshal(event) // our own type
			tx.Put(eventTable, keyOf(position), value)
			if position > l.capacity {
				tx.Delete(eventTable, keyOf(position-l.capacity))
			}
		}
		for subject, row := range rows {
			if row == nil {
				tx.Delete(reportedTable, []byte(subject))
				continue
			}
			value, _ := json.Marshal(row) // our own type
			tx.Put(reportedTable, []byte(subject), value)
		}
		tx.OnCommit(func() { l.stored(events, position) })
		return nil
	})
}

func (l *Log) stored(events []Event, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, event := range events {
		l.counts[event.Type]++
	}
	l.last.Store(last)
}
