// Package access decides who may call the admin API, and what they may do.
//
//	bearer token ─────────────────┐
//	                              ├─▶ token hash ─▶ name and role ─▶ allowed?
//	cookie ─▶ session (in memory) ┘
//
// The hash is looked up for every request, so a token that is revoked or expires takes its sessions with it.
package access

import (
	"crypto/subtle"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// Guard checks the requests of one server.
type Guard struct {
	directory func() Directory
	uses      *Uses
	rootHash  atomic.Pointer[string]
	sessions  sessions
}

// New returns a Guard that accepts the stored tokens. SetRootToken adds one more.
func New(directory func() Directory, uses *Uses) *Guard {
	return &Guard{directory: directory, uses: uses, sessions: newSessions()}
}

// Caller is who made a request.
type Caller struct {
	apitypes.Session
	// Source is the IP address that the request came from.
	Source string

	tokenHash string
	cookie    string // "" with a bearer token
	overTLS   bool
}

// Authorise returns who made a request, or why it is refused. It does not read the body.
func (g *Guard) Authorise(r *http.Request, now time.Time) (*Caller, *apitypes.Error) {
	c, refusal := g.authenticate(r, now)
	if refusal != nil {
		return nil, refusal
	}
	if c.cookie != "" && !onlyReads(r) && !c.sentCSRFToken(r) {
		return nil, apitypes.NewError(http.StatusForbidden, "expected the session's csrf_token in the header X-CSRF-Token")
	}
	return c, nil
}

func (g *Guard) authenticate(r *http.Request, now time.Time) (*Caller, *apitypes.Error) {
	c := &Caller{overTLS: r.TLS != nil}
	c.Source, _, _ = net.SplitHostPort(r.RemoteAddr)
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(scheme, "Bearer") {
		c.tokenHash = Hash(strings.TrimSpace(token))
	} else {
		cookie, s, found := g.sessions.ofRequest(r, now)
		if !found {
			return nil, apitypes.NewError(http.StatusUnauthorized,
				`expected the header "Authorization: Bearer TOKEN"; the first token is in admin.token in the data folder`)
		}
		c.cookie = cookie
		c.tokenHash = s.tokenHash
		c.CSRFToken = s.csrfToken
	}
	return c, g.identify(c, now)
}

// StillAllowed reports whether the caller's token and session are still valid.
// A request that lasts, such as an event stream, asks again and again.
func (g *Guard) StillAllowed(c *Caller, now time.Time) bool {
	refusal := g.identify(&Caller{tokenHash: c.tokenHash}, now)
	_, live := g.sessions.find(c.cookie, now)
	return refusal == nil && (c.cookie == "" || live)
}

func (c *Caller) sentCSRFToken(r *http.Request) bool {
	return subtle.ConstantTimeCompare([]byte(r.Header.Get("X-CSRF-Token")), []byte(c.CSRFToken)) == 1
}

func onlyReads(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}
