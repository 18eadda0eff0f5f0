package publish

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	subscriptionTable mapdb.Table = "subscriptions"
	// progressTable has one row: the last change that the subscriptions account for.
	progressTable mapdb.Table = "published"
)

const (
	progressKey = "revision"
	// maxReread is how far the stored revision may lag while no subscription changes.
	// A restart reads about that many changes again at most.
	maxReread = 1 << 16
)

// unsaved is what has changed since the last write to disk.
type unsaved struct {
	// changed holds nil for a subscription that is gone.
	changed map[string]*subscription
	// revision is the one that is on disk.
	revision uint64
	// failing means that the last write failed. Requests are declined meanwhile.
	failing bool
}

func (u *unsaved) put(s *subscription) { u.changed[s.key] = s }

// row is a stored subscription.
type row struct {
	Subscriber string `json:"subscriber"`
	// Request is a Map-Request with the nonce, xTR-ID, ITR-RLOCs and prefix.
	Request []byte         `json:"request"`
	Port    uint16         `json:"port,omitempty"`
	Local   netip.AddrPort `json:"local,omitzero"`
	Since   time.Time      `json:"since,omitzero"`
	Expires time.Time      `json:"expires,omitzero"`
	// These hold prefixes, encoded as in a Map-Request. An ended subscription has no Scope.
	// Muted is the subscription's excluded list. Changes, Answer and Reset are its backlog.
	Scope   []byte `json:"scope,omitempty"`
	Muted   []byte `json:"muted,omitempty"`
	Changes []byte `json:"changes,omitempty"`
	Answer  bool   `json:"answer,omitempty"`
	Reset   bool   `json:"reset,omitempty"`
}

func packEIDs(eids ...lisp.EID) (b []byte) {
	for _, eid := range eids {
		if eid.IsValid() {
			b = eid.AppendTo(b)
		}
	}
	return b
}

func unpackEIDs(b []byte) (eids []lisp.EID, err error) {
	for len(b) > 0 && err == nil {
		var eid lisp.EID
		b, err = eid.Decode(b)
		eids = append(eids, eid)
	}
	return eids, err
}

func (s *subscription) encode() []byte {
	request := lisp.MapRequest{
		Nonce:       s.nonce,
		ITRRLOCs:    s.itrRLOCs,
		Queries:     []lisp.Query{s.query},
		HasIdentity: true,
		Identity:    lisp.Identity{XTRID: s.router.id},
	}
	value, _ := json.Marshal(row{ // every field can be marshalled
		Subscriber: s.router.subscriber,
		Request:    request.AppendTo(nil),
		Port:       s.port,
		Local:      s.local,
		Since:      s.since,
		Expires:    s.expires,
		Scope:      packEIDs(s.scope),
		Muted:      packEIDs(s.excluded...),
		Changes:    packEIDs(s.backlog.changes...),
		Answer:     s.backlog.answer,
		Reset:      s.backlog.reset,
	})
	return value
}

func (p *Publisher) restore(value []byte) error {
	var r row
	var request lisp.MapRequest
	errRow := json.Unmarshal(value, &r)
	scope, errScope := unpackEIDs(r.Scope)
	excluded, errExcluded := unpackEIDs(r.Muted)
	changes, errChanges := unpackEIDs(r.Changes)
	errRequest := request.Decode(r.Request)
	if cmp.Or(errRow, errScope, errExcluded, errChanges, errRequest) != nil || len(request.Queries) != 1 {
		return fmt.Errorf("%w: a subscription cannot be read", mapdb.ErrDamaged)
	}
	s := p.add(routerKey{r.Subscriber, request.Identity.XTRID}, request.Queries[0])
	s.nonce = request.Nonce
	s.itrRLOCs = request.ITRRLOCs
	s.port = r.Port
	s.local = r.Local
	s.since = r.Since
	s.expires = r.Expires
	s.lastHeard = p.now
	s.excluded = excluded
	s.router.hasExclusions = s.router.hasExclusions || len(excluded) > 0
	s.backlog = backlog{answer: r.Answer, reset: r.Reset, changes: changes}
	if len(scope) > 0 {
		p.setEnded(s, false)
		p.setScope(s, scope[0])
		p.enqueue(s)
	}
	return nil
}

func (p *Publisher) load() error {
	var errRestore error
	errRows := p.db.Scan(subscriptionTable, nil, func(_, value []byte) bool {
		errRestore = p.restore(value)
		return errRestore == nil
	})
	errProgress := p.db.Scan(progressTable, nil, func(_, value []byte) bool {
		p.revision, _ = binary.Uvarint(value)
		return false
	})
	p.unsaved.revision = p.revision
	return cmp.Or(errRows, errRestore, errProgress)
}

// store writes what is unsaved in one transaction, and reports whether all is on
// disk. The database counts a failure, and the node logs it.
func (p *Publisher) store() bool {
	u := &p.unsaved
	if len(u.changed) == 0 && (p.stats.Subscriptions == 0 || p.revision-u.revision < maxReread) {
		return true
	}
	rows := make(map[string][]byte, len(u.changed))
	for key, s := range u.changed {
		rows[key] = nil
		if s != nil {
			rows[key] = s.encode()
		}
	}
	keys := slices.Sorted(maps.Keys(rows))
	err := p.db.Update(p.now, func(tx *mapdb.Tx) error {
		for _, key := range keys {
			if rows[key] == nil {
				tx.Delete(subscriptionTable, []byte(key))
			} else {
				tx.Put(subscriptionTable, []byte(key), rows[key])
			}
		}
		tx.Put(progressTable, []byte(progressKey), binary.AppendUvarint(nil, p.revision))
		return nil
	})
	u.failing = err != nil
	if u.failing {
		return false
	}
	u.changed = map[string]*subscription{}
	u.revision = p.revision
	return true
}
