package usage

import (
	"bytes"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

// DayPackets has the packets of one day's rows, with all nodes' added up.
type DayPackets struct {
	// all has the rows of table, and owned those of customerTable. The keys are the rows', without the day and the node.
	all, owned map[string]uint64
}

// Of returns the Packets that Today would. It lacks what has been collected since PacketsToday.
func (d DayPackets) Of(s *authz.ActiveSubscriber) uint64 {
	live := s.Usage.Packets.Load()
	if s.Customer == "" {
		return live + d.all[s.Name]
	}
	return live + d.owned[s.Customer+separator+s.Name]
}

// PacketsToday reads the day's rows of a customer's subscribers, or of all if that is "". It
// does so in one pass, which for many subscribers costs far less than Today for each.
func (r *Recorder) PacketsToday(customer string, now time.Time) (DayPackets, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := DayPackets{all: map[string]uint64{}, owned: map[string]uint64{}}
	day := Day(now)
	for at, c := range r.unwritten {
		if at.key[:dayLen] == day {
			d.rowsOf(at.table)[at.key[dayLen:]] += c.Packets
		}
	}
	if customer != "" {
		return d, d.read(r.db, customerTable, day+customer+separator)
	}
	if err := d.read(r.db, table, day); err != nil {
		return d, err
	}
	return d, d.read(r.db, customerTable, day)
}

func (d DayPackets) rowsOf(t mapdb.Table) map[string]uint64 {
	if t == customerTable {
		return d.owned
	}
	return d.all
}

// read adds the rows whose keys begin with a prefix.
func (d DayPackets) read(db *mapdb.DB, t mapdb.Table, prefix string) error {
	rows := d.rowsOf(t)
	start := []byte(prefix)
	return db.Scan(t, start, func(key, value []byte) bool {
		if !bytes.HasPrefix(key, start) {
			return false
		}
		names := key[dayLen:]
		_, node := cutName(names)
		if t == customerTable {
			_, node = cutName(node)
		}
		if len(node) > 0 {
			names = names[:len(names)-len(separator)-len(node)]
		}
		rows[string(names)] += decode(value).Packets
		return true
	})
}
