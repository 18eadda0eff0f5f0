package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	problemType    = "application/problem+json"
	maxFieldErrors = 20
)

// The library's own errors repeat the value that they are about, which may be a secret.
func init() {
	huma.NewError = func(status int, detail string, causes ...error) huma.StatusError {
		e := fail(status, detail)
		for _, cause := range causes[:min(len(causes), maxFieldErrors)] {
			if field, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
				e.Errors = append(e.Errors, FieldError{Location: field.Location, Message: field.Message})
			}
		}
		return e
	}
}

func fail(status int, detail string) *Error {
	return &Error{Status: status, Title: http.StatusText(status), Detail: detail}
}

// invalid is a fault in one parameter or field.
func invalid(location, message string) *Error {
	e := fail(http.StatusUnprocessableEntity, "validation failed")
	e.Errors = []FieldError{{Location: location, Message: message}}
	return e
}

func (e *Error) Error() string {
	text := []string{e.Detail}
	for _, field := range e.Errors {
		text = append(text, field.Location+": "+field.Message)
	}
	return strings.Join(text, "; ")
}

// GetStatus makes e a huma.StatusError.
func (e *Error) GetStatus() int { return e.Status }

// ContentType makes e a huma.ContentTypeFilter.
func (*Error) ContentType(string) string { return problemType }

func (e *Error) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", problemType)
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="lispms"`)
	}
	w.WriteHeader(e.Status)
	_ = json.NewEncoder(w).Encode(e) // fails only if the client has gone
}

// NotReady answers in the API's place while the server starts or stops.
func NotReady(w http.ResponseWriter) {
	fail(http.StatusServiceUnavailable, "the server is starting or stopping").write(w)
}

// explainError gives any error its status.
func explainError(err error) error {
	if _, ours := errors.AsType[*Error](err); ours || err == nil {
		return err
	}
	if problems, ok := errors.AsType[yamlconf.Problems](err); ok {
		e := fail(http.StatusUnprocessableEntity, "validation failed")
		for _, p := range problems {
			e.Errors = append(e.Errors, FieldError{Location: strings.TrimSuffix("body."+p.Key, "."), Message: p.Message})
		}
		return e
	}
	if _, taken := errors.AsType[*authz.ConflictError](err); taken || errors.Is(err, catalog.ErrInFile) {
		return fail(http.StatusConflict, err.Error())
	}
	if errors.Is(err, catalog.ErrChanged) {
		return fail(http.StatusPreconditionFailed, err.Error())
	}
	if errors.Is(err, catalog.ErrTooLarge) {
		return fail(http.StatusRequestEntityTooLarge, err.Error())
	}
	if errors.Is(err, catalog.ErrUncertain) {
		return fail(http.StatusServiceUnavailable, err.Error())
	}
	return fail(http.StatusServiceUnavailable, "nothing was changed: "+err.Error())
}
