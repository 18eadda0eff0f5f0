package api

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// send takes a route such as "POST /import".
func send(h *Handler, route string, body io.Reader) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	r := httptest.NewRequest(method, apitypes.Prefix+path, body)
	r.Header.Set("Authorization", "Bearer token")
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func listOf(key, item string, count int) string {
	return fmt.Sprintf(`{%q: [%s%s]}`, key, strings.Repeat(item+",", count-1), item)
}

func ordinarySites(count int) string {
	var sites []string
	for i := range count {
		const format = `{"name": "n%d", "keys": [{"secret": "k\"],%[1]d"}], "prefixes": [{"eid": "2001:db8:%x:%x::/64"}]}`
		sites = append(sites, fmt.Sprintf(format, i, i>>16, i&0xffff))
	}
	return ` {"Sites": [` + strings.Join(sites, ",\n") + `], "mappings": null, "subscribers": [ ]} `
}

func TestEveryRouteWithABodyHasTheLimits(t *testing.T) {
	h := handlerWith(t, 0)
	var paths struct {
		Paths map[string]map[string]struct{ RequestBody json.RawMessage }
	}
	check(t, json.Unmarshal([]byte(read(t, h, "/openapi.json")), &paths))
	routes := 0
	for path, methods := range paths.Paths {
		for method, op := range methods {
			if op.RequestBody == nil {
				continue
			}
			routes++
			route := strings.ToUpper(method) + " " + strings.TrimPrefix(path, apitypes.Prefix)
			for want, body := range map[string]io.Reader{
				"limit of 32 levels": strings.NewReader(strings.Repeat("[", 33)),
				"limit of 100 keys":  strings.NewReader("{" + strings.Repeat(`"a": 1,`, 100) + `"a": 1}`),
				"too large limit=":   io.LimitReader(spaces{}, apitypes.MaxImportSize),
			} {
				w := send(h, route, body)
				if w.Code != http.StatusRequestEntityTooLarge || !strings.Contains(w.Body.String(), want) {
					t.Errorf("%s: %d %s, want %q", route, w.Code, w.Body, want)
				}
			}
		}
	}
	if routes < 6 {
		t.Errorf("only %d routes take a body", routes)
	}
}

type spaces struct{}

func (spaces) Read(b []byte) (int, error) { return copy(b, strings.Repeat(" ", 4096)), nil }

func TestLargeFaultyBodiesGetAShortAnswer(t *testing.T) {
	h := handlerWith(t, 0)
	const site, imports = "PUT /sites/x", "POST /import"
	for _, c := range []struct {
		route, body    string
		status, errors int
		words          string
	}{
		{imports, listOf("sites", "{}", maxListItems+1), 413, 0, "limit of 1000000 items"},
		{imports, listOf("sites", "[1,1,1,1,1,1,1,1]", maxListItems), 413, 0, "limit of 8000000 values"},
		{imports, listOf("sites", "1", 100_000), 422, 20, `"body.sites[19]"`},
		{imports, listOf("sites", "{}", 100_000), 422, 20, "an empty item"},
		{imports, listOf("sites", `{"name": "a"}`, 10_000), 422, 20, "expected 1 to 8 keys"},
		{imports, listOf("sites", listOf("prefixes", `{"eid": 1}`, 1000), 3), 422, 20, "body.sites[0].prefixes[19].eid"},
		{imports, listOf("sites", `{"max_prefixes": 1.5}`, 1), 422, 1, "body.sites[0]"},
		{imports, listOf("sights", "1", 100_000), 422, 1, "unexpected property"},
		{imports, `{"` + strings.Repeat("k", 100_000) + `": 1}`, 422, 1, "unexpected property"},
		{imports, "[" + strings.Repeat("1,", 9000) + "1]", 422, 1, "expected object"},
		{imports, ordinarySites(100) + "x", 400, 1, "invalid character"},
		{imports, "", 400, 0, "body is required"},
		{site, listOf("prefixes", "1", 100_000), 422, 20, "body.prefixes[19]"},
		{site, listOf("description", "1", 100_000), 422, 1, "expected string"},
		{site, listOf("allowed_rlocs", `"x"`, 100_000), 422, 20, "body.allowed_rlocs[19]"},
	} {
		w := send(h, c.route, strings.NewReader(c.body))
		var answer apitypes.Error
		check(t, json.Unmarshal(w.Body.Bytes(), &answer))
		short := w.Body.Len() < 8<<10 && len(answer.Errors) == c.errors
		if w.Code != c.status || !short || !strings.Contains(w.Body.String(), c.words) {
			t.Errorf("%s %.40s: %d %.400s, want %d and %q", c.route, c.body, w.Code, w.Body, c.status, c.words)
		}
	}
}

func TestLargeImportsTakeTurns(t *testing.T) {
	h := handlerWith(t, 0)
	synctest.Test(t, func(t *testing.T) {
		gate := newBodyGate(nil)
		gate.imports <- struct{}{}
		op := h.huma.OpenAPI().Paths["/import"].Post
		r := httptest.NewRequest(http.MethodPost, "/", spaces{})
		start := time.Now()
		refusal := gate.pass(httptest.NewRecorder(), r, op, nil)
		if refusal.Status != http.StatusTooManyRequests || time.Since(start) != turnTimeout {
			t.Errorf("got %v after %v", refusal, time.Since(start))
		}
	})
	for _, want := range []string{`"created":1000`, `"unchanged":1000`} {
		w := send(h, "POST /import", io.MultiReader(strings.NewReader(ordinarySites(1000)))) // of unknown length
		if !strings.Contains(w.Body.String(), want) {
			t.Errorf("%d %s, want %s", w.Code, w.Body, want)
		}
	}
}

func BenchmarkImport(b *testing.B) {
	for name, body := range map[string]string{
		"100000 sites":      ordinarySites(100_000),
		"a million numbers": listOf("sites", "1", maxListItems),
		"a million names":   listOf("sites", `{"name": "a"}`, maxListItems),
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.ReportMetric(float64(len(body)), "body-bytes")
			for range b.N {
				send(handlerWith(b, 0), "POST /import", strings.NewReader(body))
			}
		})
	}
}
