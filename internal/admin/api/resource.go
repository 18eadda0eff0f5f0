package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// resource reads and writes one kind of object: sites, subscribers, static mappings or tokens.
type resource[T object.Document] struct {
	*Handler
	noun string
	// collection and batch pick this kind's field in the catalog's types.
	collection func(*catalog.Contents) catalog.Collection[T]
	batch      func([]catalog.Change[T]) catalog.Batch
	// extend, if it is set, may add changes of other objects to the batch of a write.
	extend func(*catalog.Batch) error
}

// Conditions guard a write against a lost update (RFC 9110 §13.1).
type Conditions struct {
	IfMatch     string `header:"If-Match" doc:"The ETag that the object must still have."`
	IfNoneMatch string `header:"If-None-Match" doc:"* to create, and never replace."`
}

// Named is the path of an object.
type Named struct {
	Name string `path:"name" maxLength:"64"`
}

// withETag is an answer that has one object.
type withETag[T any] struct {
	Status int
	ETag   string `header:"ETag"`
	Body   T
}

func metaOf[T object.Document](o *catalog.Object[T]) apitypes.Meta {
	meta := apitypes.Meta{Origin: "api"}
	if o.ETag != "" { // one that a dry run would create has none
		meta.ETag = `"` + o.ETag + `"`
	}
	if o.InFile() {
		meta.Origin = "file"
	}
	return meta
}

// matchesETag also accepts tags without their quotes, and weak ones, as proxies make them.
// An empty etag stands for an object that does not exist, which nothing matches.
func matchesETag(header, etag string) bool {
	return etag != "" && slices.ContainsFunc(strings.Split(header, ","), func(tag string) bool {
		tag = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`)
		return tag == "*" || tag == etag
	})
}

// update returns the document to store in place of old, or nil to delete it. old is nil if there is none.
type update[T object.Document] func(old *T) (*T, error)

// write changes one object, and returns it as it is stored, with the HTTP status of a PUT.
func (r resource[T]) write(ctx context.Context, key string, c Conditions, next update[T]) (*catalog.Object[T], int, error) {
	r.writing.Lock()
	defer r.writing.Unlock()
	if err := r.catchUp(); err != nil {
		return nil, 0, withStatus(err)
	}
	if err := r.requireOwn(ctx, key); err != nil {
		return nil, 0, err
	}
	writeOf(ctx).subject = catalog.Name{Kind: r.noun, Key: key}
	change := catalog.Change[T]{Key: key}
	status := http.StatusCreated
	var old *T
	existing, err := r.find(ctx, key)
	if err == nil {
		old = &existing.Doc
		change.Was = existing.ETag
		status = http.StatusOK
	}
	switch {
	case c.IfMatch != "" && !matchesETag(c.IfMatch, change.Was):
		return nil, 0, fail(http.StatusPreconditionFailed, "the %s %q has changed since it was read", r.noun, key)
	case matchesETag(c.IfNoneMatch, change.Was):
		return nil, 0, fail(http.StatusPreconditionFailed, "there already is a %s %q", r.noun, key)
	}
	change.Doc, err = next(old)
	if err == nil {
		err = r.checkOwnChange(ctx, old, change.Doc)
	}
	batch := r.batch([]catalog.Change[T]{change})
	if err == nil && r.extend != nil {
		err = r.extend(&batch)
	}
	if err == nil {
		err = r.commit(ctx, batch)
	}
	if err != nil || change.Doc == nil {
		return nil, 0, withStatus(err)
	}
	if isDryRun(ctx) {
		return &catalog.Object[T]{ETag: change.Was, Doc: *change.Doc}, status, nil
	}
	stored, err := r.find(ctx, key) // fails if another node has deleted it already
	return stored, status, err
}

func (r resource[T]) remove(ctx context.Context, key string, c Conditions) error {
	_, _, err := r.write(ctx, key, c, func(old *T) (*T, error) {
		if old == nil {
			return nil, notFound(r.noun, key)
		}
		return nil, nil
	})
	return err
}

func (r resource[T]) getOperation(right access.Right, path string) huma.Operation {
	return operation(right, http.MethodGet, path, "get-"+r.noun, "Read a "+r.noun)
}

func (r resource[T]) putOperation(right access.Right, path string) huma.Operation {
	op := operation(right, http.MethodPut, path, "put-"+r.noun, "Create or replace a "+r.noun)
	op.Description = "The status is 201 if it was created."
	return op
}

type deleteInput struct {
	Named
	Conditions
}

// deleted documents the header that beginWrite fills in.
type deleted struct {
	Warning string `header:"Lispms-Warning"`
}

func (r resource[T]) deleteOperation(right access.Right, path string) huma.Operation {
	return operation(right, http.MethodDelete, path, "delete-"+r.noun, "Delete a "+r.noun)
}

func (r resource[T]) routeDelete(right access.Right, path string) {
	huma.Register(r.huma, r.deleteOperation(right, path), func(ctx context.Context, in *deleteInput) (*struct{}, error) {
		return nil, r.remove(ctx, in.Name, in.Conditions)
	})
}

// list returns a page of the objects that show accepts.
func list[T object.Document, Item any](
	ctx context.Context, r resource[T], p *Paging, show func(key string, o *catalog.Object[T]) (Item, bool),
) (apitypes.Page[Item], error) {
	from, err := p.position()
	return pageOf(p, r.visible(ctx, from), show), err
}

// checkBodyName refuses a document whose name is not the one in its path.
func checkBodyName(inBody, inPath string) error {
	if inBody != "" && inBody != inPath {
		return invalid("body.name", "expected the name in the path, or none")
	}
	return nil
}

// requireSecrets refuses a key that was sent without its secret and matches no stored key.
func requireSecrets(keys []object.Key, location, noun string) error {
	for i, key := range keys {
		if key.Secret == "" && key.SecretFile == "" {
			message := "expected a secret, or the label of a key that the " + noun + " has"
			return invalid(fmt.Sprintf("%s[%d].secret", location, i), message)
		}
	}
	return nil
}

// refusePlaceholders checks the keys that were sent, which are at a path in the body.
func refusePlaceholders(keys []object.Key, path string) error {
	return withStatus(yamlconf.Check(func(at *yamlconf.Field) { object.RefusePlaceholders(at.Key(path), keys) }))
}

// finds reports whether a search for an EID, which may be invalid, finds a prefix.
// One that names no instance finds it in any.
func finds(sought, prefix lisp.EID) bool {
	if sought.Instance() == 0 {
		prefix = prefix.WithInstance(0)
	}
	return sought.IsValid() && (prefix.Contains(sought) || sought.Contains(prefix))
}

// mentions reports whether any of the texts has a query in it, in any case.
func mentions(query string, texts ...string) bool {
	query = strings.ToLower(strings.TrimSpace(query))
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), query) })
}
