package apitypes

import (
	"net/http"
	"strings"
)

// ProblemType is the content type of an Error.
const ProblemType = "application/problem+json"

// Error is the body of every answer with a status of 400 or more (RFC 9457).
type Error struct {
	Status int          `json:"status"`
	Title  string       `json:"title"`
	Detail string       `json:"detail"`
	Errors []FieldError `json:"errors,omitempty"`
}

// FieldError is a fault in one part of a request.
type FieldError struct {
	Location string `json:"location,omitempty" example:"body.prefixes[0].eid"`
	Message  string `json:"message"`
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
func (*Error) ContentType(string) string { return ProblemType }

// NewError returns an Error with the usual title of its status.
func NewError(status int, detail string) *Error {
	return &Error{Status: status, Title: http.StatusText(status), Detail: detail}
}
