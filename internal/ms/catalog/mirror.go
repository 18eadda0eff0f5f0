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

	"github.com/lispms/lispms/mapdb"
)

// The errors of a write that goes through a cluster.
var (
	ErrTooLarge  = errors.New("the change is too large for one transaction of the cluster")
	ErrUncertain = errors.New("the cluster did not confirm the change, which may yet take effect")
)

// maxSkipped bounds the attempts of one Mirror.
const maxSkipped = 100

var errRehearsal = errors.New("only a rehearsal")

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
	addShelf(rows, sites, c.Sites)
	addShelf(rows, subscribers, c.Subscribers)
	addShelf(rows, mappings, c.Mappings)
	addShelf(rows, tokens, c.Tokens)
	return rows
}

func addShelf[T Document](rows Rows, k kind, shelf Shelf[T]) {
	for key, o := range shelf.From("") {
		if !o.InFile() {
			rows[k.row(key)] = encode(o)
		}
	}
}

func addEdits[T Document](rows Rows, k kind, edits []edit[T]) {
	for _, e := range edits {
		if rows[k.row(e.key)] = nil; e.new != nil {
			rows[k.row(e.key)] = encode(e.new)
		}
	}
}

// rehearse finds out whether a plan could be enacted.
func (c *Catalog) rehearse(now time.Time, makePlan func() (*plan, error)) error {
	err := c.db.Update(now, func(tx *mapdb.Tx) error {
		p, err := makePlan()
		if err == nil {
			err = c.enact(tx, p)
		}
		return cmp.Or(err, errRehearsal)
	})
	if errors.Is(err, errRehearsal) {
		return nil
	}
	return err
}

// Prepare makes the checks of Write, and returns the rows that it would store.
func (c *Catalog) Prepare(b Batch, now time.Time) (Rows, error) {
	rows := Rows{}
	return rows, c.rehearse(now, func() (*plan, error) {
		p, err := planBatch(c.Contents(), b)
		addEdits(rows, sites, p.sites)
		addEdits(rows, subscribers, p.subscribers)
		addEdits(rows, mappings, p.mappings)
		addEdits(rows, tokens, p.tokens)
		return p, err
	})
}

// Admits returns the reason why Mirror would skip one of the rows, or nil.
func (c *Catalog) Admits(rows Rows, now time.Time) error {
	return c.rehearse(now, func() (*plan, error) { return planRows(c.Contents(), rows) })
}

// Mirror stores rows that the cluster has decided on, and calls also in the same
// transaction. It returns why it skipped those that clash with this node's own.
func (c *Catalog) Mirror(rows Rows, by Actor, now time.Time, also func(tx *mapdb.Tx, skipped map[string]error)) (skipped map[string]error, err error) {
	rows, skipped = maps.Clone(rows), map[string]error{}
	for {
		err = c.db.Update(now, func(tx *mapdb.Tx) error {
			p, err := planRows(c.Contents(), rows)
			if err == nil {
				also(tx, skipped)
				err = c.commit(tx, p, by, now)
			}
			return err
		})
		culprit, found := errors.AsType[*refusal](err)
		if !found || len(skipped) == maxSkipped {
			return skipped, err
		}
		row := culprit.kind.row(culprit.key)
		if skipped[row] != nil {
			return skipped, err
		}
		// An older version must not stay in force either: the new one may grant less.
		rows[row], skipped[row] = nil, err
	}
}

func planRows(c *Contents, rows Rows) (*plan, error) {
	p, keys := &plan{}, slices.Sorted(maps.Keys(rows))
	return p, cmp.Or(editsOf(sites, c.Sites, rows, keys, &p.sites), editsOf(subscribers, c.Subscribers, rows, keys, &p.subscribers),
		editsOf(mappings, c.Mappings, rows, keys, &p.mappings), editsOf(tokens, c.Tokens, rows, keys, &p.tokens))
}

func editsOf[T Document](k kind, shelf Shelf[T], rows Rows, keys []string, edits *[]edit[T]) error {
	for _, row := range keys {
		key, ours := strings.CutPrefix(row, k.row(""))
		old, o := shelf.Get(key), new(Object[T])
		switch {
		case !ours:
		case rows[row] == nil:
			if old != nil && !old.InFile() {
				*edits = append(*edits, edit[T]{key, old, nil})
			}
		case old != nil && old.InFile():
			return k.refuse(key, ErrInBoth)
		case json.Unmarshal(rows[row], o) != nil || o.InFile() || cmp.Or(keyOf(o.Doc), key) != key:
			return k.refuse(key, errors.New("it cannot be read"))
		case old == nil || old.ETag != o.ETag || !reflect.DeepEqual(old.Doc, o.Doc):
			*edits = append(*edits, edit[T]{key, old, o})
		}
	}
	return nil
}
