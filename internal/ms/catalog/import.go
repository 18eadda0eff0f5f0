package catalog

import (
	"bytes"

	"github.com/lispms/lispms/internal/object"
)

// ImportPlan is what importing a set of objects would do.
type ImportPlan struct {
	Batch                                   Batch
	Customers, Sites, Subscribers, Mappings ImportCounts
	// Obstacles must be empty for the Batch to be written.
	Obstacles []Obstacle
}

// ImportCounts counts the objects of one kind.
type ImportCounts struct{ Created, Replaced, Unchanged int }

// Obstacle is an imported object that exists with other settings and may not be replaced.
type Obstacle struct {
	Kind, Key string
	// Index is its place in the set's list of that kind.
	Index  int
	InFile bool
}

// PlanImport compares a set with the contents. It labels the keys of the set's objects, in place.
func (c *Contents) PlanImport(set object.Set, replace bool) *ImportPlan {
	for i, site := range set.Sites {
		var stored []object.Key
		old := c.Sites.Get(site.Name)
		if old != nil {
			stored = old.Doc.Keys
		}
		set.Sites[i].Keys = importedKeys(site.Keys, stored)
	}
	for i, subscriber := range set.Subscribers {
		var stored []object.Key
		old := c.Subscribers.Get(subscriber.Name)
		if old != nil {
			stored = old.Doc.PubSubKeys()
		}
		set.Subscribers[i] = subscriber.WithPubSubKeys(importedKeys(subscriber.PubSubKeys(), stored))
	}
	p := &ImportPlan{}
	b := &p.Batch
	b.Customers, b.Unchanged.Customers, p.Customers = importChanges(p, customers, c.Customers, set.Customers, replace)
	b.Sites, b.Unchanged.Sites, p.Sites = importChanges(p, sites, c.Sites, set.Sites, replace)
	b.Subscribers, b.Unchanged.Subscribers, p.Subscribers = importChanges(p, subscribers, c.Subscribers, set.Subscribers, replace)
	b.Mappings, b.Unchanged.Mappings, p.Mappings = importChanges(p, mappings, c.Mappings, set.Mappings, replace)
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
	p *ImportPlan, k kind, existing Collection[T], docs []T, replace bool,
) (changes []Change[T], unchanged []T, counts ImportCounts) {
	for i := range docs {
		key := keyOf(docs[i])
		old := existing.Get(key)
		switch {
		case old == nil:
			counts.Created++
			changes = append(changes, Change[T]{Key: key, Doc: &docs[i]})
		case sameJSON(old.Doc, docs[i]):
			counts.Unchanged++
			unchanged = append(unchanged, docs[i])
		case replace && !old.InFile():
			counts.Replaced++
			changes = append(changes, Change[T]{Key: key, Doc: &docs[i], Was: old.ETag})
		default:
			p.Obstacles = append(p.Obstacles, Obstacle{Kind: string(k), Key: key, Index: i, InFile: old.InFile()})
		}
	}
	return changes, unchanged, counts
}

// sameJSON compares what would be stored, where an empty list in a document is the same as none.
func sameJSON[T any](a, b T) bool { return bytes.Equal(object.JSON(a), object.JSON(b)) }
