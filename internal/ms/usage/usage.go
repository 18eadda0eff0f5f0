// Package usage keeps each subscriber's use of the relay by day.
package usage

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

const (
	// table has a row for each day and subscriber. Its key is the day, then the name.
	table  mapdb.Table = "usage"
	dayLen             = len(time.DateOnly)
	// keptDays covers two years of bills.
	keptDays = 800
	// prunePerFlush bounds the rows that one transaction removes.
	prunePerFlush = 10_000
	// originMark parts the name from the other node that counted a row.
	originMark = "\x00"
)

// Counts is a use of the relay.
type Counts struct{ Packets, Bytes, Replies, Drops uint64 }

// Add returns the sum.
func (c Counts) Add(o Counts) Counts {
	return Counts{c.Packets + o.Packets, c.Bytes + o.Bytes, c.Replies + o.Replies, c.Drops + o.Drops}
}

func (c Counts) encode() (b []byte) {
	for _, n := range [...]uint64{c.Packets, c.Bytes, c.Replies, c.Drops} {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func decode(b []byte) (c Counts) {
	for _, n := range [...]*uint64{&c.Packets, &c.Bytes, &c.Replies, &c.Drops} {
		var size int
		*n, size = binary.Uvarint(b)
		b = b[max(size, 0):]
	}
	return c
}

// Row is one subscriber's day.
type Row struct {
	Day, Subscriber string
	Counts
}

// Day returns the UTC day of a time.
func Day(t time.Time) string { return t.UTC().Format(time.DateOnly) }

// Recorder moves counts from the subscribers to the database.
type Recorder struct {
	db        *mapdb.DB
	authority *authz.Authority

	retiredMu sync.Mutex // apart from mu, since it is taken inside a transaction
	retired   []*authz.ActiveSubscriber

	flushes atomic.Uint64

	mu sync.Mutex
	// unwritten outlasts a failed write.
	unwritten map[string]Counts
	day       string // of the last flush, to which the counts since then belong
}

// New returns a Recorder. Call Flush at each full minute and before closing the database.
func New(db *mapdb.DB, authority *authz.Authority, now time.Time) *Recorder {
	return &Recorder{db: db, authority: authority, unwritten: map[string]Counts{}, day: Day(now)}
}

// Retire keeps the last counts of a subscriber that has left the policy.
func (r *Recorder) Retire(s *authz.ActiveSubscriber) {
	r.retiredMu.Lock()
	defer r.retiredMu.Unlock()
	r.retired = append(r.retired, s)
}

func (r *Recorder) collect(s *authz.ActiveSubscriber) {
	u := s.Usage
	if c := (Counts{u.Packets.Swap(0), u.Bytes.Swap(0), u.Replies.Swap(0), u.Drops.Swap(0)}); c != (Counts{}) {
		r.unwritten[r.day+s.Name] = r.unwritten[r.day+s.Name].Add(c)
	}
}

// Flush writes what has been counted. It does not touch the disk if that is nothing.
func (r *Recorder) Flush(now time.Time) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.retiredMu.Lock()
	retired := r.retired
	r.retired = nil
	r.retiredMu.Unlock()
	for _, s := range retired {
		r.collect(s)
	}
	for s := range r.authority.Policy().Subscribers("") {
		r.collect(s)
	}
	if r.day = Day(now); len(r.unwritten) == 0 {
		return nil
	}
	return r.db.Update(now, func(tx *mapdb.Tx) error {
		for _, key := range sortedKeys(r.unwritten) {
			tx.Put(table, []byte(key), decode(tx.Row(table, []byte(key))).Add(r.unwritten[key]).encode())
		}
		prune(tx)
		tx.OnCommit(func() {
			r.unwritten = map[string]Counts{}
			r.flushes.Add(1)
		})
		return nil
	})
}

// sortedKeys spares bbolt the moving of a node's rows for each one that is added.
func sortedKeys(rows map[string]Counts) []string { return slices.Sorted(maps.Keys(rows)) }

// prune goes by the number of days and not by the date, so that a wrong clock deletes nothing.
func prune(tx *mapdb.Tx) {
	var oldest string
	days := 0
	for from, found := "", true; found; {
		found = false
		tx.Scan(table, []byte(from), func(key, _ []byte) bool {
			day := string(key[:dayLen])
			oldest, from, found = cmp.Or(oldest, day), day+"\xff", true
			days++
			return false
		})
	}
	var doomed []string
	tx.Scan(table, nil, func(key, _ []byte) bool {
		if days <= keptDays || string(key[:dayLen]) != oldest {
			return false
		}
		doomed = append(doomed, string(key))
		return len(doomed) < prunePerFlush
	})
	for _, key := range doomed {
		tx.Delete(table, []byte(key))
	}
}

// Today returns a subscriber's counts so far, written or not.
func (r *Recorder) Today(s *authz.ActiveSubscriber, now time.Time) (Counts, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.collect(s)
	day := Day(now)
	rows, _, err := r.Rows(day+s.Name, Filter{Last: day, Subscriber: s.Name}, 1)
	if len(rows) == 0 {
		return r.unwritten[day+s.Name], err
	}
	return rows[0].Add(r.unwritten[day+s.Name]), err
}

// Filter chooses rows.
type Filter struct {
	// Last is the last day.
	Last string
	// Subscriber is "" for all.
	Subscriber string
	// OwnOnly leaves out what other nodes have counted.
	OwnOnly bool
}

// Rows returns up to limit stored rows. from is a day, or the next that an earlier
// call returned; next is "" at the end.
func (r *Recorder) Rows(from string, f Filter, limit int) (rows []Row, next string, err error) {
	for next = from; next != "" && len(rows) < limit && err == nil; {
		start := next
		next = ""
		err = r.db.Scan(table, []byte(start), func(key, value []byte) bool {
			day := string(key[:dayLen])
			name, _, foreign := strings.Cut(string(key[dayLen:]), originMark)
			switch last := len(rows) - 1; {
			case day > f.Last:
			case f.Subscriber != "" && name < f.Subscriber:
				next = day + f.Subscriber
			case f.Subscriber != "" && name > f.Subscriber:
				next = day + "\xff"
			case foreign && f.OwnOnly:
				return true
			case last >= 0 && rows[last].Day == day && rows[last].Subscriber == name:
				rows[last].Counts = rows[last].Add(decode(value))
				return true
			case len(rows) == limit:
				next = day + name
			default:
				rows = append(rows, Row{day, name, decode(value)})
				return true
			}
			return false
		})
	}
	return rows, next, err
}

// Flushes counts the writes of this node's own rows.
func (r *Recorder) Flushes() uint64 { return r.flushes.Load() }

// Mirror stores another node's row, unless it is there already.
func Mirror(tx *mapdb.Tx, origin string, row Row) {
	key := []byte(row.Day + row.Subscriber + originMark + origin)
	if len(row.Day) == dayLen && decode(tx.Row(table, key)) != row.Counts {
		tx.Put(table, key, row.encode())
	}
}
