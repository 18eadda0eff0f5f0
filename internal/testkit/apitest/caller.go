// Package apitest calls a running server's API, and checks the shape of every answer.
package apitest

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
)

// Caller calls the API with one set of credentials.
type Caller struct {
	T    testing.TB
	Base string
	// Headers are names and values in turn.
	Headers []string
}

// Answer is a response whose body has been read.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// With returns a caller that sends one more header.
func (o Caller) With(name, value string) Caller {
	o.Headers = append([]string{name, value}, o.Headers...)
	return o
}

// Open sends a request and checks nothing. The caller closes the body.
func (o Caller) Open(method, path, body string) (*http.Response, error) {
	request := check.Must(http.NewRequest(method, o.Base+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(o.Headers); i += 2 {
		request.Header.Set(o.Headers[i], o.Headers[i+1])
	}
	return (&http.Client{Timeout: 2 * check.Patience, Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
}

// Call sends a request. It fails the test if the answer shows a secret, or is an error that is not in the
// documented form.
func (o Caller) Call(method, path, body string) Answer {
	o.T.Helper()
	response, err := o.Open(method, path, body)
	if err != nil {
		o.T.Errorf("%s %s: %v", method, path, err)
		return Answer{}
	}
	defer response.Body.Close()
	a := Answer{response.StatusCode, response.Header, ""}
	if a.Header.Get("Content-Type") != "text/event-stream" {
		a.Body = string(check.Must(io.ReadAll(response.Body)))
	}
	if strings.Contains(a.Body, "secret-of") {
		o.T.Errorf("%s %s shows a secret: %s", method, path, a.Body)
	}
	var e apitypes.Error
	decoder := json.NewDecoder(strings.NewReader(a.Body))
	decoder.DisallowUnknownFields()
	if a.Status >= 400 && (decoder.Decode(&e) != nil || e.Status != a.Status || e.Title == "" || e.Detail == "" ||
		a.Header.Get("Content-Type") != "application/problem+json") {
		o.T.Errorf("%s %s: an error of another shape: %v %s", method, path, a.Header, a.Body)
	}
	return a
}

// Want is Call, and demands a status and a line of the body that has all the words.
func (o Caller) Want(status int, method, path, body string, words ...string) Answer {
	o.T.Helper()
	a := o.Call(method, path, body)
	if a.Status != status || len(words) > 0 && !check.HasLine(a.Body, words...) {
		o.T.Errorf("%s %s %.200s: want %d %q, got %d %s", method, path, body, status, words, a.Status, a.Body)
	}
	return a
}

// Read decodes the answer to a GET, which must succeed.
func Read[T any](o Caller, path string) (value T) {
	o.T.Helper()
	check.NoError(o.T, json.Unmarshal([]byte(o.Want(200, "GET", path, "").Body), &value))
	return value
}

// List follows the cursors. The path must have a query.
func List[T any](o Caller, path string) (all []T) {
	o.T.Helper()
	for cursor := ""; ; {
		page := Read[apitypes.Page[T]](o, path+"&cursor="+cursor)
		all = append(all, page.Items...)
		cursor = page.NextCursor
		if cursor == "" {
			return all
		}
	}
}

// NewToken creates a token and returns its secret.
func (o Caller) NewToken(name, role string) string {
	o.T.Helper()
	var token apitypes.Token
	created := o.Want(201, "POST", "/tokens", `{"name": "`+name+`", "role": "`+role+`"}`)
	check.NoError(o.T, json.Unmarshal([]byte(created.Body), &token))
	return token.Secret
}

// Events collects a stream. The channel closes when the server ends it.
func (o Caller) Events() (*program.SyncBuffer, <-chan error) {
	o.T.Helper()
	response, err := o.Open("GET", "/events", "")
	check.NoError(o.T, err)
	o.T.Cleanup(func() { response.Body.Close() })
	text := new(program.SyncBuffer)
	ended := make(chan error, 1)
	go func() {
		_, err := io.Copy(text, response.Body)
		ended <- err
	}()
	return text, ended
}
