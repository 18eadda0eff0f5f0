package audit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/object"
)

const (
	// maxEditsListed keeps one import from pushing out the whole log. More edits get one entry in all.
	maxEditsListed = 100
	maxValueBytes  = 300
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
		counts := map[string]int{}
		for _, e := range edits {
			counts[e.action()]++
		}
		summary := fmt.Sprintf("%d created, %d changed, %d deleted", counts["create"], counts["change"], counts["delete"])
		return []Entry{{Action: "bulk", Kind: kind, Changes: []string{summary}}}
	}
	for _, e := range edits {
		before, oldKeys := splitSecrets(e.Before)
		after, newKeys := splitSecrets(e.After)
		changes := differences(before, after)
		if secretReplaced(oldKeys, newKeys) {
			changes = append(changes, "keys: a secret was replaced")
		}
		entries = append(entries, Entry{Action: e.action(), Kind: kind, Name: e.Name, Changes: changes})
	}
	return entries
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
