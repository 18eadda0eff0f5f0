package catalog

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"reflect"
	"slices"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// kind names a kind of document in messages and in the audit log.
type kind string

const (
	customers   kind = "customer"
	sites       kind = "site"
	subscribers kind = "subscriber"
	mappings    kind = "mapping"
	tokens      kind = "token"
)

func (k kind) table() mapdb.Table { return mapdb.Table(k + "s") }

func (k kind) refuse(key string, err error) error { return &objectError{k, key, err} }

// objectError is an error that names the object which caused it.
type objectError struct {
	kind kind
	key  string
	err  error
}

func (r *objectError) Error() string { return fmt.Sprintf("%s %q: %v", r.kind, r.key, r.err) }
func (r *objectError) Unwrap() error { return r.err }

// edit is one object before and after a change. Either may be nil.
type edit[T object.Document] struct {
	key      string
	old, new *Object[T]
}

// plan is the edits that lead from one version of the catalog to the next.
type plan struct {
	customers   []edit[object.Customer]
	sites       []edit[object.Site]
	subscribers []edit[object.Subscriber]
	mappings    []edit[object.Mapping]
	tokens      []edit[object.Token]
	// file has the settings that are part of the policy. It is nil if they do not change.
	file *config.Server
	// atStart marks the plan that fills an empty catalog.
	atStart bool
	// effect is where to describe the plan, or nil. written has the documents to review for that.
	effect  *Effect
	written object.Set
}

func (p *plan) after(c *Contents) *Contents {
	return &Contents{
		Customers:   c.Customers.with(p.customers),
		Sites:       c.Sites.with(p.sites),
		Subscribers: c.Subscribers.with(p.subscribers),
		Mappings:    c.Mappings.with(p.mappings),
		Tokens:      c.Tokens.with(p.tokens),
		ownership:   c.ownership.after(p),
		mapped:      mappedAfter(c.mapped, p.mappings),
		tokenNames:  c.tokenNames.after(p.tokens),
	}
}

// describe returns the plan's entries for the audit log.
func (p *plan) describe() []audit.Entry {
	return slices.Concat(
		describe(customers, p.customers),
		describe(sites, p.sites),
		describe(subscribers, p.subscribers),
		describe(mappings, p.mappings),
		describe(tokens, p.tokens))
}

func describe[T object.Document](k kind, edits []edit[T]) []audit.Entry {
	audited := make([]audit.Edit[T], len(edits))
	for i, e := range edits {
		audited[i].Name = e.key
		if e.old != nil {
			audited[i].Before = &e.old.Doc
		}
		if e.new != nil {
			audited[i].After = &e.new.Doc
		}
	}
	return audit.Describe(string(k), audited)
}

// planStart creates the stored objects, and then those of the file.
func planStart(tx *mapdb.Tx, cfg *config.Server) (*plan, error) {
	p := &plan{file: cfg, atStart: true}
	err := cmp.Or(
		read(tx, customers, &p.customers),
		read(tx, sites, &p.sites),
		read(tx, subscribers, &p.subscribers),
		read(tx, mappings, &p.mappings),
		read(tx, tokens, &p.tokens))
	if err != nil {
		return nil, err
	}
	file, err := planFile(p.after(&Contents{}), cfg)
	p.customers = append(p.customers, file.customers...)
	p.sites = append(p.sites, file.sites...)
	p.subscribers = append(p.subscribers, file.subscribers...)
	p.mappings = append(p.mappings, file.mappings...)
	return p, err
}

func planFile(c *Contents, cfg *config.Server) (*plan, error) {
	p := &plan{file: cfg}
	labelled := make([]object.Site, len(cfg.Sites))
	for i, site := range cfg.Sites {
		site.Keys = labelKeys(site.Keys, nil)
		labelled[i] = site
	}
	keyed := make([]object.Subscriber, len(cfg.Subscribers))
	for i, subscriber := range cfg.Subscribers {
		keyed[i] = subscriber.WithPubSubKeys(labelKeys(subscriber.PubSubKeys(), nil))
	}
	return p, cmp.Or(
		diff(customers, c.Customers, cfg.Customers, &p.customers),
		diff(sites, c.Sites, labelled, &p.sites),
		diff(subscribers, c.Subscribers, keyed, &p.subscribers),
		diff(mappings, c.Mappings, cfg.Mappings, &p.mappings))
}

// keyOf returns the key that a document must have, or "" for a token.
func keyOf[T object.Document](doc T) string {
	switch doc := any(doc).(type) {
	case object.Customer:
		return doc.Name
	case object.Site:
		return doc.Name
	case object.Subscriber:
		return doc.Name
	case object.Mapping:
		eid, _ := lisp.ParseEID(doc.EID) // Compile reports the error
		return eid.WithInstance(cmp.Or(doc.Instance, eid.Instance())).String()
	}
	return ""
}

// diff appends the edits that replace the objects of the previous configuration file with list.
func diff[T object.Document](k kind, existing Collection[T], list []T, edits *[]edit[T]) error {
	listed := make(map[string]bool, len(list))
	for _, doc := range list {
		key := keyOf(doc)
		listed[key] = true
		old := existing.Get(key)
		switch {
		case old != nil && !old.InFile():
			return k.refuse(key, ErrInBoth)
		case old == nil || !reflect.DeepEqual(old.Doc, doc):
			*edits = append(*edits, edit[T]{key, old, &Object[T]{ETag: fileETag, Doc: doc}})
		}
	}
	for key, old := range existing.From("") {
		if old.InFile() && !listed[key] {
			*edits = append(*edits, edit[T]{key, old, nil})
		}
	}
	return nil
}

func planBatch(c *Contents, b Batch) (*plan, error) {
	p := &plan{effect: b.Effect}
	p.written = object.Set{
		Sites:       append(documentsOf(b.Sites), b.Unchanged.Sites...),
		Subscribers: append(documentsOf(b.Subscribers), b.Unchanged.Subscribers...),
		Mappings:    append(documentsOf(b.Mappings), b.Unchanged.Mappings...),
	}
	err := cmp.Or(
		check(customers, c.Customers, b.Customers, &p.customers),
		check(sites, c.Sites, b.Sites, &p.sites),
		check(subscribers, c.Subscribers, b.Subscribers, &p.subscribers),
		check(mappings, c.Mappings, b.Mappings, &p.mappings),
		check(tokens, c.Tokens, b.Tokens, &p.tokens))
	if err != nil {
		return p, err
	}
	return p, p.checkCustomers(c)
}

func documentsOf[T object.Document](changes []Change[T]) (docs []T) {
	for _, change := range changes {
		if change.Doc != nil {
			docs = append(docs, *change.Doc)
		}
	}
	return docs
}

// check turns changes into edits, leaving out those that change nothing.
func check[T object.Document](k kind, existing Collection[T], changes []Change[T], edits *[]edit[T]) error {
	for _, change := range changes {
		old := existing.Get(change.Key)
		switch {
		case old != nil && old.InFile():
			return k.refuse(change.Key, ErrInFile)
		case cmp.Or(old, &Object[T]{}).ETag != change.Was:
			return k.refuse(change.Key, ErrChanged)
		case change.Doc == nil && old != nil:
			*edits = append(*edits, edit[T]{change.Key, old, nil})
		case change.Doc != nil && (old == nil || !reflect.DeepEqual(old.Doc, *change.Doc)):
			next := &Object[T]{ETag: rand.Text()[:16], Doc: *change.Doc, Start: change.Start}
			if old != nil {
				next.Start = old.Start
			}
			*edits = append(*edits, edit[T]{change.Key, old, next})
		}
	}
	return nil
}
