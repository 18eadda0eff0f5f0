// Package catalog keeps the customers, sites, subscribers, static mappings and tokens, from
// the configuration file and from the API, and makes the policy and the mapping
// table follow them. Every change, whatever its source, becomes a plan, and a
// plan is applied in one transaction of the database:
//
//	Reload(file)    ─┐           ┌─▶ Contents (the documents, immutable)
//	Write(Batch)    ─┼─▶ plan ───┼─▶ authz.Policy and the mapping table
//	ApplyRows(Rows) ─┘           └─▶ stored objects (but not the file's) and the audit log
package catalog

import (
	"errors"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

// The refusals of a write, besides yamlconf.Problems and *authz.ConflictError.
var (
	ErrChanged = errors.New("it has changed since it was read")
	ErrInFile  = errors.New("it is in the configuration file, so it is changed there")
	ErrInBoth  = errors.New("it is in the configuration file and was also made through the API; remove one of the two")
)

// Catalog has no lock of its own: it changes only inside a transaction of the database.
type Catalog struct {
	Audit *audit.Log
	// OnRevoke may be set before the catalog is used.
	OnRevoke Revoked

	db        *mapdb.DB
	authority *authz.Authority
	contents  atomic.Pointer[Contents]
	onRemove  SubscriberRemoved
	secrets   secretCounts

	ownerChanges ownerChanges
}

// SubscriberRemoved is called for each subscriber that leaves the policy or its customer. It may be nil.
type SubscriberRemoved func(*authz.ActiveSubscriber)

// Revoked is called for each registration that a change no longer allows, with the other node that heard it, or "".
type Revoked func(node string, eid lisp.EID)

// Contents is one immutable version of the catalog.
type Contents struct {
	Customers   Collection[object.Customer]
	Sites       Collection[object.Site]
	Subscribers Collection[object.Subscriber]
	// Mappings are kept under their EID as text, with its instance.
	Mappings Collection[object.Mapping]
	Tokens   Collection[object.Token]

	ownership  ownership
	tokenNames tokenNames
	// mapped has the prefixes of Mappings.
	mapped eidtree.Tree[struct{}]
}

// Open puts the stored objects and a configuration in force, and withdraws the
// registrations that they do not allow.
func Open(
	db *mapdb.DB, authority *authz.Authority, cfg *config.Server, onRemove SubscriberRemoved, now time.Time,
) (*Catalog, error) {
	log, err := audit.Open(db)
	if err != nil {
		return nil, err
	}
	c := &Catalog{Audit: log, db: db, authority: authority, onRemove: onRemove, secrets: secretCounts{}}
	c.contents.Store(&Contents{})
	return c, db.Update(now, func(tx *mapdb.Tx) error {
		p, err := planStart(tx, cfg)
		if err != nil {
			return err
		}
		return c.apply(tx, p, now)
	})
}

// Contents returns the current version.
func (c *Catalog) Contents() *Contents { return c.contents.Load() }

// Permits reports whether a registration may stay under the objects that are in force.
func (c *Catalog) Permits(eid lisp.EID, r *mapdb.Registration) bool {
	return server.Permitted(c.authority.Policy(), eid, r)
}

// Reload puts a configuration file in force, whole or not at all.
func (c *Catalog) Reload(cfg *config.Server, now time.Time) error {
	return c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := planFile(c.Contents(), cfg)
		if err != nil {
			return err
		}
		if err := p.checkCustomers(c.Contents()); err != nil {
			return err
		}
		if err := c.apply(tx, p, now); err != nil {
			return err
		}
		c.Audit.Append(tx, p.describe(), audit.Actor{Name: "configuration file"}, now)
		return nil
	})
}

// Batch is a set of changes that take effect together.
type Batch struct {
	Customers   []Change[object.Customer]
	Sites       []Change[object.Site]
	Subscribers []Change[object.Subscriber]
	Mappings    []Change[object.Mapping]
	Tokens      []Change[object.Token]

	// Unchanged has objects that the caller sent as they are stored. They are only reviewed.
	Unchanged object.Set
	// DryRun makes every check of a write, and changes nothing.
	DryRun bool
	// Effect, unless it is nil, is filled in by a write that succeeds.
	Effect *Effect
}

// Change stores or deletes one object.
type Change[T object.Document] struct {
	Key string
	// Doc is nil to delete.
	Doc *T
	// Was is the ETag that the object must have, or "" if it must not exist.
	Was string
	// Start is for a customer that does not exist yet. Later changes keep it.
	Start *Start
}

// Write stores a batch and puts it in force, whole or not at all.
func (c *Catalog) Write(by audit.Actor, b Batch, now time.Time) error {
	if b.DryRun {
		return c.dryRun(now, func() (*plan, error) { return planBatch(c.Contents(), b) })
	}
	return c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := planBatch(c.Contents(), b)
		if err != nil {
			return err
		}
		return c.commit(tx, p, by, now)
	})
}

// commit applies a plan and stores its objects.
func (c *Catalog) commit(tx *mapdb.Tx, p *plan, by audit.Actor, now time.Time) error {
	if err := c.apply(tx, p, now); err != nil {
		return err
	}
	p.store(tx)
	c.Audit.Append(tx, p.describe(), by, now)
	return nil
}

// apply makes the policy, the mapping table and the contents follow a plan, once tx commits.
func (c *Catalog) apply(tx *mapdb.Tx, p *plan, now time.Time) error {
	next := p.after(c.Contents())
	e := enforcer{tx: tx, next: next, before: c.authority.Policy(), revoked: c.OnRevoke}
	e.policy = e.before.Edit()
	policy, err := e.apply(p, c.Contents())
	if err != nil {
		return err
	}
	// The file may have changed while the server was down, so at a start every stored mapping is checked.
	if p.atStart || !reflect.DeepEqual(policy.NAT(), e.before.NAT()) {
		e.revoke(policy, lisp.EID{}, func(eid lisp.EID) bool { return next.Mappings.Get(eid.String()) != nil })
	}
	if p.effect != nil {
		*p.effect = Effect{
			plan:          p,
			written:       p.written,
			contents:      next,
			before:        e.before,
			after:         policy,
			table:         c.db.Snapshot(),
			rechecked:     e.toRecheck,
			sharedSecrets: c.secrets.sharedWithOthers(p.written.Sites, p.sites),
		}
	}
	tx.OnCommit(func() {
		c.secrets.follow(p.sites)
		c.ownerChanges.follow(p, now)
		c.authority.SetPolicy(policy)
		c.contents.Store(next)
		for _, change := range p.subscribers {
			left := change.old != nil && (change.new == nil || change.new.Doc.Customer != change.old.Doc.Customer)
			if left && c.onRemove != nil {
				c.onRemove(e.before.Subscriber(change.key))
			}
		}
	})
	return nil
}
