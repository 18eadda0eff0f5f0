package catalog

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

// kind names a kind of document in messages and in the audit log.
type kind string

const (
	sites       kind = "site"
	subscribers kind = "subscriber"
	mappings    kind = "mapping"
	tokens      kind = "token"
)

func (k kind) table() mapdb.Table { return mapdb.Table(k + "s") }

func (k kind) refuse(key string, err error) error { return &refusal{k, key, err} }

// refusal is an error that one object is the cause of.
type refusal struct {
	kind kind
	key  string
	err  error
}

func (r *refusal) Error() string { return fmt.Sprintf("%s %q: %v", r.kind, r.key, r.err) }
func (r *refusal) Unwrap() error { return r.err }

// edit is one object before and after a change. Either may be nil.
type edit[T Document] struct {
	key      string
	old, new *Object[T]
}

// plan is the way from one version of the catalog to the next.
type plan struct {
	sites       []edit[object.Site]
	subscribers []edit[object.Subscriber]
	mappings    []edit[object.Mapping]
	tokens      []edit[object.Token]
	// limits is nil if they stay.
	limits *config.Limits
	first  bool
}

func (p *plan) after(c *Contents) *Contents {
	return &Contents{c.Sites.with(p.sites), c.Subscribers.with(p.subscribers), c.Mappings.with(p.mappings), c.Tokens.with(p.tokens)}
}

func planFile(c *Contents, cfg *config.Server) (*plan, error) {
	p := &plan{limits: &cfg.Limits}
	labelled := make([]object.Site, len(cfg.Sites))
	for i, site := range cfg.Sites {
		site.Keys = LabelKeys(site.Keys, nil)
		labelled[i] = site
	}
	keyed := make([]object.Subscriber, len(cfg.Subscribers))
	for i, subscriber := range cfg.Subscribers {
		keyed[i] = subscriber.WithPubSubKeys(LabelKeys(subscriber.PubSubKeys(), nil))
	}
	return p, cmp.Or(
		diff(sites, c.Sites, labelled, &p.sites),
		diff(subscribers, c.Subscribers, keyed, &p.subscribers),
		diff(mappings, c.Mappings, cfg.Mappings, &p.mappings))
}

// keyOf returns the key that a document must have, or "" for a token.
func keyOf[T Document](doc T) string {
	switch doc := any(doc).(type) {
	case object.Site:
		return doc.Name
	case object.Subscriber:
		return doc.Name
	case object.Mapping:
		return MappingKey(doc)
	}
	return ""
}

// diff finds the edits that make a shelf's objects from the file those of a list.
func diff[T Document](k kind, shelf Shelf[T], list []T, edits *[]edit[T]) error {
	listed := make(map[string]bool, len(list))
	for _, doc := range list {
		key := keyOf(doc)
		listed[key] = true
		switch old := shelf.Get(key); {
		case old != nil && !old.InFile():
			return k.refuse(key, ErrInBoth)
		case old == nil || !reflect.DeepEqual(old.Doc, doc):
			*edits = append(*edits, edit[T]{key, old, &Object[T]{ETag: fileETag, Doc: doc}})
		}
	}
	for key, old := range shelf.From("") {
		if old.InFile() && !listed[key] {
			*edits = append(*edits, edit[T]{key, old, nil})
		}
	}
	return nil
}

func planBatch(c *Contents, b Batch) (*plan, error) {
	p := &plan{}
	return p, cmp.Or(check(sites, c.Sites, b.Sites, &p.sites), check(subscribers, c.Subscribers, b.Subscribers, &p.subscribers),
		check(mappings, c.Mappings, b.Mappings, &p.mappings), check(tokens, c.Tokens, b.Tokens, &p.tokens))
}

// check turns changes into edits, leaving out those that change nothing.
func check[T Document](k kind, shelf Shelf[T], changes []Change[T], edits *[]edit[T]) error {
	for _, change := range changes {
		switch old := shelf.Get(change.Key); {
		case old != nil && old.InFile():
			return k.refuse(change.Key, ErrInFile)
		case cmp.Or(old, &Object[T]{}).ETag != change.Was:
			return k.refuse(change.Key, ErrChanged)
		case change.Doc == nil && old != nil:
			*edits = append(*edits, edit[T]{change.Key, old, nil})
		case change.Doc != nil && (old == nil || !reflect.DeepEqual(old.Doc, *change.Doc)):
			*edits = append(*edits, edit[T]{change.Key, old, &Object[T]{ETag: rand.Text()[:16], Doc: *change.Doc}})
		}
	}
	return nil
}

func (p *plan) store(tx *mapdb.Tx) {
	write(tx, sites, p.sites)
	write(tx, subscribers, p.subscribers)
	write(tx, mappings, p.mappings)
	write(tx, tokens, p.tokens)
}

func write[T Document](tx *mapdb.Tx, k kind, edits []edit[T]) {
	// In order, or bbolt would move a node's rows for each one that is added.
	for _, e := range slices.SortedFunc(slices.Values(edits), func(a, b edit[T]) int { return cmp.Compare(a.key, b.key) }) {
		if e.new == nil {
			tx.Delete(k.table(), []byte(e.key))
		} else {
			tx.Put(k.table(), []byte(e.key), encode(e.new))
		}
	}
}

func read[T Document](tx *mapdb.Tx, k kind, edits *[]edit[T]) (err error) {
	tx.Scan(k.table(), nil, func(key, value []byte) bool {
		o := new(Object[T])
		if json.Unmarshal(value, o) != nil {
			err = k.refuse(string(key), mapdb.ErrDamaged)
		}
		*edits = append(*edits, edit[T]{key: string(key), new: o})
		return err == nil
	})
	return err
}

// encode is for our own types, which always have a JSON form.
func encode[T any](value T) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // the audit log quotes it
	_ = encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes())
}
