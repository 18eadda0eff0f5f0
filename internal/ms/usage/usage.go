// Package usage keeps each subscriber's use of the relay by day, and whose it was.
//
//	the relay's counters --collect--> Recorder.unwritten --Flush--> this node's rows
//	other nodes of a cluster ----------------------------Mirror--> rows that end in \0 NODE
//
// One table has all that a subscriber used. A second has it again under the customer that
// owned the subscriber at the time, if any did. Lines and Summarise add the rows up.
package usage

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

const (
	// table has a row for each day and subscriber. Its key is the day, then the name.
	table mapdb.Table = "usage"
	// customerTable has what of that was a customer's. Its key is the day, the customer, a separator and the name.
	customerTable mapdb.Table = "usage-customers"
	dayLen                    = len(time.DateOnly)
	// keptDays covers two years of bills.
	keptDays = 800
	// prunePerFlush bounds the rows that one transaction removes.
	prunePerFlush = 10_000
	// separator parts the names in a key. It sorts before all that a name may hold.
	separator = "\x00"
)

// Counts is a use of the relay.
type Counts struct{ Packets, Bytes, Replies, Drops uint64 }

// Add returns the sum.
func (c Counts) Add(o Counts) Counts {
	return Counts{c.Packets + o.Packets, c.Bytes + o.Bytes, c.Replies + o.Replies, c.Drops + o.Drops}
}

// minus returns the difference, but nothing below zero.
func (c Counts) minus(o Counts) Counts {
	less := func(a, b uint64) uint64 { return a - min(a, b) }
	return Counts{less(c.Packets, o.Packets), less(c.Bytes, o.Bytes), less(c.Replies, o.Replies), less(c.Drops, o.Drops)}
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

// Row is one subscriber's day: all of it, or with a Customer the part that was that customer's.
type Row struct {
	Day, Customer, Subscriber string
	Counts
}

// rowKey is where this node stores a row.
type rowKey struct {
	table mapdb.Table
	key   string
}

func keyOf(day, customer, subscriber string) rowKey {
	if customer == "" {
		return rowKey{table, day + subscriber}
	}
	return rowKey{customerTable, day + customer + separator + subscriber}
}

func (k rowKey) compare(o rowKey) int {
	return cmp.Or(cmp.Compare(k.table, o.table), cmp.Compare(k.key, o.key))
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
	unwritten map[rowKey]Counts
	// day is that of the last Flush. The counts since then belong to it.
	day    string
	recent recentPackets
}

// New returns a Recorder. Call Flush at each full minute and before closing the database.
func New(db *mapdb.DB, authority *authz.Authority, now time.Time) *Recorder {
	return &Recorder{db: db, authority: authority, unwritten: map[rowKey]Counts{}, day: Day(now), recent: newRecentPackets(now)}
}

// Retire keeps the last counts of a subscriber that has left the policy or its customer.
func (r *Recorder) Retire(s *authz.ActiveSubscriber) {
	r.retiredMu.Lock()
	defer r.retiredMu.Unlock()
	r.retired = append(r.retired, s)
}

// collect moves a subscriber's live counters to unwritten.
func (r *Recorder) collect(s *authz.ActiveSubscriber) {
	u := s.Usage
	c := Counts{u.Packets.Swap(0), u.Bytes.Swap(0), u.Replies.Swap(0), u.Drops.Swap(0)}
	if c == (Counts{}) {
		return
	}
	r.recent.add(s.Name, c.Packets)
	all := keyOf(r.day, "", s.Name)
	r.unwritten[all] = r.unwritten[all].Add(c)
	if s.Customer != "" {
		owned := keyOf(r.day, s.Customer, s.Name)
		r.unwritten[owned] = r.unwritten[owned].Add(c)
	}
}

// Flush writes what has been counted. It does not touch the disk if that is nothing.
func (r *Recorder) Flush(now time.Time) error { return r.FlushFor(Query{To: latestDay}, now) }

// FlushFor is Flush for the counts that a query would miss, so that a report writes no more than it must.
func (r *Recorder) FlushFor(q Query, now time.Time) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if q.To < r.day && len(r.unwritten) == 0 {
		return nil
	}
	everyone := r.day != Day(now) || q.Customer+q.Subscriber == ""
	r.retiredMu.Lock()
	retired := r.retired
	r.retired = nil
	r.retiredMu.Unlock()
	for _, s := range retired {
		r.collect(s)
	}
	for s := range r.authority.Policy().Subscribers("") {
		if everyone || q.covers(s) {
			r.collect(s)
		}
	}
	r.day = Day(now)
	if everyone {
		r.recent.turn(now)
	}
	if len(r.unwritten) == 0 {
		return nil
	}
	return r.db.Update(now, func(tx *mapdb.Tx) error {
		// In key order, bbolt appends the rows and need not move others to insert each.
		for _, at := range slices.SortedFunc(maps.Keys(r.unwritten), rowKey.compare) {
			stored := decode(tx.Row(at.table, []byte(at.key)))
			tx.Put(at.table, []byte(at.key), stored.Add(r.unwritten[at]).encode())
		}
		prune(tx)
		tx.OnCommit(func() {
			r.unwritten = map[rowKey]Counts{}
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
	if days > keptDays {
		deleteBefore(tx, table, afterDay(oldest))
	}
	if days >= keptDays {
		deleteBefore(tx, customerTable, firstDay(tx, ""))
	}
}

func deleteBefore(tx *mapdb.Tx, t mapdb.Table, end string) {
	var expired []string
	tx.Scan(t, nil, func(key, _ []byte) bool {
		if string(key) >= end {
			return false
		}
		expired = append(expired, string(key))
		return len(expired) < prunePerFlush
	})
	for _, key := range expired {
		tx.Delete(t, []byte(key))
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

// Today returns a subscriber's counts so far, written or not. If it has a customer, they are only that one's.
func (r *Recorder) Today(s *authz.ActiveSubscriber, now time.Time) (Counts, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.collect(s)
	day := Day(now)
	stored, err := r.dayTotal(Query{Customer: s.Customer, Subscriber: s.Name}, day)
	return stored.Add(r.unwritten[keyOf(day, s.Customer, s.Name)]), err
}

// Flushes counts the writes of this node's own rows.
func (r *Recorder) Flushes() uint64 { return r.flushes.Load() }

// Mirror stores another node's row, unless it is there already.
func Mirror(tx *mapdb.Tx, origin string, row Row) {
	at := keyOf(row.Day, row.Customer, row.Subscriber)
	key := []byte(at.key + separator + origin)
	if len(row.Day) == dayLen && decode(tx.Row(at.table, key)) != row.Counts {
		tx.Put(at.table, key, row.encode())
	}
}
