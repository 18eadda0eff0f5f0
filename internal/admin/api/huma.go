package api

import (
	"context"
	"net/http"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/object"
)

// newRouter returns the library's router, which also writes the OpenAPI document.
func (h *Handler) newRouter() huma.API {
	cfg := huma.DefaultConfig("lispms", "1")
	// Turn off the library's own routes, and the $schema links that it adds to answers.
	cfg.OpenAPIPath = ""
	cfg.DocsPath = ""
	cfg.SchemasPath = ""
	cfg.CreateHooks = nil
	cfg.Transformers = []huma.Transformer{h.hideOthers}
	cfg.Formats = map[string]huma.Format{"application/json": huma.DefaultJSONFormat, "json": huma.DefaultJSONFormat}
	cfg.RejectUnknownQueryParameters = true
	cfg.Components.Schemas = huma.NewMapRegistry("#/components/schemas/", schemaName)
	cfg.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	cfg.Security = []map[string][]string{{"token": {}}}
	cfg.OnAddOperation = append(cfg.OnAddOperation, documentDryRun)
	cfg.Transformers = append(cfg.Transformers, addOutcome)
	api := humago.NewWithPrefix(slashedEIDs{h.mux}, apitypes.Prefix, cfg)
	api.UseMiddleware(requireRight, h.limitWrites, beginWrite, newBodyGate(cfg.Components.Schemas).admit)
	return api
}

// schemaName names the documents apart from the API types that embed them.
func schemaName(t reflect.Type, hint string) string {
	switch t {
	case reflect.TypeFor[object.Locator]():
		return "StaticLocator"
	case reflect.TypeFor[object.Customer](),
		reflect.TypeFor[object.Site](), reflect.TypeFor[object.Subscriber](), reflect.TypeFor[object.Mapping]():
		return t.Name() + "Settings"
	}
	return huma.DefaultSchemaNamer(t, hint)
}

// slashedEIDs lets the path parameter eid hold the slash of a prefix.
type slashedEIDs struct{ *http.ServeMux }

func (m slashedEIDs) HandleFunc(pattern string, handler func(http.ResponseWriter, *http.Request)) {
	m.ServeMux.HandleFunc(strings.Replace(pattern, "{eid}", "{eid...}", 1), handler)
}

// body is a request or an answer that has only a body.
type body[T any] struct{ Body T }

// rightKey is where an operation has the right that it needs, also in the OpenAPI document.
const rightKey = "x-lispms-right"

func operation(right access.Right, method, path, id, summary string) huma.Operation {
	op := huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary}
	op.Extensions = map[string]any{rightKey: right}
	return op
}

// requireRight comes before all else, so that a refused request's body is never read.
func requireRight(ctx huma.Context, next func(huma.Context)) {
	right, _ := ctx.Operation().Extensions[rightKey].(access.Right) // none is nobody's
	refusal := callerOf(ctx.Context()).Require(right)
	if refusal != nil {
		_, w := humago.Unwrap(ctx)
		writeError(w, refusal)
		return
	}
	next(ctx)
}

// get registers a route that only reads.
func get[In, Out any](
	h *Handler, right access.Right, path, id, summary string, read func(context.Context, *In) (Out, error),
) {
	op := operation(right, http.MethodGet, path, id, summary)
	huma.Register(h.huma, op, func(ctx context.Context, in *In) (*body[Out], error) {
		out, err := read(ctx, in)
		return &body[Out]{out}, withStatus(err)
	})
}

// downloadOf documents an answer that is not JSON.
func downloadOf(contentType string) map[string]*huma.Response {
	return map[string]*huma.Response{"200": {Description: "OK", Content: map[string]*huma.MediaType{contentType: {}}}}
}
