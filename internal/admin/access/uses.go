package access

import (
	"encoding/binary"
	"sync"
	"time"

	"github.com/lispms/lispms/mapdb"
)

// usesTable has a Unix time under the hash of a token, so a new token of an old name starts unused.
const usesTable mapdb.Table = "token_uses"

const (
	timeSize = 8
	// maxUseLag is how far a row may fall behind, and so what a crash may lose.
	maxUseLag = 10 * time.Minute
)

// Uses knows when each stored token was last accepted by this node. A request notes that in memory only.
type Uses struct {
	mu     sync.Mutex
	byHash map[string]use
}

type use struct{ last, stored time.Time }

// NewUses returns Uses that know of none.
func NewUses() *Uses { return &Uses{byHash: map[string]use{}} }

// LoadUses reads what Save has stored.
func LoadUses(db *mapdb.DB) (*Uses, error) {
	u := NewUses()
	return u, db.Scan(usesTable, nil, func(hash, value []byte) bool {
		if len(value) == timeSize {
			last := time.Unix(int64(binary.BigEndian.Uint64(value)), 0).UTC()
			u.byHash[string(hash)] = use{last: last, stored: last}
		}
		return true
	})
}

// Last returns the time to the second, or the zero Time for never.
func (u *Uses) Last(hash string) time.Time {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.byHash[hash].last
}

func (u *Uses) note(hash string, now time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.byHash[hash] = use{last: now.UTC().Truncate(time.Second), stored: u.byHash[hash].stored}
}

// SaveAll writes every time that has changed, and forgets the tokens that were revoked.
func (u *Uses) SaveAll(db *mapdb.DB, tokens Directory, now time.Time) error {
	return u.save(db, tokens, 0, now)
}

// SaveDue is SaveAll, but leaves a row that was written a short while ago.
func (u *Uses) SaveDue(db *mapdb.DB, tokens Directory, now time.Time) error {
	return u.save(db, tokens, maxUseLag, now)
}

func (u *Uses) save(db *mapdb.DB, tokens Directory, lag time.Duration, now time.Time) error {
	changed, revoked := u.due(tokens, now.Add(-lag))
	if len(changed)+len(revoked) == 0 {
		return nil
	}
	err := db.Update(now, func(tx *mapdb.Tx) error {
		for hash, last := range changed {
			tx.Put(usesTable, []byte(hash), binary.BigEndian.AppendUint64(nil, uint64(last.Unix())))
		}
		for _, hash := range revoked {
			tx.Delete(usesTable, []byte(hash))
		}
		return nil
	})
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	for hash, last := range changed {
		u.byHash[hash] = use{last: u.byHash[hash].last, stored: last}
	}
	for _, hash := range revoked {
		delete(u.byHash, hash)
	}
	return nil
}

func (u *Uses) due(tokens Directory, storedBy time.Time) (changed map[string]time.Time, revoked []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	changed = map[string]time.Time{}
	for hash, use := range u.byHash {
		_, _, exists := tokens.TokenWithHash(hash)
		switch {
		case !exists:
			revoked = append(revoked, hash)
		case !use.last.Equal(use.stored) && !use.stored.After(storedBy):
			changed[hash] = use.last
		}
	}
	return changed, revoked
}
