package audit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/object"
)

const (
	// maxEditsListed keeps one import from pushing out the whole log. More edits get one entry in all.
	maxEditsListed = 100
	// maxEditsDetailed is how many objects of a bulk change have their fields compared, which holds up other writes.
	maxEditsDetailed = 5000
	maxValueBytes    = 300
)

// Edit is a document before and after a change. Before is nil if it is created, and After if it is deleted.
type Edit[T object.Document] struct {
	Name          string
	Before, After *T
}

func (e Edit[T]) action() string {
	switch {
	case e.Before == nil:
		return "create"
	case e.After == nil:
		return "delete"
	}
	return "change"
}

// Describe puts the edits of one kind of document into words, without their secrets.
func Describe[T object.Document](kind string, edits []Edit[T]) (entries []Entry) {
	if len(edits) > maxEditsListed {
		return []Entry{describeBulk(kind, edits)}
	}
	for _, e := range edits {
		change := e.outline()
		change.Changes = e.details()
		entries = append(entries, Entry{Kind: kind}.with(change))
	}
	return entries
}

func describeBulk[T object.Document](kind string, edits []Edit[T]) Entry {
	objects := make([]Change, len(edits))
	counts := actionCounts{}
	for i, e := range edits {
		objects[i] = e.outline()
		if i < maxEditsDetailed {
			objects[i].Changes = e.details()
		}
		counts[e.action()]++
	}
	slices.SortFunc(objects, func(a, b Change) int { return strings.Compare(a.Name, b.Name) })
	return Entry{Kind: kind, Action: actionBulk, Changes: counts.inWords(), ObjectCount: len(objects), Objects: objects}
}

// actionCounts is how many objects of a bulk change had each action.
type actionCounts map[string]int

func (c actionCounts) inWords() []string {
	return []string{fmt.Sprintf("%d created, %d changed, %d deleted", c["create"], c["change"], c["delete"])}
}

// outline says which object was edited, and whose it is.
func (e Edit[T]) outline() Change {
	change := Change{Action: e.action(), Name: e.Name}
	change.Customer = object.CustomerOf(*cmp.Or(e.After, e.Before))
	former := object.CustomerOf(*cmp.Or(e.Before, e.After))
	if former != change.Customer {
		change.Moved = true
		change.FormerCustomer = former
	}
	return change
}

// details has a line for each field that differs.
func (e Edit[T]) details() []string {
	before, oldKeys := splitSecrets(e.Before)
	after, newKeys := splitSecrets(e.After)
	changes := differences(before, after)
	if secretReplaced(oldKeys, newKeys) {
		changes = append(changes, "keys: a secret was replaced")
	}
	return changes
}

// fields is a document's JSON, by top-level key.
type fields map[string]json.RawMessage

// splitSecrets returns what the log may show of a document, and its keys, which are only compared.
func splitSecrets[T object.Document](doc *T) (shown fields, keys []object.Key) {
	if doc == nil {
		return nil, nil
	}
	var text []byte
	switch doc := any(*doc).(type) {
	case object.Site:
		text = object.JSON(doc.WithoutSecrets())
		keys = doc.Keys
	case object.Subscriber:
		text = object.JSON(doc.WithoutSecrets())
		keys = doc.PubSubKeys()
	case object.Customer:
		text = object.JSON(doc)
	case object.Mapping:
		text = object.JSON(doc)
	case object.Token:
		text = object.JSON(struct {
			Role     string    `json:"role"`
			Customer string    `json:"customer,omitempty"`
			Expires  time.Time `json:"expires,omitzero"`
		}{doc.Role, doc.Customer, doc.Expires})
	}
	_ = json.Unmarshal(text, &shown) // it was encoded just now
	return shown, keys
}

func secretReplaced(before, after []object.Key) bool {
	for _, was := range before {
		for _, is := range after {
			if was.Label == is.Label && was.Secret != is.Secret {
				return true
			}
		}
	}
	return false
}

func differences(before, after fields) (changes []string) {
	names := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		was := before[name]
		is := after[name]
		switch {
		case name == "name" || name == "eid": // the entry's Name says it
		case bytes.Equal(was, is):
		case before == nil:
			changes = append(changes, name+": "+shorten(is))
		case after == nil:
			changes = append(changes, name+": was "+shorten(was))
		default:
			changes = append(changes, name+": "+shorten(was)+" -> "+shorten(is))
		}
	}
	return changes
}

func shorten(value []byte) string {
	if len(value) > maxValueBytes {
		return string(bytes.ToValidUTF8(value[:maxValueBytes], nil)) + "..."
	}
	return cmp.Or(string(value), "not set")
}
