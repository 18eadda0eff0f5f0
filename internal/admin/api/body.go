package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/files"
)

const (
	// ordinaryBodyLimit is the library's limit, which holds for every route but the import.
	ordinaryBodyLimit = 1 << 20
	// maxLargeBodies is how many ordinary bodies beyond pieceSize are decoded at once.
	maxLargeBodies = 4
	// turnTimeout is how long a body waits for its turn.
	turnTimeout = 30 * time.Second
	// afterTurnTimeout is the time that a request has from its turn on.
	afterTurnTimeout = time.Minute
)

// bodyGate stands before every route that takes a body. The library would decode any
// body into maps and collect all of its errors, at a hundred times the body's size.
type bodyGate struct {
	schemas huma.Registry
	// These hold a token for each request whose turn it is.
	imports, large chan struct{}
}

func newBodyGate(schemas huma.Registry) *bodyGate {
	return &bodyGate{schemas: schemas, imports: make(chan struct{}, 1), large: make(chan struct{}, maxLargeBodies)}
}

type bodyKey struct{}

// bodyOf returns the JSON that has passed the gate.
func bodyOf(ctx context.Context) []byte { return ctx.Value(bodyKey{}).([]byte) }

// admit is the gate's middleware.
func (g *bodyGate) admit(ctx huma.Context, next func(huma.Context)) {
	op := ctx.Operation()
	if op.RequestBody == nil {
		next(ctx)
		return
	}
	r, w := humago.Unwrap(ctx)
	refusal := g.pass(w, r, op, func(text []byte) {
		r.Body = io.NopCloser(bytes.NewReader(text))
		next(huma.WithValue(ctx, bodyKey{}, text))
	})
	if refusal == nil {
		return
	}
	// A client that is still sending would see a broken connection and not the reason.
	if r.Header.Get("Expect") == "" && refusal.Status != http.StatusRequestTimeout {
		_, _ = io.CopyN(io.Discard, r.Body, 2*apitypes.MaxImportSize)
	}
	writeError(w, refusal)
}

// pass reads and checks a body, and calls route unless it refuses it.
func (g *bodyGate) pass(w http.ResponseWriter, r *http.Request, op *huma.Operation, route func([]byte)) *apitypes.Error {
	limit := op.MaxBodyBytes
	if r.ContentLength >= limit {
		return tooLarge(limit)
	}
	mayBeHuge := limit > ordinaryBodyLimit && (r.ContentLength < 0 || r.ContentLength > ordinaryBodyLimit)
	if mayBeHuge {
		refusal := waitForTurn(w, r, g.imports)
		if refusal != nil {
			return refusal
		}
		defer func() { <-g.imports }()
	}
	text, refusal := readBody(w, r, op)
	if refusal != nil {
		return refusal
	}
	if err := checkShape(text); err != nil {
		return fail(http.StatusRequestEntityTooLarge, "%v", err)
	}
	large := len(text) > pieceSize
	if large && !mayBeHuge {
		refusal := waitForTurn(w, r, g.large)
		if refusal != nil {
			return refusal
		}
		defer func() { <-g.large }()
	}
	// The library validates a small body well enough, and adds the faults of the parameters.
	if large || op.SkipValidateBody {
		refusal := validateBody(g.schemas, op.RequestBody.Content["application/json"].Schema, text)
		if refusal != nil {
			return refusal
		}
	}
	route(text)
	return nil
}

func tooLarge(limit int64) *apitypes.Error {
	return fail(http.StatusRequestEntityTooLarge, "request body is too large limit=%d bytes", limit)
}

// waitForTurn puts a token into turns. The wait does not count against the server's timeouts.
func waitForTurn(w http.ResponseWriter, r *http.Request, turns chan<- struct{}) *apitypes.Error {
	select {
	case turns <- struct{}{}:
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(afterTurnTimeout))
		return nil
	case <-r.Context().Done():
	case <-time.After(turnTimeout):
	}
	return fail(http.StatusTooManyRequests,
		"nothing was changed: other large requests are running, and the limit is %d at a time; try again", cap(turns))
}

// readBody returns the body as UTF-8. It may have the byte-order mark and the UTF-16 of a file from Windows.
func readBody(w http.ResponseWriter, r *http.Request, op *huma.Operation) ([]byte, *apitypes.Error) {
	connection := http.NewResponseController(w)
	_ = connection.SetReadDeadline(time.Now().Add(op.BodyReadTimeout))
	text, err := files.ReadSized(r.Body, r.ContentLength, op.MaxBodyBytes-1)
	switch {
	case errors.Is(err, files.ErrTooLarge):
		return nil, tooLarge(op.MaxBodyBytes)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fail(http.StatusRequestTimeout, "request body read timeout")
	case err != nil:
		return nil, malformed(err)
	case len(text) == 0 && op.RequestBody.Required:
		return nil, fail(http.StatusBadRequest, "request body is required")
	}
	_ = connection.SetReadDeadline(time.Time{})
	return text, nil
}
