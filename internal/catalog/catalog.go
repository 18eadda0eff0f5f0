// Package catalog keeps the sites, subscribers and static mappings, and makes
// the policy and the mapping table follow them.
package catalog

import (
	"reflect"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/config"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Catalog changes only inside a transaction of the database, whose lock covers it.
type Catalog struct {
	db        *mapdb.DB
	authority *authz.Authority

	sites       map[string]config.Site
	subscribers map[string]config.Subscriber
	mappings    map[string]config.Mapping
}

// New returns an empty catalog. Call LoadFile before serving.
func New(db *mapdb.DB, authority *authz.Authority) *Catalog {
	return &Catalog{db: db, authority: authority}
}

// edit is one object before and after a change. Either may be nil.
type edit[T any] struct{ old, new *T }

func diff[T any](old map[string]T, list []T, keyOf func(T) string) (next map[string]T, edits []edit[T]) {
	next = map[string]T{}
	for _, doc := range list {
		next[keyOf(doc)] = doc
		if before, found := old[keyOf(doc)]; !found {
			edits = append(edits, edit[T]{nil, &doc})
		} else if !reflect.DeepEqual(before, doc) {
			edits = append(edits, edit[T]{&before, &doc})
		}
	}
	for key, before := range old {
		if _, found := next[key]; !found {
			edits = append(edits, edit[T]{&before, nil})
		}
	}
	return next, edits
}

// LoadFile puts a configuration in force, whole or not at all, and withdraws
// the registrations that it does not allow.
func (c *Catalog) LoadFile(cfg *config.Server, now time.Time) error {
	return c.db.Update(now, func(tx *mapdb.Tx) error {
		e := enforcer{tx: tx, before: c.authority.Policy()}
		e.policy = e.before.Edit()
		e.policy.SetLimits(authz.Limits(cfg.Limits))
		sites, siteEdits := diff(c.sites, cfg.Sites, func(s config.Site) string { return s.Name })
		subscribers, subscriberEdits := diff(c.subscribers, cfg.Subscribers, func(s config.Subscriber) string { return s.Name })
		mappings, mappingEdits := diff(c.mappings, cfg.Mappings, mappingKey)
		policy, err := e.apply(siteEdits, subscriberEdits, mappingEdits)
		if err != nil {
			return err
		}
		if c.sites == nil {
			// The file may have changed while the server was down.
			e.revoke(policy, lisp.EID{}, func(eid lisp.EID) bool { _, found := mappings[eid.String()]; return found })
		}
		tx.OnCommit(func() {
			c.sites, c.subscribers, c.mappings = sites, subscribers, mappings
			c.authority.SetPolicy(policy)
		})
		return nil
	})
}

func mappingKey(m config.Mapping) string {
	record, _ := m.Compile() // apply reports the error
	return record.EID.String()
}
