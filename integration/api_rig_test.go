package integration_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/api"
)

// apiCaller calls the API with one set of credentials.
type apiCaller struct {
	t    testing.TB
	base string
	// headers are names and values in turn.
	headers []string
}

type apiAnswer struct {
	status int
	header http.Header
	body   string
}

const (
	siteBJSON       = `{"keys": [{"secret": "secret-of-b"}], "prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}]}`
	subscriberAJSON = `{"rlocs": ["@2"]}`
)

func (r *rig) tokenPath() string { return filepath.Join(r.dir, "lispms-data", "admin.token") }

func (r *rig) rootToken() string { return strings.TrimSpace(string(valid(os.ReadFile(r.tokenPath())))) }

func (r *rig) caller(headers ...string) apiCaller {
	return apiCaller{r.t, "http://" + r.admin + "/api/v1", headers}
}

func (r *rig) bearer(token string) apiCaller { return r.caller("Authorization", "Bearer "+token) }
func (r *rig) root() apiCaller               { return r.bearer(r.rootToken()) }

func (o apiCaller) with(name, value string) apiCaller {
	o.headers = append([]string{name, value}, o.headers...)
	return o
}

func (o apiCaller) open(method, path, body string) (*http.Response, error) {
	request := valid(http.NewRequest(method, o.base+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(o.headers); i += 2 {
		request.Header.Set(o.headers[i], o.headers[i+1])
	}
	return (&http.Client{Timeout: 2 * patience, Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
}

// call demands of every answer that it has no site's secret, and of every error the one shape.
func (o apiCaller) call(method, path, body string) apiAnswer {
	o.t.Helper()
	response, err := o.open(method, path, body)
	if err != nil {
		o.t.Errorf("%s %s: %v", method, path, err)
		return apiAnswer{}
	}
	defer response.Body.Close()
	a := apiAnswer{response.StatusCode, response.Header, ""}
	if a.header.Get("Content-Type") != "text/event-stream" {
		a.body = string(valid(io.ReadAll(response.Body)))
	}
	if strings.Contains(a.body, "secret-of") {
		o.t.Errorf("%s %s shows a secret: %s", method, path, a.body)
	}
	var e api.Error
	decoder := json.NewDecoder(strings.NewReader(a.body))
	decoder.DisallowUnknownFields()
	if a.status >= 400 && (decoder.Decode(&e) != nil || e.Status != a.status || e.Title == "" || e.Detail == "" ||
		a.header.Get("Content-Type") != "application/problem+json") {
		o.t.Errorf("%s %s: an error of another shape: %v %s", method, path, a.header, a.body)
	}
	return a
}

// want also demands that the answer has some words.
func (o apiCaller) want(status int, method, path, body string, words ...string) apiAnswer {
	o.t.Helper()
	a := o.call(method, path, body)
	if a.status != status || len(words) > 0 && !hasLine(a.body, words...) {
		o.t.Errorf("%s %s %.200s: want %d %q, got %d %s", method, path, body, status, words, a.status, a.body)
	}
	return a
}

func apiRead[T any](o apiCaller, path string) (value T) {
	o.t.Helper()
	must(o.t, json.Unmarshal([]byte(o.want(200, "GET", path, "").body), &value))
	return value
}

// apiList follows the cursors. The path must have a query.
func apiList[T any](o apiCaller, path string) (all []T) {
	o.t.Helper()
	for cursor := ""; ; {
		page := apiRead[api.Page[T]](o, path+"&cursor="+cursor)
		if all, cursor = append(all, page.Items...), page.NextCursor; cursor == "" {
			return all
		}
	}
}

func (o apiCaller) newToken(name, role string) string {
	o.t.Helper()
	var token api.Token
	must(o.t, json.Unmarshal([]byte(o.want(201, "POST", "/tokens", `{"name": "`+name+`", "role": "`+role+`"}`).body), &token))
	return token.Secret
}

// events collects a stream. The channel closes when the server ends it.
func (o apiCaller) events() (*syncBuffer, <-chan error) {
	o.t.Helper()
	response, err := o.open("GET", "/events", "")
	must(o.t, err)
	o.t.Cleanup(func() { response.Body.Close() })
	text, ended := new(syncBuffer), make(chan error, 1)
	go func() {
		_, err := io.Copy(text, response.Body)
		ended <- err
	}()
	return text, ended
}
