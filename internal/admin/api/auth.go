package api

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net"
	"net/http"
	"path"
	"strings"

	"github.com/lispms/lispms/internal/ms/catalog"
)

// The roles of tokens.
const (
	RoleAdmin    = "admin"
	RoleReadOnly = "read-only"
)

// rootName is the name of the token in the data folder.
const rootName = "admin.token"

// NewSecret returns a token with 130 random bits, which is why a plain hash can store it.
func NewSecret() string { return "lispms_" + rand.Text() }

func hashOf(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// SetRootToken replaces the admin token that is not stored in the database.
func (h *Handler) SetRootToken(token string) {
	hash := hashOf(token)
	h.rootHash.Store(&hash)
}

// caller is who made a request.
type caller struct {
	Session
	tokenHash string
	cookie    string // "" with a bearer token
	source    string
	secure    bool
}

type callerKey struct{}

func callerOf(ctx context.Context) *caller { return ctx.Value(callerKey{}).(*caller) }

func (c *caller) actor() catalog.Actor { return catalog.Actor{Name: c.Name, Source: c.source} }

// holder finds whose token has a hash. It is asked for every request, so a revocation holds at once.
func (h *Handler) holder(hash string) (name, role string, found bool) {
	if root := h.rootHash.Load(); root != nil && *root == hash {
		return rootName, RoleAdmin, true
	}
	for name, token := range h.Catalog.Contents().Tokens.From("") {
		if token.Doc.Hash == hash {
			return name, token.Doc.Role, true
		}
	}
	return "", "", false
}

func (h *Handler) authorise(r *http.Request) (*http.Request, *Error) {
	c := &caller{secure: r.TLS != nil}
	c.source, _, _ = net.SplitHostPort(r.RemoteAddr)
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		c.tokenHash = hashOf(strings.TrimSpace(token))
	} else if !h.sessions.resume(r, c, h.Now()) {
		return r, fail(http.StatusUnauthorized, "expected the header \"Authorization: Bearer TOKEN\"; the first token is in admin.token in the data folder")
	}
	var known bool
	if c.Name, c.Role, known = h.holder(c.tokenHash); !known {
		return r, fail(http.StatusUnauthorized, "the token is not known, or has been revoked")
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch route := strings.TrimPrefix(path.Clean(r.URL.Path), Prefix); {
	case !reads && c.cookie != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("X-CSRF-Token")), []byte(c.CSRFToken)) != 1:
		return r, fail(http.StatusForbidden, "expected the session's csrf_token in the header X-CSRF-Token")
	case c.Role != RoleAdmin && r.URL.EscapedPath() != Prefix+"/session" && (!reads || strings.HasPrefix(route, "/tokens") || route == "/backup"):
		return r, fail(http.StatusForbidden, "the token is read-only")
	}
	return r.WithContext(context.WithValue(r.Context(), callerKey{}, c)), nil
}
