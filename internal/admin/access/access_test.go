package access

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/object"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// newGuard accepts the admin token "root" and the read-only token "viewer".
func newGuard() (*Guard, map[string]object.Token) {
	stored := map[string]object.Token{"viewer": {Role: apitypes.RoleReadOnly, Hash: Hash("viewer")}}
	g := New(maps.All(stored))
	g.SetRootToken("root")
	return g, stored
}

func request(method, route string, headers ...string) *http.Request {
	r := httptest.NewRequest(method, apitypes.Prefix+route, nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	return r
}

func status(g *Guard, r *http.Request, now time.Time) int {
	if _, refusal := g.Authorise(r, now); refusal != nil {
		return refusal.Status
	}
	return http.StatusOK
}

func signIn(t *testing.T, g *Guard, token string, now time.Time) (cookie, csrfToken string) {
	t.Helper()
	caller, refusal := g.Authorise(request("POST", "/session", "Authorization", "Bearer "+token), now)
	if refusal != nil {
		t.Fatal(refusal)
	}
	set, session, err := g.SignIn(caller, now)
	if err != nil {
		t.Fatal(err)
	}
	return set.Name + "=" + set.Value, session.CSRFToken
}

func TestRights(t *testing.T) {
	g, _ := newGuard()
	for _, c := range []struct {
		token, method, route string
		want                 int
	}{
		{"", "GET", "/sites", 401},
		{"unknown", "GET", "/sites", 401},
		{"viewer", "GET", "/sites", 200},
		{"viewer", "DELETE", "/session", 200},
		{"viewer", "PUT", "/sites/a", 403},
		{"viewer", "GET", "/tokens", 403},
		{"viewer", "GET", "/backup", 403},
		{"root", "PUT", "/sites/a", 200},
		{"root", "GET", "/backup", 200},
	} {
		got := status(g, request(c.method, c.route, "Authorization", "Bearer "+c.token), start)
		if got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestWriteWithACookieNeedsTheCSRFToken(t *testing.T) {
	g, _ := newGuard()
	cookie, csrfToken := signIn(t, g, "root", start)
	for sent, want := range map[string]int{"": 403, "wrong": 403, csrfToken: 200} {
		got := status(g, request("PUT", "/sites/a", "Cookie", cookie, "X-CSRF-Token", sent), start)
		if got != want {
			t.Errorf("with %q: got %d, want %d", sent, got, want)
		}
	}
}

func TestSessionEnds(t *testing.T) {
	g, stored := newGuard()
	want := func(when, cookie string, now time.Time, want int) {
		t.Helper()
		if got := status(g, request("GET", "/sites", "Cookie", cookie), now); got != want {
			t.Errorf("%s: got %d, want %d", when, got, want)
		}
	}
	viewer, _ := signIn(t, g, "viewer", start)
	want("before it expires", viewer, start.Add(sessionLife-1), 200)
	want("once it has expired", viewer, start.Add(sessionLife), 401)

	oldest, _ := signIn(t, g, "root", start)
	for range maxSessionsPerToken {
		signIn(t, g, "root", start.Add(time.Second))
	}
	want("the oldest of too many", oldest, start, 401)
	want("that of another token", viewer, start, 200)

	delete(stored, "viewer")
	want("after its token is revoked", viewer, start, 401)
}
