package api

import (
	"context"
	"crypto/rand"
	"net/http"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
)

const (
	sessionCookie = "lispms_session"
	sessionLife   = 12 * time.Hour
	// maxSessionsPerToken keeps one token from signing out the others.
	maxSessionsPerToken = 64
)

// sessions lets a browser do without the token. They end with the process.
type sessions struct {
	mu       sync.Mutex
	byCookie map[string]session
}

type session struct {
	tokenHash, csrfToken string
	expires              time.Time
}

// resume fills in a caller from its cookie. Servers on other ports of a host
// share the cookie's name, so it may come more than once.
func (s *sessions) resume(r *http.Request, c *caller, now time.Time) bool {
	for _, cookie := range r.CookiesNamed(sessionCookie) {
		if found, live := s.find(cookie.Value, now); live {
			c.cookie, c.tokenHash, c.CSRFToken = cookie.Value, found.tokenHash, found.csrfToken
			return true
		}
	}
	return false
}

func (s *sessions) find(cookie string, now time.Time) (found session, live bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found = s.byCookie[cookie]
	return found, now.Before(found.expires)
}

func (s *sessions) start(tokenHash string, now time.Time) (cookie, csrfToken string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	count, oldest := 0, ""
	for cookie, other := range s.byCookie {
		if !now.Before(other.expires) {
			delete(s.byCookie, cookie)
		} else if other.tokenHash == tokenHash {
			if count++; oldest == "" || other.expires.Before(s.byCookie[oldest].expires) {
				oldest = cookie
			}
		}
	}
	if count >= maxSessionsPerToken {
		delete(s.byCookie, oldest)
	}
	cookie, csrfToken = rand.Text(), rand.Text()
	s.byCookie[cookie] = session{tokenHash, csrfToken, now.Add(sessionLife)}
	return cookie, csrfToken
}

func (s *sessions) end(cookie string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byCookie, cookie)
}

// stillAllowed is for requests that last.
func (h *Handler) stillAllowed(c *caller) bool {
	_, _, known := h.holder(c.tokenHash)
	_, live := h.sessions.find(c.cookie, h.Now())
	return known && (c.cookie == "" || live)
}

func cookieFor(c *caller, value string, maxAge int) http.Cookie {
	return http.Cookie{Name: sessionCookie, Value: value, Path: Prefix, MaxAge: maxAge, HttpOnly: true, Secure: c.secure, SameSite: http.SameSiteStrictMode}
}

func (h *Handler) routeSessions() {
	h.sessions.byCookie = map[string]session{}
	type started struct {
		Cookie http.Cookie `header:"Set-Cookie"`
		Body   Session
	}
	type ended struct {
		Cookie http.Cookie `header:"Set-Cookie"`
	}
	huma.Register(h.huma, operation(http.MethodGet, "/session", "get-session", "Who is asking"), func(ctx context.Context, _ *struct{}) (*body[Session], error) {
		return &body[Session]{callerOf(ctx).Session}, nil
	})
	huma.Register(h.huma, operation(http.MethodPost, "/session", "sign-in", "Trade a token for a cookie"), func(ctx context.Context, _ *struct{}) (*started, error) {
		c := callerOf(ctx)
		if c.cookie != "" {
			return nil, fail(http.StatusUnauthorized, "a session is started with a token, not with another session")
		}
		cookie, csrfToken := h.sessions.start(c.tokenHash, h.Now())
		return &started{cookieFor(c, cookie, int(sessionLife/time.Second)), Session{c.Name, c.Role, csrfToken}}, nil
	})
	huma.Register(h.huma, operation(http.MethodDelete, "/session", "sign-out", "End the cookie's session"), func(ctx context.Context, _ *struct{}) (*ended, error) {
		h.sessions.end(callerOf(ctx).cookie)
		return &ended{cookieFor(callerOf(ctx), "", -1)}, nil
	})
}
