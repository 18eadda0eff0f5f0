package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

// MaxImportSize bounds the body of an import.
const MaxImportSize = 64 << 20

// Import is a set of objects, with the keys of the configuration file.
type Import struct {
	Sites       []object.Site       `json:"sites,omitempty"`
	Subscribers []object.Subscriber `json:"subscribers,omitempty"`
	Mappings    []object.Mapping    `json:"mappings,omitempty"`
}

// Imported says what an import did.
type Imported struct {
	Sites       ImportCounts `json:"sites"`
	Subscribers ImportCounts `json:"subscribers"`
	Mappings    ImportCounts `json:"mappings"`
}

// ImportCounts counts the objects of one kind.
type ImportCounts struct {
	Created   int `json:"created"`
	Replaced  int `json:"replaced"`
	Unchanged int `json:"unchanged"`
}

// Check holds the objects to the rules of a configuration file. Its error is of
// type yamlconf.Problems, whose messages name the objects.
func (in Import) Check() error {
	problems, found := errors.AsType[yamlconf.Problems](object.Set(in).Validate())
	if !found {
		return nil
	}
	for i, p := range problems {
		problems[i].Message = in.objectAt(p.Key) + ": " + p.Message
		if _, other, twice := strings.Cut(p.Message, " is already at "); twice {
			problems[i].Message += " (the first is in " + in.objectAt(other) + ")"
		}
	}
	return problems
}

// objectAt names the object that a path such as "sites[3].name" is in.
func (in Import) objectAt(path string) string {
	list, rest, _ := strings.Cut(path, "[")
	var i int
	_, _ = fmt.Sscanf(rest, "%d", &i) // otherwise it is in no list
	switch {
	case list == "sites" && i < len(in.Sites):
		return fmt.Sprintf("site %.64q", in.Sites[i].Name)
	case list == "subscribers" && i < len(in.Subscribers):
		return fmt.Sprintf("subscriber %.64q", in.Subscribers[i].Name)
	case list == "mappings" && i < len(in.Mappings):
		return fmt.Sprintf("mapping %.64q", in.Mappings[i].EID)
	}
	return "the import"
}

func (h *Handler) routeImport() {
	type input struct {
		Replace bool `query:"replace" doc:"Replace objects that exist and differ, in place of refusing the import."`
		Body    Import
	}
	op := operation(http.MethodPost, "/import", "import", "Create many objects, all or none")
	op.MaxBodyBytes, op.BodyReadTimeout = MaxImportSize, time.Minute
	huma.Register(h.huma, op, func(ctx context.Context, in *input) (*body[Imported], error) {
		done, err := h.importAll(callerOf(ctx).actor(), in.Body, in.Replace)
		return &body[Imported]{done}, explainError(err)
	})
}

func (h *Handler) importAll(by catalog.Actor, in Import, replace bool) (done Imported, err error) {
	if err := in.Check(); err != nil {
		return done, err
	}
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.CatchUp(); err != nil {
		return done, err
	}
	contents, review := h.Catalog.Contents(), &importReview{replace: replace}
	for i, site := range in.Sites {
		var stored []object.Key
		if old := contents.Sites.Get(site.Name); old != nil {
			stored = old.Doc.Keys
		}
		in.Sites[i].Keys = importedKeys(site.Keys, stored)
	}
	for i, subscriber := range in.Subscribers {
		var stored []object.Key
		if old := contents.Subscribers.Get(subscriber.Name); old != nil {
			stored = old.Doc.PubSubKeys()
		}
		in.Subscribers[i] = subscriber.WithPubSubKeys(importedKeys(subscriber.PubSubKeys(), stored))
	}
	batch := catalog.Batch{
		Sites:       importChanges(review, "site", contents.Sites, in.Sites, func(s object.Site) string { return s.Name }, &done.Sites),
		Subscribers: importChanges(review, "subscriber", contents.Subscribers, in.Subscribers, func(s object.Subscriber) string { return s.Name }, &done.Subscribers),
		Mappings:    importChanges(review, "mapping", contents.Mappings, in.Mappings, catalog.MappingKey, &done.Mappings),
	}
	if len(review.refused) > 0 {
		refusal := fail(http.StatusConflict, fmt.Sprintf("nothing was changed: objects that exist with other settings: %d", len(review.refused)))
		refusal.Errors = review.refused[:min(len(review.refused), maxFieldErrors)]
		return done, refusal
	}
	return done, h.Write(by, batch, h.Now())
}

// importedKeys labels keys so that importing the same ones again changes nothing.
func importedKeys(sent, stored []object.Key) []object.Key {
	if labelled := catalog.LabelKeys(sent, nil); sameJSON(labelled, stored) {
		return labelled
	}
	return catalog.MergeKeys(sent, stored)
}

// importReview collects the objects that stand in an import's way.
type importReview struct {
	replace bool
	refused []FieldError
}

func importChanges[T catalog.Document](r *importReview, noun string, shelf catalog.Shelf[T], docs []T, keyOf func(T) string, counts *ImportCounts) (changes []catalog.Change[T]) {
	for i := range docs {
		key := keyOf(docs[i])
		refuse := func(reason string) {
			r.refused = append(r.refused, FieldError{Location: fmt.Sprintf("body.%ss[%d]", noun, i), Message: fmt.Sprintf("%s %q: %s", noun, key, reason)})
		}
		switch old := shelf.Get(key); {
		case old == nil:
			counts.Created++
			changes = append(changes, catalog.Change[T]{Key: key, Doc: &docs[i]})
		case sameJSON(old.Doc, docs[i]):
			counts.Unchanged++
		case old.InFile():
			refuse(catalog.ErrInFile.Error())
		case r.replace:
			counts.Replaced++
			changes = append(changes, catalog.Change[T]{Key: key, Doc: &docs[i], Was: old.ETag})
		default:
			refuse("it exists already; import with --replace (replace=true) to overwrite it")
		}
	}
	return changes
}

// sameJSON compares what would be stored, where an empty list is the same as none.
func sameJSON[T any](a, b T) bool {
	first, _ := json.Marshal(a) // our own types
	second, _ := json.Marshal(b)
	return bytes.Equal(first, second)
}
