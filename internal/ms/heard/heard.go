// Package heard keeps, across restarts, when each site and subscriber was last heard.
// The packet path notes the time in memory only. This package copies it to the database now and then.
package heard

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

const (
	table mapdb.Table = "heard"
	// A row's key is one of these, and the name.
	siteKey       = "site/"
	subscriberKey = "subscriber/"
	// A row's value is the Unix time in this many bytes, and the source address.
	timeSize = 8
)

const (
	// Interval is how often SaveDue should be called.
	Interval = time.Minute
	// maxLag is how far a row may fall behind before it is written again.
	maxLag = 5 * time.Minute
	// silence is how long a time must stand still to be written although it lags less.
	silence = 2 * time.Minute
)

// Contact is when, to the second, and from where something was heard. The zero value means never.
type Contact struct {
	Time   time.Time
	Source netip.Addr
}

func (c Contact) encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(c.Time.Unix())), c.Source.AsSlice()...)
}

func decode(value []byte) Contact {
	if len(value) < timeSize {
		return Contact{}
	}
	source, _ := netip.AddrFromSlice(value[timeSize:])
	return Contact{time.Unix(int64(binary.BigEndian.Uint64(value)), 0), source}
}

// Recorder stores the times. Its maps go by Activity, which outlasts an edit but not a deletion.
type Recorder struct {
	db        *mapdb.DB
	authority *authz.Authority
	// restored is what Open read. It never changes.
	restored map[*authz.Activity]Contact

	mu      sync.Mutex
	written map[*authz.Activity]time.Time
}

// Open reads the times of the sites and subscribers in force, and deletes those of any others.
func Open(db *mapdb.DB, authority *authz.Authority, now time.Time) (*Recorder, error) {
	rows := map[string]Contact{}
	err := db.Scan(table, nil, func(key, value []byte) bool {
		rows[string(key)] = decode(value)
		return true
	})
	if err != nil {
		return nil, err
	}
	r := &Recorder{db: db, authority: authority, restored: map[*authz.Activity]Contact{}}
	for key, activity := range activities(authority.Policy()) {
		contact, stored := rows[key]
		if stored {
			r.restored[activity] = contact
			delete(rows, key)
		}
	}
	if len(rows) > 0 {
		// A full disk must not stop the start, and the next start tries again.
		_ = db.Update(now, func(tx *mapdb.Tx) error {
			for key := range rows {
				tx.Delete(table, []byte(key))
			}
			return nil
		})
	}
	return r, nil
}

// activities yields each site and subscriber under the key of its row, in order.
func activities(policy *authz.Policy) iter.Seq2[string, *authz.Activity] {
	return func(yield func(string, *authz.Activity) bool) {
		for site := range policy.Sites("") {
			if !yield(siteKey+site.Name, site.Activity) {
				return
			}
		}
		for subscriber := range policy.Subscribers("") {
			if !yield(subscriberKey+subscriber.Name, subscriber.Activity) {
				return
			}
		}
	}
}

// BeforeStart returns the last contact that was stored before this program started.
func (r *Recorder) BeforeStart(a *authz.Activity) Contact { return r.restored[a] }

// SaveAll writes every time that has changed.
func (r *Recorder) SaveAll(now time.Time) error {
	return r.save(now, func(_, _ time.Time) bool { return true })
}

// SaveDue writes the times that are new, far ahead of their rows, or no longer moving.
func (r *Recorder) SaveDue(now time.Time) error {
	return r.save(now, func(heard, stored time.Time) bool {
		return heard.Sub(stored) >= maxLag || now.Sub(heard) >= silence
	})
}

func (r *Recorder) save(now time.Time, due func(heard, stored time.Time) bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	// Built anew, so that it forgets those that were deleted.
	written := make(map[*authz.Activity]time.Time, len(r.written))
	changed := map[*authz.Activity]Contact{}
	for _, activity := range activities(r.authority.Policy()) {
		heard, source := activity.LastHeard()
		if heard.IsZero() {
			continue
		}
		stored, known := r.written[activity]
		if !known {
			stored = r.restored[activity].Time
		}
		written[activity] = stored
		if !heard.Equal(stored) && due(heard, stored) {
			changed[activity] = Contact{heard, source}
			written[activity] = heard
		}
	}
	if len(changed) > 0 {
		if err := r.write(changed, now); err != nil {
			return err
		}
	}
	r.written = written
	return nil
}

func (r *Recorder) write(changed map[*authz.Activity]Contact, now time.Time) error {
	return r.db.Update(now, func(tx *mapdb.Tx) error {
		// The policy cannot change during a transaction, so no deleted row comes back.
		for key, activity := range activities(r.authority.Policy()) {
			contact, found := changed[activity]
			if found {
				tx.Put(table, []byte(key), contact.encode())
			}
		}
		return nil
	})
}

// ForgetSite deletes the time of a site that is being deleted.
func ForgetSite(tx *mapdb.Tx, name string) { tx.Delete(table, []byte(siteKey+name)) }

// ForgetSubscriber deletes the time of a subscriber that is being deleted.
func ForgetSubscriber(tx *mapdb.Tx, name string) { tx.Delete(table, []byte(subscriberKey+name)) }
