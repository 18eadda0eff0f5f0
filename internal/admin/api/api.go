// Package api has the HTTP routes under /api/v1/. A route reads its parameters
// and leaves the work to another package:
//
//	request ─▶ access (who, and may they) ─▶ route ─┬─▶ catalog    changes
//	                                                └─▶ diagnose   reports
//
// The JSON types are in apitypes.
package api

import (
	"context"
	"net/http"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// Backend is the server that the API shows and changes.
type Backend struct {
	*diagnose.Server
	Catalog *catalog.Catalog
	// TokenUses may be nil if nobody stores them.
	TokenUses *access.Uses
}

// Handler serves the API.
type Handler struct {
	Backend
	guard *access.Guard
	mux   *http.ServeMux
	huma  huma.API

	streams   streamCounts
	allowance access.Allowance
	// writing makes each write, with the read that it rests on, one step.
	writing sync.Mutex
}

// New returns a Handler that accepts the stored tokens. SetRootToken adds one more.
func New(b Backend) *Handler {
	h := &Handler{Backend: b, mux: http.NewServeMux()}
	if h.TokenUses == nil {
		h.TokenUses = access.NewUses()
	}
	h.guard = access.New(func() access.Directory { return h.Catalog.Contents() }, h.TokenUses)
	h.huma = h.newRouter()
	h.routeCustomers()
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
	h.routeAudit()
	h.routeSessions()
	h.routeEvents()
	h.routeAlerts()
	h.routeBackup()
	document, _ := h.huma.OpenAPI().MarshalJSON() // cannot fail: it is made of our own types
	h.mux.HandleFunc("GET "+apitypes.Prefix+"/openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/openapi+json")
		_, _ = w.Write(document)
	})
	return h
}

// SetRootToken replaces the admin token that is not stored in the database.
func (h *Handler) SetRootToken(token string) { h.guard.SetRootToken(token) }

// ServeHTTP authorises a request before its body is read.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	caller, refusal := h.guard.Authorise(r, h.Now())
	if refusal != nil {
		writeError(w, refusal)
		return
	}
	fallback, pattern := h.mux.Handler(r)
	if pattern == "" {
		// The mux knows whether this is 404 or 405, but would say so in plain text.
		recorder := statusRecorder{ResponseWriter: w}
		fallback.ServeHTTP(&recorder, r)
		writeError(w, fail(recorder.status, "there is no %s for this path; %s/openapi.json lists the routes",
			r.Method, apitypes.Prefix))
		return
	}
	r.Header.Set("Content-Type", "application/json") // curl -d labels its body as a form
	h.mux.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
}

// statusRecorder passes on headers, keeps the status and discards the body.
type statusRecorder struct {
	http.ResponseWriter
	status int
}

func (s *statusRecorder) WriteHeader(status int)      { s.status = status }
func (s *statusRecorder) Write(b []byte) (int, error) { return len(b), nil }

type callerKey struct{}

func callerOf(ctx context.Context) *access.Caller { return ctx.Value(callerKey{}).(*access.Caller) }
