package access

import (
	"crypto/rand"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

const (
	sessionCookie = "lispms_session"
	sessionLife   = 12 * time.Hour
	// maxSessionsPerToken is a limit for each token, so that one token's sessions cannot push out another's.
	maxSessionsPerToken = 64
	sweepInterval       = time.Minute
)

// sessions spare a browser from keeping the token. They end with the process.
type sessions struct {
	mu       sync.Mutex
	byCookie map[string]session
	// byToken has the cookies of each token's hash, oldest first. Some may have ended.
	byToken map[string][]string
	swept   time.Time
}

func newSessions() sessions {
	return sessions{byCookie: map[string]session{}, byToken: map[string][]string{}}
}

type session struct {
	tokenHash string
	csrfToken string
	expires   time.Time
}

// SignIn starts a session for a caller that sent a token.
func (g *Guard) SignIn(c *Caller, now time.Time) (http.Cookie, apitypes.Session, error) {
	if err := c.MaySignIn(); err != nil {
		return http.Cookie{}, apitypes.Session{}, err
	}
	cookie := rand.Text()
	started := c.Session
	started.CSRFToken = rand.Text()
	g.sessions.add(cookie, session{tokenHash: c.tokenHash, csrfToken: started.CSRFToken, expires: now.Add(sessionLife)}, now)
	return c.newCookie(cookie, int(sessionLife/time.Second)), started, nil
}

// MaySignIn returns why SignIn would refuse the caller, or nil.
func (c *Caller) MaySignIn() error {
	if c.cookie != "" {
		return apitypes.NewError(http.StatusUnauthorized, "a session is started with a token, not with another session")
	}
	return nil
}

// SignOut ends the caller's session, and returns what deletes the browser's cookie.
func (g *Guard) SignOut(c *Caller) http.Cookie {
	g.sessions.mu.Lock()
	defer g.sessions.mu.Unlock()
	delete(g.sessions.byCookie, c.cookie)
	return c.newCookie("", -1)
}

func (c *Caller) newCookie(value string, maxAge int) http.Cookie {
	return http.Cookie{
		Name:     sessionCookie,
		Value:    value,
		Path:     apitypes.Prefix,
		MaxAge:   maxAge,
		HttpOnly: true,
		Secure:   c.overTLS,
		SameSite: http.SameSiteStrictMode,
	}
}

// ofRequest tries every cookie of our name: a browser also sends those of servers on other ports of this host.
func (s *sessions) ofRequest(r *http.Request, now time.Time) (cookie string, _ session, found bool) {
	for _, sent := range r.CookiesNamed(sessionCookie) {
		candidate, live := s.find(sent.Value, now)
		if live {
			return sent.Value, candidate, true
		}
	}
	return "", session{}, false
}

func (s *sessions) find(cookie string, now time.Time) (found session, live bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found = s.byCookie[cookie]
	return found, now.Before(found.expires)
}

// add also removes the token's oldest session if it is at its limit.
func (s *sessions) add(cookie string, added session, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.swept) >= sweepInterval {
		s.sweep(now)
	}
	cookies := slices.DeleteFunc(s.byToken[added.tokenHash], s.ended)
	if len(cookies) >= maxSessionsPerToken {
		delete(s.byCookie, cookies[0])
		cookies = cookies[1:]
	}
	s.byToken[added.tokenHash] = append(cookies, cookie)
	s.byCookie[cookie] = added
}

func (s *sessions) ended(cookie string) bool {
	_, found := s.byCookie[cookie]
	return !found
}

// sweep removes the sessions that have expired.
func (s *sessions) sweep(now time.Time) {
	s.swept = now
	maps.DeleteFunc(s.byCookie, func(_ string, other session) bool { return !now.Before(other.expires) })
	maps.DeleteFunc(s.byToken, func(_ string, cookies []string) bool {
		return !slices.ContainsFunc(cookies, func(cookie string) bool { return !s.ended(cookie) })
	})
}
