package catalog

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/object"
)

// ImportOptions say what an import may do besides creating objects.
type ImportOptions struct {
	// Replace overwrites the stored objects that differ.
	Replace bool
	// Prune deletes the stored objects that the set leaves out. Tokens and the file's objects stay.
	Prune bool
	// GenerateKeys makes the keys of sites that neither the set nor the catalog has.
	GenerateKeys bool
}

// ImportPlan is what importing a set of objects would do.
type ImportPlan struct {
	Batch                                   Batch
	Customers, Sites, Subscribers, Mappings ImportCounts
	// Obstacles must be empty for the Batch to be written.
	Obstacles []Obstacle
	// Generated has the new keys, in the order of the set.
	Generated []GeneratedKey

	options  ImportOptions
	contents *Contents
}

// ImportCounts counts the objects of one kind.
type ImportCounts struct{ Created, Replaced, Unchanged, Deleted int }

// Obstacle is an imported object that exists with other settings and may not be replaced.
type Obstacle struct {
	Kind, Key string
	// Index is its place in the set's list of that kind.
	Index  int
	InFile bool
}

// GeneratedKey is a key that an import has made for a site.
type GeneratedKey struct {
	Site string
	object.Key
}

// PlanImport compares a set with the contents. It completes and labels the keys of the set's objects, in place.
func (c *Contents) PlanImport(set object.Set, options ImportOptions) *ImportPlan {
	p := &ImportPlan{options: options, contents: c}
	for i, site := range set.Sites {
		var stored []object.Key
		old := c.Sites.Get(site.Name)
		if old != nil {
			stored = old.Doc.Keys
		}
		set.Sites[i].Keys = importedKeys(site.Keys, stored)
		if options.GenerateKeys {
			for _, key := range set.Sites[i].GenerateKeys() {
				p.Generated = append(p.Generated, GeneratedKey{site.Name, key})
			}
		}
	}
	for i, subscriber := range set.Subscribers {
		var stored []object.Key
		old := c.Subscribers.Get(subscriber.Name)
		if old != nil {
			stored = old.Doc.PubSubKeys()
		}
		set.Subscribers[i] = subscriber.WithPubSubKeys(importedKeys(subscriber.PubSubKeys(), stored))
	}
	b := &p.Batch
	b.Customers, b.Unchanged.Customers, p.Customers = importChanges(p, customers, c.Customers, set.Customers)
	b.Sites, b.Unchanged.Sites, p.Sites = importChanges(p, sites, c.Sites, set.Sites)
	b.Subscribers, b.Unchanged.Subscribers, p.Subscribers = importChanges(p, subscribers, c.Subscribers, set.Subscribers)
	b.Mappings, b.Unchanged.Mappings, p.Mappings = importChanges(p, mappings, c.Mappings, set.Mappings)
	return p
}

// importedKeys labels keys so that importing the same ones again changes nothing.
func importedKeys(sent, stored []object.Key) []object.Key {
	labelled := labelKeys(sent, nil)
	if sameJSON(labelled, stored) {
		return labelled
	}
	return MergeKeys(sent, stored)
}

// importChanges returns the changes for the documents of one kind, and adds their obstacles to p.
func importChanges[T object.Document](
	p *ImportPlan, k kind, existing Collection[T], docs []T,
) (changes []Change[T], unchanged []T, counts ImportCounts) {
	listed := make(map[string]bool, len(docs))
	for i := range docs {
		key := keyOf(docs[i])
		listed[key] = true
		old := existing.Get(key)
		switch {
		case old == nil:
			counts.Created++
			changes = append(changes, Change[T]{Key: key, Doc: &docs[i]})
		case sameJSON(old.Doc, docs[i]):
			counts.Unchanged++
			unchanged = append(unchanged, old.Doc)
		case p.options.Replace && !old.InFile():
			counts.Replaced++
			changes = append(changes, Change[T]{Key: key, Doc: &docs[i], Was: old.ETag})
		default:
			p.Obstacles = append(p.Obstacles, Obstacle{Kind: string(k), Key: key, Index: i, InFile: old.InFile()})
		}
	}
	if !p.options.Prune {
		return changes, unchanged, counts
	}
	for key, old := range existing.From("") {
		if !listed[key] && !old.InFile() {
			counts.Deleted++
			changes = append(changes, Change[T]{Key: key, Was: old.ETag})
		}
	}
	return changes, unchanged, counts
}

// sameJSON compares what would be stored, where an empty list in a document is the same as none.
func sameJSON[T any](a, b T) bool { return bytes.Equal(object.JSON(a), object.JSON(b)) }

// Fingerprint is the same for two plans of one set only if they change the same versions of the same objects.
func (p *ImportPlan) Fingerprint() string {
	sum := sha256.Sum256(slices.Concat(
		versionsOf(customers, p.Batch.Customers),
		versionsOf(sites, p.Batch.Sites),
		versionsOf(subscribers, p.Batch.Subscribers),
		versionsOf(mappings, p.Batch.Mappings)))
	return hex.EncodeToString(sum[:16])
}

func versionsOf[T object.Document](k kind, changes []Change[T]) (text []byte) {
	for _, change := range changes {
		text = fmt.Appendln(text, k.row(change.Key), change.Was, change.Doc == nil)
	}
	return text
}

// Diff puts up to limit changes into words, without secrets. Deletions come first, so that the limit hides them last.
func (p *ImportPlan) Diff(limit int) (entries []audit.Entry) {
	for _, deletions := range []bool{true, false} {
		entries = appendDiff(entries, limit, deletions, customers, p.contents.Customers, p.Batch.Customers)
		entries = appendDiff(entries, limit, deletions, sites, p.contents.Sites, p.Batch.Sites)
		entries = appendDiff(entries, limit, deletions, subscribers, p.contents.Subscribers, p.Batch.Subscribers)
		entries = appendDiff(entries, limit, deletions, mappings, p.contents.Mappings, p.Batch.Mappings)
	}
	return entries
}

func appendDiff[T object.Document](
	entries []audit.Entry, limit int, deletions bool, k kind, existing Collection[T], changes []Change[T],
) []audit.Entry {
	for _, change := range changes {
		if len(entries) == limit || (change.Doc == nil) != deletions {
			continue
		}
		e := audit.Edit[T]{Name: change.Key, After: change.Doc}
		old := existing.Get(change.Key)
		if old != nil {
			e.Before = &old.Doc
		}
		entries = append(entries, audit.Describe(string(k), []audit.Edit[T]{e})...)
	}
	return entries
}
