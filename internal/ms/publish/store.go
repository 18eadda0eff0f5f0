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
	// maxReread is about how many changes that concerned nobody a start reads again.
	maxReread = 1 << 16
)

// journal is what the disk does not have yet.
type journal struct {
	// changed holds nil for a subscription that is gone.
	changed  map[string]*subscription
	revision uint64
	failing  bool
}

func (j *journal) put(s *subscription) { j.changed[s.key] = s }

// row is a stored subscription.
type row struct {
	Subscriber string `json:"subscriber"`
	// Request is a Map-Request with the nonce, xTR-ID, ITR-RLOCs and prefix.
	Request []byte         `json:"request"`
	Port    uint16         `json:"port,omitempty"`
	Local   netip.AddrPort `json:"local,omitzero"`
	Since   time.Time      `json:"since,omitzero"`
	Expires time.Time      `json:"expires,omitzero"`
	// Prefixes are as in a Map-Request. An ended subscription has no scope.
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
	request := lisp.MapRequest{Nonce: s.nonce, ITRRLOCs: s.itrRLOCs, Queries: []lisp.Query{s.query}, HasIdentity: true, Identity: lisp.Identity{XTRID: s.router.id}}
	value, _ := json.Marshal(row{ // our own type
		Subscriber: s.router.subscriber, Request: request.AppendTo(nil), Port: s.port, Local: s.local, Since: s.since, Expires: s.expires,
		Scope: packEIDs(s.scope), Muted: packEIDs(s.muted...), Changes: packEIDs(s.owed.changes...), Answer: s.owed.answer, Reset: s.owed.reset,
	})
	return value
}

func (p *Publisher) restore(value []byte) error {
	var r row
	var request lisp.MapRequest
	errRow := json.Unmarshal(value, &r)
	scope, errScope := unpackEIDs(r.Scope)
	muted, errMuted := unpackEIDs(r.Muted)
	changes, errChanges := unpackEIDs(r.Changes)
	if cmp.Or(errRow, errScope, errMuted, errChanges, request.Decode(r.Request)) != nil || len(request.Queries) != 1 {
		return fmt.Errorf("%w: a subscription cannot be read", mapdb.ErrDamaged)
	}
	s := p.add(routerKey{r.Subscriber, request.Identity.XTRID}, request.Queries[0])
	s.nonce, s.itrRLOCs, s.port, s.local = request.Nonce, request.ITRRLOCs, r.Port, r.Local
	s.since, s.expires, s.heard = r.Since, r.Expires, p.now
	s.muted, s.router.mutes, s.owed = muted, s.router.mutes || len(muted) > 0, debt{r.Answer, r.Reset, changes}
	if len(scope) > 0 {
		p.setEnded(s, false)
		p.setScope(s, scope[0])
		p.enqueue(s)
	}
	return nil
}

func (p *Publisher) load() error {
	var damage error
	errRows := p.db.Scan(subscriptionTable, nil, func(_, value []byte) bool {
		damage = p.restore(value)
		return damage == nil
	})
	errProgress := p.db.Scan(progressTable, nil, func(_, value []byte) bool {
		p.revision, _ = binary.Uvarint(value)
		return false
	})
	p.journal.revision = p.revision
	return cmp.Or(errRows, damage, errProgress)
}

// store writes the journal in one transaction, and reports whether all is on
// disk. The database counts a failure, and the node logs it.
func (p *Publisher) store() bool {
	j := &p.journal
	if len(j.changed) == 0 && (p.stats.Subscriptions == 0 || p.revision-j.revision < maxReread) {
		return true
	}
	rows := make(map[string][]byte, len(j.changed))
	for key, s := range j.changed {
		if rows[key] = nil; s != nil {
			rows[key] = s.encode()
		}
	}
	keys := slices.Sorted(maps.Keys(rows))
	j.failing = nil != p.db.Update(p.now, func(tx *mapdb.Tx) error {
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
	if !j.failing {
		j.changed, j.revision = map[string]*subscription{}, p.revision
	}
	return !j.failing
}
