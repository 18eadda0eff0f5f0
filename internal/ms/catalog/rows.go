package catalog

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

// The errors of a write that goes through a cluster.
var (
	ErrTooLarge  = errors.New("it is too large for etcd's --max-request-bytes")
	ErrUncertain = errors.New("the cluster did not confirm the change, which may yet take effect")
)

// maxSkipped bounds the attempts of one ApplyRows.
const maxSkipped = 100

var errDryRun = errors.New("rolled back, since it was a dry run")

// Rows holds objects as they are stored, by kind and key, as in "site/leaf-b". Nil deletes one.
type Rows map[string][]byte

func (k kind) row(key string) string { return string(k) + "/" + key }

// SameDocument reports whether two rows differ in nothing but their ETags.
func SameDocument(a, b []byte) bool {
	var x, y struct{ Object json.RawMessage }
	return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && string(x.Object) == string(y.Object)
}

// Rows returns the objects that are not from the configuration file.
func (c *Contents) Rows() Rows {
	rows := Rows{}
	addCollection(rows, customers, c.Customers)
	addCollection(rows, sites, c.Sites)
	addCollection(rows, subscribers, c.Subscribers)
	addCollection(rows, mappings, c.Mappings)
	addCollection(rows, tokens, c.Tokens)
	return rows
}

func addCollection[T object.Document](rows Rows, k kind, existing Collection[T]) {
	for key, o := range existing.From("") {
		if !o.InFile() {
			rows[k.row(key)] = object.JSON(o)
		}
	}
}

func addEdits[T object.Document](before, after Rows, k kind, edits []edit[T]) {
	for _, e := range edits {
		if e.old != nil {
			before[k.row(e.key)] = object.JSON(e.old)
		}
		after[k.row(e.key)] = nil
		if e.new != nil {
			after[k.row(e.key)] = object.JSON(e.new)
		}
	}
}

// dryRun applies a plan in a transaction that it then rolls back.
func (c *Catalog) dryRun(now time.Time, makePlan func() (*plan, error)) error {
	err := c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := makePlan()
		if err == nil {
			err = c.apply(tx, p, now)
		}
		return cmp.Or(err, errDryRun)
	})
	if errors.Is(err, errDryRun) {
		return nil
	}
	return err
}

// Prepare makes the checks of Write, and returns the rows that it would replace and those that it would store.
func (c *Catalog) Prepare(b Batch, now time.Time) (before, after Rows, err error) {
	before = Rows{}
	after = Rows{}
	return before, after, c.dryRun(now, func() (*plan, error) {
		p, err := planBatch(c.Contents(), b)
		addEdits(before, after, customers, p.customers)
		addEdits(before, after, sites, p.sites)
		addEdits(before, after, subscribers, p.subscribers)
		addEdits(before, after, mappings, p.mappings)
		addEdits(before, after, tokens, p.tokens)
		return p, err
	})
}

// CheckRows returns the reason why ApplyRows would skip one of the rows, or nil.
func (c *Catalog) CheckRows(rows Rows, now time.Time) error {
	return c.dryRun(now, func() (*plan, error) { return planRows(c.Contents(), rows) })
}

// ApplyRows stores rows that the cluster has decided on, and calls inSameTx before the commit.
// A row that clashes with this node's configuration file is skipped, and returned with the reason.
func (c *Catalog) ApplyRows(
	rows Rows, by audit.Actor, now time.Time, inSameTx func(tx *mapdb.Tx, skipped map[string]error),
) (skipped map[string]error, err error) {
	rows = maps.Clone(rows)
	skipped = map[string]error{}
	for {
		err = c.db.Update(now, func(tx *mapdb.Tx) error {
			p, err := planRows(c.Contents(), rows)
			if err == nil {
				inSameTx(tx, skipped)
				err = c.commit(tx, p, by, now)
			}
			return err
		})
		cause, found := errors.AsType[*objectError](err)
		if !found || len(skipped) == maxSkipped {
			return skipped, err
		}
		row := cause.kind.row(cause.key)
		if skipped[row] != nil {
			return skipped, err
		}
		// Try again with the row as a deletion. Its older version must not stay in force, since the new one may grant less.
		rows[row] = nil
		skipped[row] = err
	}
}

func planRows(c *Contents, rows Rows) (*plan, error) {
	p := &plan{}
	names := slices.Sorted(maps.Keys(rows))
	return p, cmp.Or(
		editsOf(customers, c.Customers, rows, names, &p.customers),
		editsOf(sites, c.Sites, rows, names, &p.sites),
		editsOf(subscribers, c.Subscribers, rows, names, &p.subscribers),
		editsOf(mappings, c.Mappings, rows, names, &p.mappings),
		editsOf(tokens, c.Tokens, rows, names, &p.tokens))
}

// editsOf appends the edits for the rows of one kind, in the order of names.
func editsOf[T object.Document](k kind, existing Collection[T], rows Rows, names []string, edits *[]edit[T]) error {
	for _, name := range names {
		key, ofThisKind := strings.CutPrefix(name, k.row(""))
		if !ofThisKind {
			continue
		}
		old := existing.Get(key)
		if rows[name] == nil {
			if old != nil && !old.InFile() {
				*edits = append(*edits, edit[T]{key, old, nil})
			}
			continue
		}
		if old != nil && old.InFile() {
			return k.refuse(key, ErrInBoth)
		}
		o := new(Object[T])
		err := json.Unmarshal(rows[name], o)
		if err != nil || o.InFile() || cmp.Or(keyOf(o.Doc), key) != key {
			return k.refuse(key, errors.New("it cannot be read"))
		}
		if old == nil || old.ETag != o.ETag || !reflect.DeepEqual(old.Doc, o.Doc) {
			*edits = append(*edits, edit[T]{key, old, o})
		}
	}
	return nil
}
