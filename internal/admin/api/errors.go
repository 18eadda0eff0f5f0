package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	maxFieldErrors = 20
	// maxErrorText bounds a location or a message, which may hold a key of any length.
	maxErrorText = 500
)

// The library's own errors repeat the value that they are about, which may be a secret. Ours replace them.
func init() {
	huma.NewError = func(status int, detail string, causes ...error) huma.StatusError {
		return errorWithCauses(status, detail, causes...)
	}
}

func errorWithCauses(status int, detail string, causes ...error) *apitypes.Error {
	shorten := func(text string) string { return fmt.Sprintf("%.*s", maxErrorText, text) }
	e := apitypes.NewError(status, detail)
	for _, cause := range causes[:min(len(causes), maxFieldErrors)] {
		field, ok := errors.AsType[*huma.ErrorDetail](cause)
		if ok {
			short := apitypes.FieldError{Location: shorten(field.Location), Message: shorten(field.Message)}
			e.Errors = append(e.Errors, short)
		}
	}
	return e
}

func fail(status int, format string, args ...any) *apitypes.Error {
	return apitypes.NewError(status, fmt.Sprintf(format, args...))
}

func notFound(noun, name string) error {
	return fail(http.StatusNotFound, "there is no %s %q", noun, name)
}

// invalid is a fault in one parameter or field.
func invalid(location, message string) error {
	e := fail(http.StatusUnprocessableEntity, "validation failed")
	e.Errors = []apitypes.FieldError{{Location: location, Message: message}}
	return e
}

func writeError(w http.ResponseWriter, e *apitypes.Error) {
	w.Header().Set("Content-Type", apitypes.ProblemType)
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="lispms"`)
	}
	w.WriteHeader(e.Status)
	_ = json.NewEncoder(w).Encode(e) // fails only if the client has gone
}

// NotReady answers in the API's place while the server starts or stops.
func NotReady(w http.ResponseWriter) {
	writeError(w, fail(http.StatusServiceUnavailable, "the server is starting or stopping"))
}

// withStatus turns an error of the packages below into one with an HTTP status.
func withStatus(err error) error {
	_, hasStatus := errors.AsType[*apitypes.Error](err)
	if err == nil || hasStatus {
		return err
	}
	problems, ok := errors.AsType[yamlconf.Problems](err)
	if ok {
		e := fail(http.StatusUnprocessableEntity, "validation failed")
		for _, p := range problems {
			location := strings.TrimSuffix("body."+p.Key, ".")
			e.Errors = append(e.Errors, apitypes.FieldError{Location: location, Message: p.Message})
		}
		return e
	}
	_, conflicts := errors.AsType[*authz.ConflictError](err)
	switch {
	case conflicts, errors.Is(err, catalog.ErrInFile), errors.Is(err, catalog.ErrStillOwns):
		return fail(http.StatusConflict, "%v", err)
	case errors.Is(err, catalog.ErrNoCustomer):
		return invalid("body.customer", err.Error())
	case errors.Is(err, catalog.ErrChanged):
		return fail(http.StatusPreconditionFailed, "%v", err)
	case errors.Is(err, catalog.ErrTooLarge):
		return fail(http.StatusRequestEntityTooLarge, "%v", err)
	case errors.Is(err, catalog.ErrUncertain):
		return fail(http.StatusServiceUnavailable, "%v", err)
	}
	return fail(http.StatusServiceUnavailable, "nothing was changed: %v", err)
}
