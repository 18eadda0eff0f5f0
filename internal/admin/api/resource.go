package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/ms/catalog"
)

// resource is what all kinds of object have in common.
type resource[T catalog.Document] struct {
	*Handler
	noun  string
	shelf func(*catalog.Contents) catalog.Shelf[T]
	batch func([]catalog.Change[T]) catalog.Batch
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

// tagged is an answer with one object.
type tagged[T any] struct {
	Status int
	ETag   string `header:"ETag"`
	Body   T
}

func metaOf[T catalog.Document](o *catalog.Object[T]) Meta {
	if o.InFile() {
		return Meta{Origin: "file", ETag: `"` + o.ETag + `"`}
	}
	return Meta{Origin: "api", ETag: `"` + o.ETag + `"`}
}

// lists also takes tags without their quotes, and weak ones, as proxies make them.
func lists(header, etag string) bool {
	return etag != "" && slices.ContainsFunc(strings.Split(header, ","), func(tag string) bool {
		tag = strings.Trim(strings.TrimPrefix(strings.TrimSpace(tag), "W/"), `"`)
		return tag == "*" || tag == etag
	})
}

func (r resource[T]) find(key string) (*catalog.Object[T], error) {
	if o := r.shelf(r.Catalog.Contents()).Get(key); o != nil {
		return o, nil
	}
	return nil, fail(http.StatusNotFound, fmt.Sprintf("there is no %s %q", r.noun, key))
}

// write stores what next makes of an object, which is nil if there is none. next returns nil to delete.
func (r resource[T]) write(ctx context.Context, key string, c Conditions, next func(old *T) (*T, error)) (*catalog.Object[T], error) {
	r.writing.Lock()
	defer r.writing.Unlock()
	if err := r.CatchUp(); err != nil {
		return nil, explainError(err)
	}
	change := catalog.Change[T]{Key: key}
	var old *T
	if o, err := r.find(key); err == nil {
		old, change.Was = &o.Doc, o.ETag
	}
	switch {
	case c.IfMatch != "" && !lists(c.IfMatch, change.Was):
		return nil, fail(http.StatusPreconditionFailed, fmt.Sprintf("the %s %q has changed since it was read", r.noun, key))
	case lists(c.IfNoneMatch, change.Was):
		return nil, fail(http.StatusPreconditionFailed, fmt.Sprintf("there already is a %s %q", r.noun, key))
	}
	var err error
	if change.Doc, err = next(old); err == nil {
		err = r.Write(callerOf(ctx).actor(), r.batch([]catalog.Change[T]{change}), r.Now())
	}
	if err != nil || change.Doc == nil {
		return nil, explainError(err)
	}
	return r.find(key) // another node may have deleted it already
}

func (r resource[T]) put(ctx context.Context, key string, c Conditions, next func(old *T) (T, error)) (o *catalog.Object[T], status int, err error) {
	status = http.StatusOK
	o, err = r.write(ctx, key, c, func(old *T) (*T, error) {
		if old == nil {
			status = http.StatusCreated
		}
		doc, err := next(old)
		return &doc, err
	})
	return o, status, err
}

func (r resource[T]) remove(ctx context.Context, key string, c Conditions) (*struct{}, error) {
	_, err := r.write(ctx, key, c, func(*T) (*T, error) {
		_, err := r.find(key)
		return nil, err
	})
	return nil, err
}

func (r resource[T]) routeDelete(path string) {
	type input struct {
		Named
		Conditions
	}
	huma.Register(r.huma, operation(http.MethodDelete, path, "delete-"+r.noun, "Delete a "+r.noun), func(ctx context.Context, in *input) (*struct{}, error) {
		return r.remove(ctx, in.Name, in.Conditions)
	})
}

// routeGet registers the reading of one object, whose key comes from the request.
func routeGet[T catalog.Document, In, Out any](r resource[T], path string, keyOf func(*In) (string, error), show func(*catalog.Object[T]) Out) {
	huma.Register(r.huma, operation(http.MethodGet, path, "get-"+r.noun, "Read a "+r.noun), func(_ context.Context, in *In) (*tagged[Out], error) {
		key, err := keyOf(in)
		if err != nil {
			return nil, err
		}
		o, err := r.find(key)
		return answerWith(o, http.StatusOK, err, show)
	})
}

func nameOf(in *Named) (string, error) { return in.Name, nil }

func answerWith[T catalog.Document, Out any](o *catalog.Object[T], status int, err error, show func(*catalog.Object[T]) Out) (*tagged[Out], error) {
	if err != nil {
		return nil, err
	}
	return &tagged[Out]{status, metaOf(o).ETag, show(o)}, nil
}

func (r resource[T]) putOperation(path string) huma.Operation {
	op := operation(http.MethodPut, path, "put-"+r.noun, "Create or replace a "+r.noun)
	op.Description = "The status is 201 if it was created."
	return op
}

// adopt gives a document the name in its path.
func adopt(name *string, fromPath string) error {
	if *name != "" && *name != fromPath {
		return invalid("body.name", "expected the name in the path, or none")
	}
	*name = fromPath
	return nil
}

func list[T catalog.Document, Item any](r resource[T], p *Paging, show func(string, *catalog.Object[T]) (Item, bool)) (Page[Item], error) {
	from, err := p.position()
	return fill(p, r.shelf(r.Catalog.Contents()).From(from), show), err
}

// mentions reports whether any of the texts has a query in it, in any case.
func mentions(query string, texts ...string) bool {
	query = strings.ToLower(strings.TrimSpace(query))
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), query) })
}
