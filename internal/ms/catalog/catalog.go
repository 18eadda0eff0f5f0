// Package catalog keeps the sites, subscribers, static mappings and tokens, from
// the configuration file and from the API, and makes the policy and the mapping
// table follow them.
package catalog

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// The refusals of a write, besides yamlconf.Problems and *authz.ConflictError.
var (
	ErrChanged = errors.New("it has changed since it was read")
	ErrInFile  = errors.New("it is in the configuration file, so it is changed there")
	ErrInBoth  = errors.New("it is in the configuration file and was also made through the API; remove one of the two")
)

// Catalog changes only inside a transaction of the database, whose lock covers it.
type Catalog struct {
	db        *mapdb.DB
	authority *authz.Authority
	contents  atomic.Pointer[Contents]
	lastAudit atomic.Uint64
	// retire is told of each subscriber that is removed.
	retire func(*authz.ActiveSubscriber)
}

// Contents is one immutable version of the catalog.
type Contents struct {
	Sites       Shelf[object.Site]
	Subscribers Shelf[object.Subscriber]
	// Mappings are kept under MappingKey.
	Mappings Shelf[object.Mapping]
	Tokens   Shelf[object.Token]
}

// Open puts the stored objects and a configuration in force, and withdraws the
// registrations that they do not allow.
func Open(db *mapdb.DB, authority *authz.Authority, cfg *config.Server, retire func(*authz.ActiveSubscriber), now time.Time) (*Catalog, error) {
	c := &Catalog{db: db, authority: authority, retire: retire}
	c.contents.Store(&Contents{})
	return c, db.Update(now, func(tx *mapdb.Tx) error {
		c.lastAudit.Store(newestAudit(tx))
		stored := plan{}
		if err := cmp.Or(read(tx, sites, &stored.sites), read(tx, subscribers, &stored.subscribers),
			read(tx, mappings, &stored.mappings), read(tx, tokens, &stored.tokens)); err != nil {
			return err
		}
		p, err := planFile(stored.after(&Contents{}), cfg)
		if err != nil {
			return err
		}
		p.sites, p.subscribers = slices.Concat(stored.sites, p.sites), slices.Concat(stored.subscribers, p.subscribers)
		p.mappings, p.tokens = slices.Concat(stored.mappings, p.mappings), stored.tokens
		p.first = true
		return c.enact(tx, p)
	})
}

// Contents returns the current version.
func (c *Catalog) Contents() *Contents { return c.contents.Load() }

// Reload puts a configuration file in force, whole or not at all.
func (c *Catalog) Reload(cfg *config.Server, now time.Time) error {
	return c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := planFile(c.Contents(), cfg)
		if err == nil {
			err = c.enact(tx, p)
		}
		if err == nil {
			c.audit(tx, p, Actor{Name: "configuration file"}, now)
		}
		return err
	})
}

// Batch is a set of changes that take effect together.
type Batch struct {
	Sites       []Change[object.Site]
	Subscribers []Change[object.Subscriber]
	Mappings    []Change[object.Mapping]
	Tokens      []Change[object.Token]
}

// Change stores or deletes one object.
type Change[T Document] struct {
	Key string
	// Doc is nil to delete.
	Doc *T
	// Was is the ETag that the object must have, or "" if it must not exist.
	Was string
}

// Write stores a batch and puts it in force, whole or not at all.
func (c *Catalog) Write(by Actor, b Batch, now time.Time) error {
	return c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := planBatch(c.Contents(), b)
		if err != nil {
			return err
		}
		return c.commit(tx, p, by, now)
	})
}

func (c *Catalog) commit(tx *mapdb.Tx, p *plan, by Actor, now time.Time) error {
	err := c.enact(tx, p)
	if err == nil {
		p.store(tx)
		c.audit(tx, p, by, now)
	}
	return err
}

// enact carries a plan into the policy and the mapping table.
func (c *Catalog) enact(tx *mapdb.Tx, p *plan) error {
	e := enforcer{tx: tx, before: c.authority.Policy()}
	if e.policy = e.before.Edit(); p.limits != nil {
		e.policy.SetLimits(authz.Limits(*p.limits))
	}
	policy, err := e.apply(p)
	if err != nil {
		return err
	}
	next := p.after(c.Contents())
	if p.first {
		// The file may have changed while the server was down.
		e.revoke(policy, lisp.EID{}, func(eid lisp.EID) bool { return next.Mappings.Get(eid.String()) != nil })
	}
	tx.OnCommit(func() {
		c.authority.SetPolicy(policy)
		c.contents.Store(next)
		for _, change := range p.subscribers {
			if change.new == nil {
				c.retire(e.before.Subscriber(change.key))
			}
		}
	})
	return nil
}

// MappingKey returns the key of a static mapping, which is its EID as text.
func MappingKey(m object.Mapping) string {
	eid, _ := lisp.ParseEID(m.EID) // Compile reports the error
	return eid.WithInstance(cmp.Or(m.Instance, eid.Instance())).String()
}
