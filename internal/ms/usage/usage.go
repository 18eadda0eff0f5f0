// Package usage keeps each subscriber's use of the relay by day.
//
//	the relay's counters --collect--> Recorder.unwritten --Flush--> row "DAY NAME"
//	other nodes of a cluster ----------------------------Mirror--> row "DAY NAME \0 NODE"
//
// Rows adds up the rows of one day and subscriber. The keys have no spaces.
package usage

import (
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
	// nodeSeparator comes between the name and the node, in the key of a row that another node counted.
	nodeSeparator = "\x00"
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

	// retiredMu is separate from mu because Retire is called inside a database
	// transaction, and Flush holds mu while it waits for one.
	retiredMu sync.Mutex
	retired   []*authz.ActiveSubscriber

	flushes atomic.Uint64

	mu sync.Mutex
	// unwritten holds counts by row key until a write succeeds.
	unwritten map[string]Counts
	// day is that of the last Flush. The counts since then belong to it.
	day    string
	recent recentPackets
}

// New returns a Recorder. Call Flush at each full minute and before closing the database.
func New(db *mapdb.DB, authority *authz.Authority, now time.Time) *Recorder {
	return &Recorder{db: db, authority: authority, unwritten: map[string]Counts{}, day: Day(now), recent: newRecentPackets(now)}
}

// Retire keeps the last counts of a subscriber that has left the policy.
func (r *Recorder) Retire(s *authz.ActiveSubscriber) {
	r.retiredMu.Lock()
	defer r.retiredMu.Unlock()
	r.retired = append(r.retired, s)
}

// collect moves a subscriber's live counters to unwritten.
func (r *Recorder) collect(s *authz.ActiveSubscriber) {
	u := s.Usage
	c := Counts{u.Packets.Swap(0), u.Bytes.Swap(0), u.Replies.Swap(0), u.Drops.Swap(0)}
	if c != (Counts{}) {
		r.recent.add(s.Name, c.Packets)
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
	r.day = Day(now)
	r.recent.turn(now)
	if len(r.unwritten) == 0 {
		return nil
	}
	return r.db.Update(now, func(tx *mapdb.Tx) error {
		// In key order, bbolt appends the rows and need not move others to insert each.
		for _, key := range slices.Sorted(maps.Keys(r.unwritten)) {
			stored := decode(tx.Row(table, []byte(key)))
			tx.Put(table, []byte(key), stored.Add(r.unwritten[key]).encode())
		}
		prune(tx)
		tx.OnCommit(func() {
			r.unwritten = map[string]Counts{}
			r.flushes.Add(1)
		})
		return nil
	})
}

// prune removes rows of the oldest day if more than keptDays are stored. It counts the
// days and does not look at the date, so that a wrong clock deletes nothing.
func prune(tx *mapdb.Tx) {
	oldest := firstDay(tx, "")
	days := 0
	for day := oldest; day != ""; day = firstDay(tx, afterDay(day)) {
		days++
	}
	if days <= keptDays {
		return
	}
	var expired []string
	tx.Scan(table, nil, func(key, _ []byte) bool {
		if string(key[:dayLen]) != oldest {
			return false
		}
		expired = append(expired, string(key))
		return len(expired) < prunePerFlush
	})
	for _, key := range expired {
		tx.Delete(table, []byte(key))
	}
}

// firstDay returns the day of the first row at or after a key, or "" if there is none.
func firstDay(tx *mapdb.Tx, from string) (day string) {
	tx.Scan(table, []byte(from), func(key, _ []byte) bool {
		day = string(key[:dayLen])
		return false
	})
	return day
}

// afterDay returns a key that sorts after all the rows of a day.
func afterDay(day string) string { return day + "\xff" }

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
	// To skip other subscribers' rows, a scan sets next and stops, and a new one begins there.
	next = from
	for next != "" && len(rows) < limit && err == nil {
		start := next
		next = ""
		err = r.db.Scan(table, []byte(start), func(key, value []byte) bool {
			day := string(key[:dayLen])
			name, _, fromOtherNode := strings.Cut(string(key[dayLen:]), nodeSeparator)
			last := len(rows) - 1
			switch {
			case day > f.Last:
			case f.Subscriber != "" && name < f.Subscriber:
				next = day + f.Subscriber
			case f.Subscriber != "" && name > f.Subscriber:
				next = afterDay(day)
			case fromOtherNode && f.OwnOnly:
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
	key := []byte(row.Day + row.Subscriber + nodeSeparator + origin)
	if len(row.Day) == dayLen && decode(tx.Row(table, key)) != row.Counts {
		tx.Put(table, key, row.encode())
	}
}
