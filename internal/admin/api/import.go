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

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

// maxDiff bounds the changes that an answer lists.
const maxDiff = 5000

// KeyGeneration is a parameter of imports.
type KeyGeneration struct {
	GenerateKeys bool `query:"generate_keys" doc:"Make the sites' keys that are neither sent nor stored. The answer has them, this once."`
}

type importInput struct {
	Replace bool `query:"replace" doc:"Replace objects that exist and differ, in place of refusing the import."`
	KeyGeneration
}

type applyInput struct {
	Prune   bool   `query:"prune" doc:"Delete the stored objects that are not sent. Tokens and the file's objects stay."`
	IfMatch string `header:"If-Match" doc:"The plan of a dry run, whose changes must still be the ones to make."`
	KeyGeneration
}

func (h *Handler) routeImport() {
	huma.Register(h.huma, h.importOperation("import", "Create many objects, all or none"), h.importObjects)
	huma.Register(h.huma, h.importOperation("apply", "Make the stored objects match those sent, all or none"), h.applyObjects)
	h.routeExport()
}

func (h *Handler) importOperation(id, summary string) huma.Operation {
	op := operation(access.Write, http.MethodPost, "/"+id, id, summary)
	op.MaxBodyBytes = apitypes.MaxImportSize
	op.BodyReadTimeout = time.Minute
	// The input has no Body, so that the library makes no copies of it. The route decodes what bodyGate has validated.
	schema := h.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[apitypes.Import](), true, "")
	op.RequestBody = &huma.RequestBody{
		Required: true,
		Content:  map[string]*huma.MediaType{"application/json": {Schema: schema}},
	}
	op.SkipValidateBody = true
	return op
}

func (h *Handler) importObjects(ctx context.Context, in *importInput) (*body[apitypes.Imported], error) {
	request := importRequest{secretsOptional: in.GenerateKeys}
	request.Replace = in.Replace
	request.GenerateKeys = in.GenerateKeys
	plan, err := h.importAll(ctx, request)
	if err != nil {
		return nil, withStatus(err)
	}
	return &body[apitypes.Imported]{showImport(ctx, plan)}, nil
}

func (h *Handler) applyObjects(ctx context.Context, in *applyInput) (*body[apitypes.Applied], error) {
	options := catalog.ImportOptions{Replace: true, Prune: in.Prune, GenerateKeys: in.GenerateKeys}
	plan, err := h.importAll(ctx, importRequest{ImportOptions: options, secretsOptional: true, ifMatch: in.IfMatch})
	if err != nil {
		return nil, withStatus(err)
	}
	applied := apitypes.Applied{Imported: showImport(ctx, plan), Plan: plan.Fingerprint(), Changes: []apitypes.ObjectChange{}}
	for _, entry := range plan.Diff(maxDiff) {
		change := apitypes.ObjectChange{Action: entry.Action, Kind: entry.Kind, Name: entry.Name, Fields: entry.Changes}
		applied.Changes = append(applied.Changes, change)
	}
	return &body[apitypes.Applied]{applied}, nil
}

type importRequest struct {
	catalog.ImportOptions
	// secretsOptional lets the body leave out the secrets that are stored or generated.
	secretsOptional bool
	ifMatch         string
}

func (h *Handler) importAll(ctx context.Context, request importRequest) (*catalog.ImportPlan, error) {
	objects, err := decodeImport(bodyOf(ctx))
	if err != nil {
		return nil, err
	}
	check := objects.Check
	if request.secretsOptional {
		check = objects.CheckWithoutSecrets
	}
	if err := check(); err != nil {
		return nil, err
	}
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.catchUp(); err != nil {
		return nil, err
	}
	plan := h.Catalog.Contents().PlanImport(object.Set(objects), request.ImportOptions)
	if request.ifMatch != "" && !matchesETag(request.ifMatch, plan.Fingerprint()) {
		return nil, fail(http.StatusPreconditionFailed, "nothing was changed: the objects have changed since the diff was made")
	}
	if err := objects.RequireSecrets(); err != nil {
		return nil, err
	}
	if len(plan.Obstacles) > 0 {
		return nil, refuseImport(plan.Obstacles)
	}
	return plan, h.commit(ctx, plan.Batch)
}

func showImport(ctx context.Context, plan *catalog.ImportPlan) apitypes.Imported {
	done := apitypes.Imported{
		Customers:   apitypes.ImportCounts(plan.Customers),
		Sites:       apitypes.ImportCounts(plan.Sites),
		Subscribers: apitypes.ImportCounts(plan.Subscribers),
		Mappings:    apitypes.ImportCounts(plan.Mappings),
	}
	for _, key := range plan.Generated {
		shown := apitypes.GeneratedKey{Site: key.Site, Label: key.Label, ID: key.ID}
		if !isDryRun(ctx) {
			shown.Secret = key.Secret
		}
		done.Keys = append(done.Keys, shown)
	}
	return done
}

func decodeImport(text []byte) (objects apitypes.Import, err error) {
	for quoted, list := range children(bytes.TrimSpace(text)) {
		var key string
		_ = json.Unmarshal(quoted, &key) // it has been validated
		switch {
		case strings.EqualFold(key, "customers"):
			objects.Customers, err = decodeObjects("customers", list, object.Customer.Compile)
		case strings.EqualFold(key, "sites"):
			objects.Sites, err = decodeObjects("sites", list, func(site object.Site) (authz.Site, error) {
				return site.WithStandIns().Compile()
			})
		case strings.EqualFold(key, "subscribers"):
			objects.Subscribers, err = decodeObjects("subscribers", list, func(s object.Subscriber) (authz.Subscriber, error) {
				return s.WithStandIns().Compile()
			})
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
// since a faulty one may take far more memory than its JSON. A missing secret must not count as a fault here,
// or a list that passes the checks would have been cut short.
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
