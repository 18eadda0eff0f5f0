package access

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/object"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// directory has tokens by name, and the customers "acme" and "suspended".
type directory map[string]object.Token

func (d directory) TokenWithHash(hash string) (string, object.Token, bool) {
	for name, token := range d {
		if token.StoredHash() == hash {
			return name, token, true
		}
	}
	return "", object.Token{}, false
}

func (directory) HasCustomer(name string) bool   { return name == "acme" || name == "suspended" }
func (directory) Suspended(customer string) bool { return customer == "suspended" }

// newGuard accepts the admin token "root" and the read-only token "viewer".
func newGuard() (*Guard, directory) {
	stored := directory{"viewer": {Role: apitypes.RoleReadOnly, Hash: Hash("viewer")}}
	g := New(func() Directory { return stored }, NewUses())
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

func TestOnlyAKnownTokenIsLetIn(t *testing.T) {
	g, _ := newGuard()
	for token, want := range map[string]int{"": 401, "unknown": 401, "viewer": 200, "root": 200} {
		got := status(g, request("GET", "/sites", "Authorization", "Bearer "+token), start)
		if got != want {
			t.Errorf("%q: got %d, want %d", token, got, want)
		}
	}
}

func TestRights(t *testing.T) {
	for session, want := range map[struct{ Role, Customer string }][]Right{
		{Role: "admin"}:                       {ReadOwn, Read, WriteOwn, Write, Administer},
		{Role: "operator"}:                    {ReadOwn, Read, WriteOwn, Write},
		{Role: "read-only"}:                   {ReadOwn, Read},
		{Role: "operator", Customer: "acme"}:  {ReadOwn, WriteOwn},
		{Role: "read-only", Customer: "acme"}: {ReadOwn},
	} {
		caller := Caller{Session: apitypes.Session{Role: session.Role, Customer: session.Customer}}
		all := []Right{"", "unknown", ReadOwn, Read, WriteOwn, Write, Administer}
		got := slices.DeleteFunc(all, func(right Right) bool { return caller.Require(right) != nil })
		if !slices.Equal(got, want) {
			t.Errorf("%+v has %v, want %v", session, got, want)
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
