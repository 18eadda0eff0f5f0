// Package api is the HTTP interface under /api/v1/, and the types of its JSON.
package api

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/ms/publish"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
)

// Prefix is the start of every route.
const Prefix = "/api/v1"

// Backend is the server that the API shows and changes.
type Backend struct {
	DB        *mapdb.DB
	Authority *authz.Authority
	Catalog   *catalog.Catalog
	Relay     *relay.Relay
	Usage     *usage.Recorder
	Peers     *peering.Resolver
	Publisher *publish.Publisher
	// CatchUp comes before the reads that a write rests on. It is nil without a cluster, as is Write.
	CatchUp func() error
	// Write is Catalog.Write, or in a cluster the way there through etcd.
	Write  func(catalog.Actor, catalog.Batch, time.Time) error
	Status func() Status
	Now    func() time.Time
	// Node is the name of this server in its cluster, or "".
	Node string
}

// Handler serves the API.
type Handler struct {
	Backend
	mux  *http.ServeMux
	huma huma.API

	rootHash atomic.Pointer[string]
	sessions sessions
	streams  atomic.Int32
	// writing makes each write, with the read that it rests on, one step.
	writing sync.Mutex
}

// New returns a Handler that takes the stored tokens. SetRootToken adds one more.
func New(b Backend) *Handler {
	h := &Handler{Backend: b, mux: http.NewServeMux()}
	if h.Write == nil {
		h.Write, h.CatchUp = b.Catalog.Write, func() error { return nil }
	}
	cfg := huma.DefaultConfig("lispms", "1")
	cfg.CreateHooks, cfg.OpenAPIPath, cfg.DocsPath, cfg.SchemasPath = nil, "", "", ""
	cfg.Formats = map[string]huma.Format{"application/json": textualJSON, "json": textualJSON}
	cfg.RejectUnknownQueryParameters = true
	cfg.Components.Schemas = huma.NewMapRegistry("#/components/schemas/", schemaName)
	cfg.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	cfg.Security = []map[string][]string{{"token": {}}}
	h.huma = humago.NewWithPrefix(slashedEIDs{h.mux}, Prefix, cfg)
	h.routeSites()
	h.routeSubscribers()
	h.routeMappings()
	h.routeImport()
	h.routeTable()
	h.routeDiagnosis()
	h.routePeers()
	h.routeSubscriptions()
	h.routeUsage()
	h.routeTokens()
	h.routeSessions()
	h.routeEvents()
	h.routeBackup()
	document, _ := h.huma.OpenAPI().MarshalJSON() // made of our own types
	h.mux.HandleFunc("GET "+Prefix+"/openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/openapi+json")
		_, _ = w.Write(document)
	})
	return h
}

// textualJSON also reads the byte-order mark and the UTF-16 of a file from Windows.
var textualJSON = huma.Format{
	Marshal: huma.DefaultJSONFormat.Marshal,
	Unmarshal: func(raw []byte, into any) error {
		text, err := files.Decode(raw)
		if err != nil {
			return err
		}
		return huma.DefaultJSONFormat.Unmarshal(text, into)
	},
}

func schemaName(t reflect.Type, hint string) string {
	switch t {
	case reflect.TypeFor[object.Locator]():
		return "StaticLocator"
	case reflect.TypeFor[object.Site](), reflect.TypeFor[object.Subscriber](), reflect.TypeFor[object.Mapping]():
		return t.Name() + "Settings"
	}
	return huma.DefaultSchemaNamer(t, hint)
}

// slashedEIDs lets the path parameter eid hold the slash of a prefix.
type slashedEIDs struct{ *http.ServeMux }

func (m slashedEIDs) HandleFunc(pattern string, handler func(http.ResponseWriter, *http.Request)) {
	m.ServeMux.HandleFunc(strings.Replace(pattern, "{eid}", "{eid...}", 1), handler)
}

// ServeHTTP authorises a request before anything of it is read.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	r, refusal := h.authorise(r)
	if refusal != nil {
		refusal.write(w)
		return
	}
	if fallback, pattern := h.mux.Handler(r); pattern == "" {
		recorder := statusRecorder{ResponseWriter: w}
		fallback.ServeHTTP(&recorder, r)
		fail(recorder.status, fmt.Sprintf("there is no %s for this path; %s/openapi.json lists the routes", r.Method, Prefix)).write(w)
		return
	}
	r.Header.Set("Content-Type", "application/json") // curl -d calls it a form
	h.mux.ServeHTTP(w, r)
}

// statusRecorder keeps the headers and the status of the mux's own errors, but not their text.
type statusRecorder struct {
	http.ResponseWriter
	status int
}

func (s *statusRecorder) WriteHeader(status int)      { s.status = status }
func (s *statusRecorder) Write(b []byte) (int, error) { return len(b), nil }

// body is an answer that has nothing else.
type body[T any] struct{ Body T }

func operation(method, path, id, summary string) huma.Operation {
	return huma.Operation{Method: method, Path: path, OperationID: id, Summary: summary}
}

// get registers a route that only reads.
func get[In, Out any](h *Handler, path, id, summary string, read func(*In) (Out, error)) {
	huma.Register(h.huma, operation(http.MethodGet, path, id, summary), func(_ context.Context, in *In) (*body[Out], error) {
		out, err := read(in)
		return &body[Out]{out}, explainError(err)
	})
}
