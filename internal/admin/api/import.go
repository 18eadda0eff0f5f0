package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type importInput struct {
	Replace bool `query:"replace" doc:"Replace objects that exist and differ, in place of refusing the import."`
}

func (h *Handler) routeImport() {
	op := operation(access.Write, http.MethodPost, "/import", "import", "Create many objects, all or none")
	op.MaxBodyBytes = apitypes.MaxImportSize
	op.BodyReadTimeout = time.Minute
	// The input has no Body, so that the library makes no copies of it. The route decodes what bodyGate has validated.
	schema := h.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[apitypes.Import](), true, "")
	op.RequestBody = &huma.RequestBody{
		Required: true,
		Content:  map[string]*huma.MediaType{"application/json": {Schema: schema}},
	}
	op.SkipValidateBody = true
	huma.Register(h.huma, op, func(ctx context.Context, in *importInput) (*body[apitypes.Imported], error) {
		done, err := h.importAll(ctx, in)
		return &body[apitypes.Imported]{done}, withStatus(err)
	})
}

func (h *Handler) importAll(ctx context.Context, in *importInput) (done apitypes.Imported, err error) {
	objects, err := decodeImport(bodyOf(ctx))
	if err != nil {
		return done, err
	}
	if err := objects.Check(); err != nil {
		return done, err
	}
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.catchUp(); err != nil {
		return done, err
	}
	plan := h.Catalog.Contents().PlanImport(object.Set(objects), in.Replace)
	if len(plan.Obstacles) > 0 {
		return done, refuseImport(plan.Obstacles)
	}
	done.Customers = apitypes.ImportCounts(plan.Customers)
	done.Sites = apitypes.ImportCounts(plan.Sites)
	done.Subscribers = apitypes.ImportCounts(plan.Subscribers)
	done.Mappings = apitypes.ImportCounts(plan.Mappings)
	return done, h.commit(ctx, plan.Batch)
}

func decodeImport(text []byte) (objects apitypes.Import, err error) {
	for quoted, list := range children(bytes.TrimSpace(text)) {
		var key string
		_ = json.Unmarshal(quoted, &key) // it has been validated
		switch {
		case strings.EqualFold(key, "customers"):
			objects.Customers, err = decodeObjects("customers", list, object.Customer.Compile)
		case strings.EqualFold(key, "sites"):
			objects.Sites, err = decodeObjects("sites", list, object.Site.Compile)
		case strings.EqualFold(key, "subscribers"):
			objects.Subscribers, err = decodeObjects("subscribers", list, object.Subscriber.Compile)
		case strings.EqualFold(key, "mappings"):
			objects.Mappings, err = decodeObjects("mappings", list, object.Mapping.Compile)
		}
		if err != nil {
			break
		}
	}
	return objects, err
}

// decodeObjects stops once it has enough faulty objects to fill the report of Import.Check,
// since a faulty one may take far more memory than its JSON.
func decodeObjects[T object.Document, Compiled any](
	key string, list []byte, compile func(T) (Compiled, error),
) (docs []T, err error) {
	faulty := 0
	for _, item := range children(list) {
		var doc T
		if err := json.Unmarshal(item, &doc); err != nil {
			return nil, invalid(fmt.Sprintf("body.%s[%d]", key, len(docs)), fmt.Sprintf("%.*v", maxErrorText, err))
		}
		docs = append(docs, doc)
		if _, err := compile(doc); err != nil {
			faulty++
		}
		if faulty == maxFieldErrors {
			break
		}
	}
	return docs, nil
}

func refuseImport(obstacles []catalog.Obstacle) error {
	e := fail(http.StatusConflict, "nothing was changed: objects that exist with other settings: %d", len(obstacles))
	for _, o := range obstacles[:min(len(obstacles), maxFieldErrors)] {
		reason := "it exists already; import with --replace (replace=true) to overwrite it"
		if o.InFile {
			reason = catalog.ErrInFile.Error()
		}
		e.Errors = append(e.Errors, apitypes.FieldError{
			Location: fmt.Sprintf("body.%ss[%d]", o.Kind, o.Index),
			Message:  fmt.Sprintf("%s %q: %s", o.Kind, o.Key, reason),
		})
	}
	return e
}
