package usage

import (
	"bytes"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

const (
	earliestDay = "0000-01-01"
	latestDay   = "9999-12-31"
	rowsPerRead = 1000
)

// Query chooses rows, and says how to add them up.
type Query struct {
	// From and To are the first and the last day.
	From, To string
	// NotBefore, unless it is "", leaves out the earlier days whatever From says.
	NotBefore string
	// Customer and Subscriber are "" for all.
	Customer, Subscriber string
	// OwnOnly leaves out what other nodes have counted.
	OwnOnly bool
	// ByCustomer gives a line to each customer, in place of each subscriber.
	ByCustomer bool
	Period     Period
}

// OnAllDays returns the query with the widest From and To.
func (q Query) OnAllDays() Query {
	q.From = earliestDay
	q.To = latestDay
	return q
}

func (q Query) covers(s *authz.ActiveSubscriber) bool {
	return (q.Customer == "" || q.Customer == s.Customer) && (q.Subscriber == "" || q.Subscriber == s.Name)
}

// table returns the table that has the query's rows.
func (q Query) table() mapdb.Table {
	if q.Customer != "" || q.ByCustomer {
		return customerTable
	}
	return table
}

// keyRange returns what the keys of a day's rows begin with, and the first key of the line with a name.
func (q Query) keyRange(day, name string) (prefix, start string) {
	prefix = day
	if q.Customer != "" {
		prefix += q.Customer + separator
	}
	if q.ByCustomer {
		return prefix, max(prefix, day+name)
	}
	return prefix, prefix + max(name, q.Subscriber)
}

func cutName(key []byte) (name, rest []byte) {
	name, rest, _ = bytes.Cut(key, []byte(separator))
	return name, rest
}

// scanDay visits a day's rows in the order of their lines' names, from one name on, until visit returns false.
// Each day is read in a transaction of its own, since the file grows while one is open.
func (r *Recorder) scanDay(q Query, day, from string, visit func(name []byte, c Counts) bool) error {
	t := q.table()
	prefix, start := q.keyRange(day, from)
	return r.db.Scan(t, []byte(start), func(key, value []byte) bool {
		if !bytes.HasPrefix(key, []byte(prefix)) {
			return false
		}
		var customer []byte
		rest := key[dayLen:]
		if t == customerTable {
			customer, rest = cutName(rest)
		}
		subscriber, node := cutName(rest)
		switch {
		case q.Subscriber != "" && string(subscriber) != q.Subscriber:
			return q.ByCustomer // a later customer may have had it too
		case q.OwnOnly && len(node) > 0:
			return true
		case q.ByCustomer:
			return visit(customer, decode(value))
		}
		return visit(subscriber, decode(value))
	})
}

func (r *Recorder) dayTotal(q Query, day string) (total Counts, err error) {
	err = r.scanDay(q, day, "", func(_ []byte, c Counts) bool {
		total = total.Add(c)
		return true
	})
	return total, err
}

// days returns the query's days on which anybody used the relay.
func (r *Recorder) days(q Query) (days []string, err error) {
	next := max(q.From, q.NotBefore)
	for next != "" && err == nil {
		start := next
		next = ""
		err = r.db.Scan(table, []byte(start), func(key, _ []byte) bool {
			day := string(key[:dayLen])
			if day <= q.To {
				days = append(days, day)
				next = afterDay(day)
			}
			return false
		})
	}
	return days, err
}

// Has reports whether any stored row passes a query.
func (r *Recorder) Has(q Query) (found bool, err error) {
	days, err := r.days(q)
	for _, day := range days {
		if found || err != nil {
			break
		}
		err = r.scanDay(q, day, "", func([]byte, Counts) bool {
			found = true
			return false
		})
	}
	return found, err
}

// OwnRows gives what this node has stored since a day to take, a part at a time. Customers' rows come first.
func (r *Recorder) OwnRows(from string, take func([]Row) error) error {
	for _, t := range []mapdb.Table{customerTable, table} {
		next := from
		for next != "" {
			rows, after, err := r.ownRowsOf(t, next)
			if err != nil {
				return err
			}
			if err := take(rows); err != nil {
				return err
			}
			next = after
		}
	}
	return nil
}

func (r *Recorder) ownRowsOf(t mapdb.Table, from string) (rows []Row, next string, err error) {
	err = r.db.Scan(t, []byte(from), func(key, value []byte) bool {
		if len(rows) == rowsPerRead {
			next = string(key)
			return false
		}
		row := Row{Day: string(key[:dayLen]), Subscriber: string(key[dayLen:]), Counts: decode(value)}
		if t == customerTable {
			row.Customer, row.Subscriber, _ = strings.Cut(row.Subscriber, separator)
		}
		fromOtherNode := strings.Contains(row.Subscriber, separator)
		if !fromOtherNode {
			rows = append(rows, row)
		}
		return true
	})
	return rows, next, err
}
