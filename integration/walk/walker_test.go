package walk_test

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
)

// route is an operation of the OpenAPI document.
type route struct {
	ID         string `json:"operationId"`
	Right      string `json:"x-lispms-right"`
	Parameters []parameter
	method     string
}

type parameter struct {
	Name, In string
	Schema   struct {
		// Type is a string, or a list of them.
		Type json.RawMessage
		Enum []string
	}
}

func (r route) takes(name string) bool {
	return slices.ContainsFunc(r.Parameters, func(p parameter) bool { return p.Name == name })
}

func (s *scene) routes() (routes []route) {
	document := apitest.Read[struct{ Paths map[string]map[string]route }](s.Root(), "/openapi.json")
	for _, methods := range document.Paths {
		for method, r := range methods {
			r.method = strings.ToUpper(method)
			routes = append(routes, r)
		}
	}
	slices.SortFunc(routes, func(a, b route) int { return strings.Compare(a.ID, b.ID) })
	return routes
}

// holder is someone with a token. One without rights has none that is valid.
type holder struct {
	name, token string
	rights      []string
	ofAcme      bool
}

var allRights = []string{"read-own", "read", "write-own", "write", "administer"}

// walker collects what is wrong with the routes.
type walker struct {
	*scene
	faults []string
}

func (w *walker) fault(r route, format string, args ...any) {
	w.faults = append(w.faults, r.ID+": "+fmt.Sprintf(format, args...))
}

func (w *walker) walk(r route, holders ...holder) {
	s, known := samples[r.ID]
	reads := r.method == http.MethodGet || s.path == "/session"
	switch {
	case !slices.Contains(allRights, r.Right):
		w.fault(r, "it declares no right")
	case !known:
		w.fault(r, "add a line for it to samples in integration/walk/routes_test.go")
	case slices.Contains(administrative, r.ID) && r.Right != "administer", !reads && strings.HasPrefix(r.Right, "read"):
		w.fault(r, "the right %s is too little", r.Right)
	default:
		for _, h := range holders {
			w.demandRight(r, s, h)
			if h.ofAcme {
				w.search(r, s, h)
			}
		}
	}
}

func (w *walker) demandRight(r route, s sample, h holder) {
	if r.takes("dry_run") {
		s = s.with("dry_run", "true")
	}
	got := w.send(r, s, h, acme, "")
	var ok bool
	switch {
	case h.rights == nil:
		ok = got.status == http.StatusUnauthorized
	case !slices.Contains(h.rights, r.Right):
		ok = got.status == http.StatusForbidden
	default:
		ok = got.status < 300 || got.status == http.StatusConflict
	}
	if !ok {
		w.fault(r, "it needs %s, and %s got %d %s", r.Right, h.name, got.status, got.body)
	}
}

// search tries a route in all its variants, about acme, about globex, and about a customer that does not exist.
func (w *walker) search(r route, s sample, h holder) {
	variants := []sample{s}
	conditions := []string{""}
	if slices.Contains(h.rights, r.Right) {
		variants = append(variants, s.variants(r)...)
	}
	if r.takes("If-Match") {
		conditions = append(conditions, "If-Match", "If-None-Match")
	}
	for _, variant := range variants {
		for _, condition := range conditions {
			w.compare(r, variant, h, condition)
		}
	}
}

func (w *walker) compare(r route, s sample, h holder, condition string) {
	own := w.send(r, s, h, acme, condition)
	for _, mark := range w.marks(globex) {
		if strings.Contains(own.all, mark) {
			w.fault(r, "%s shows %q to %s: %s", w.fill(acme, s.path), mark, h.name, around(own.all, mark))
		}
	}
	if w.fill(acme, s.path+s.body) == w.fill(globex, s.path+s.body) {
		return
	}
	other := w.send(r, s, h, globex, condition)
	absent := w.send(r, s, h, initech, condition)
	// An answer may repeat what it was asked.
	asIfAbsent := other.body
	for i, mark := range w.marks(globex) {
		counterpart := w.marks(initech)[i]
		asIfAbsent = strings.ReplaceAll(asIfAbsent, mark, counterpart)
		if strings.Count(other.all, mark) > strings.Count(absent.all, counterpart) {
			w.fault(r, "%s shows %q to %s: %s", w.fill(globex, s.path), mark, h.name, around(other.all, mark))
		}
	}
	if other.status != absent.status || other.total != absent.total || other.status >= 400 && asIfAbsent != absent.body {
		w.fault(r, "%s %s tells %s that globex exists: %d %.300s, but otherwise %d %.300s",
			w.fill(globex, s.path), condition, h.name, other.status, other.body, absent.status, absent.body)
	}
}

