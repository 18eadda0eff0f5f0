package api

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// This file has what all writes share. A route that changes objects calls commit, and embeds apitypes.Outcome in
// its answer; it then has dry runs and warnings. A route that changes anything else must ask isDryRun first.

const (
	dryRunParameter = "dry_run"
	// maxWarningHeaders keeps an answer's headers within the 4 KiB that proxies commonly allow.
	maxWarningHeaders = 2048
)

// pendingWrite is what a request that writes has come to so far.
type pendingWrite struct {
	apitypes.Outcome
	// subject is the object in the request's path, which its warnings need not name.
	subject catalog.Name
}

type writeKey struct{}

func writeOf(ctx context.Context) *pendingWrite { return ctx.Value(writeKey{}).(*pendingWrite) }

// isDryRun reports whether a write must change nothing, and hand out no secret.
func isDryRun(ctx context.Context) bool { return writeOf(ctx).DryRun }

// addWarnings adds to those of a write's answer.
func addWarnings(ctx context.Context, warnings ...string) {
	write := writeOf(ctx)
	for _, warning := range warnings {
		if warning != "" && !slices.Contains(write.Warnings, warning) {
			write.Warnings = append(write.Warnings, warning)
		}
	}
}

// catchUp brings the catalog up to date with the cluster, before the reads that a write rests on.
func (h *Handler) catchUp() error {
	if h.Cluster == nil {
		return nil
	}
	return h.Cluster.CatchUp()
}

// commit stores a batch in the caller's name, or in a dry run only makes its checks. In a cluster it goes through etcd.
func (h *Handler) commit(ctx context.Context, batch catalog.Batch) (err error) {
	by := actorOf(ctx)
	now := h.Now()
	if err := h.noteStarts(ctx, batch, now); err != nil {
		return err
	}
	batch.DryRun = isDryRun(ctx)
	batch.Effect = new(catalog.Effect)
	if h.Cluster == nil {
		err = h.Catalog.Write(by, batch, now)
	} else {
		err = h.Cluster.Write(by, batch, now)
	}
	if err == nil {
		h.warnOf(ctx, batch)
	}
	return err
}

// documentDryRun adds the parameter to every write in the OpenAPI document, and a body to those that have none.
func documentDryRun(document *huma.OpenAPI, op *huma.Operation) {
	if op.Method == http.MethodGet {
		return
	}
	op.Parameters = append(op.Parameters, &huma.Param{
		Name:        dryRunParameter,
		In:          "query",
		Description: "Make every check and return the warnings, but change nothing.",
		Schema:      &huma.Schema{Type: huma.TypeBoolean},
	})
	if op.DefaultStatus == http.StatusNoContent {
		schema := document.Components.Schemas.Schema(reflect.TypeFor[apitypes.Outcome](), true, "")
		content := map[string]*huma.MediaType{"application/json": {Schema: schema}}
		op.Responses["200"] = &huma.Response{Description: "A dry run", Content: content}
	}
}

// beginWrite is the middleware that takes the parameter off a write, so that no route needs to declare it.
func beginWrite(ctx huma.Context, next func(huma.Context)) {
	if ctx.Operation().Method == http.MethodGet {
		next(ctx)
		return
	}
	r, w := humago.Unwrap(ctx)
	dryRun, valid := takeDryRun(r.URL)
	if !valid {
		cause := &huma.ErrorDetail{Location: "query." + dryRunParameter, Message: "expected true or false, once"}
		writeError(w, errorWithCauses(http.StatusUnprocessableEntity, "validation failed", cause))
		return
	}
	write := &pendingWrite{}
	write.DryRun = dryRun
	next(bodilessAnswer{huma.WithValue(ctx, writeKey{}, write), write})
}

// takeDryRun is strict, since a dry run that is mistaken for a write cannot be undone.
func takeDryRun(address *url.URL) (dryRun, valid bool) {
	query, err := url.ParseQuery(address.RawQuery)
	if err != nil {
		return false, !strings.Contains(address.RawQuery, dryRunParameter)
	}
	values, found := query[dryRunParameter]
	if !found {
		return false, true
	}
	query.Del(dryRunParameter)
	address.RawQuery = query.Encode()
	dryRun, err = strconv.ParseBool(values[0])
	return dryRun, err == nil && len(values) == 1
}

// addOutcome is the transformer that puts a write's outcome into the body of its answer.
func addOutcome(ctx huma.Context, _ string, answer any) (any, error) {
	write, writes := ctx.Context().Value(writeKey{}).(*pendingWrite)
	if !writes || answer == nil {
		return answer, nil
	}
	changeable := reflect.New(reflect.TypeOf(answer))
	changeable.Elem().Set(reflect.ValueOf(answer))
	holder, found := changeable.Interface().(interface{ WriteOutcome() *apitypes.Outcome })
	if !found {
		return answer, nil // an error
	}
	addWarnings(ctx.Context(), holder.WriteOutcome().Warnings...)
	*holder.WriteOutcome() = write.Outcome
	return holder, nil
}

// humaContext lets a struct embed the interface, which has a method of its own name.
type humaContext = huma.Context

// bodilessAnswer puts a write's warnings into the headers of a 204. A dry run gets a 200 with a body instead.
type bodilessAnswer struct {
	humaContext
	write *pendingWrite
}

func (a bodilessAnswer) Unwrap() huma.Context { return a.humaContext }

func (a bodilessAnswer) SetStatus(status int) {
	switch {
	case status != http.StatusNoContent:
		a.humaContext.SetStatus(status)
	case a.write.DryRun:
		a.SetHeader("Content-Type", "application/json")
		a.humaContext.SetStatus(http.StatusOK)
		_ = json.NewEncoder(a.BodyWriter()).Encode(a.write.Outcome) // fails only if the client has gone
	default:
		room := maxWarningHeaders
		for _, warning := range a.write.Warnings {
			room -= len(warning)
			if room >= 0 {
				a.AppendHeader(apitypes.WarningHeader, warning)
			}
		}
		a.humaContext.SetStatus(status)
	}
}