func around(text, mark string) string {
	at := strings.Index(text, mark)
	return text[max(0, at-150):min(len(text), at+100)]
}

func (s sample) with(name, value string) sample {
	path, query, _ := strings.Cut(s.path, "?")
	values := check.Must(url.ParseQuery(query))
	values.Set(name, value)
	s.path = path + "?" + check.Must(url.QueryUnescape(values.Encode())) // keeps the placeholders' braces
	return s
}

// variants sets each query parameter to each value that might find something.
func (s sample) variants(r route) (variants []sample) {
	for _, p := range r.Parameters {
		var values []string
		switch {
		case p.In != "query", p.Name == "cursor":
		case p.Schema.Enum != nil:
			values = p.Schema.Enum
		case string(p.Schema.Type) == `"boolean"`:
			values = []string{"true"}
		case string(p.Schema.Type) == `"integer"`:
			values = []string{"1"}
		default:
			values = []string{"{customer}", "{site}", "{subscriber}", "{prefix}", "{rloc}", "10.0.0.0/8", "10.1.0.0/16"}
		}
		for _, value := range values {
			variants = append(variants, s.with(p.Name, value))
		}
	}
	return variants
}

type answer struct {
	status, total int
	body          string
	// all has the headers, bodies and decoded cursors of the first pages.
	all string
}

const maxPages = 10

// send makes a request about a party, with "*" in the header that condition names, and follows the cursors.
func (w *walker) send(r route, s sample, h holder, about party, condition string) (first answer) {
	for page := range maxPages {
		status, header, body := w.sendOnce(r, s, h, about, condition)
		var list struct {
			Cursor string `json:"next_cursor"`
			Total  int
		}
		_ = json.Unmarshal([]byte(body), &list) // not every answer is a list
		if page == 0 {
			first = answer{status: status, total: list.Total, body: body}
		}
		position, _ := base64.RawURLEncoding.DecodeString(list.Cursor)
		first.all += fmt.Sprintln(header, body, string(position))
		if list.Cursor == "" {
			break
		}
		s = s.with("cursor", list.Cursor)
	}
	return first
}

func (w *walker) sendOnce(r route, s sample, h holder, about party, condition string) (int, http.Header, string) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*check.Patience)
	defer cancel()
	address := w.Caller().Base + w.fill(about, s.path)
	request := check.Must(http.NewRequestWithContext(ctx, r.method, address, strings.NewReader(w.fill(about, s.body))))
	request.Header.Set("Last-Event-ID", "0")
	if h.token != "" {
		request.Header.Set("Authorization", "Bearer "+h.token)
	}
	if condition != "" {
		request.Header.Set(condition, "*")
	}
	response, err := http.DefaultClient.Do(request)
	check.NoError(w.T, err)
	defer response.Body.Close()
	if response.Header.Get("Content-Type") == "text/event-stream" {
		return response.StatusCode, response.Header, backlog(response.Body)
	}
	return response.StatusCode, response.Header, string(check.Must(io.ReadAll(response.Body)))
}

// backlog returns what a stream sends before its first comment, which says that it is alive.
func backlog(stream io.Reader) string {
	var text strings.Builder
	lines := bufio.NewScanner(stream)
	for lines.Scan() && !strings.HasPrefix(lines.Text(), ":") {
		text.WriteString(lines.Text() + "\n")
	}
	return text.String()
}
