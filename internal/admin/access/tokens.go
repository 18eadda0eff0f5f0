package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/object"
)

const (
	// RootName is the name under which the token in the data folder appears.
	RootName = datadir.TokenFile
	// MaxTokens bounds the memory of tokens and their sessions.
	MaxTokens = 200_000

	minRootTokenLen = 16
	maxRootTokenLen = 1024
)

// Directory is one version of the stored tokens and their customers.
type Directory interface {
	TokenWithHash(hash string) (name string, _ object.Token, found bool)
	HasCustomer(name string) bool
	Suspended(customer string) bool
}

// NewSecret returns a token with 130 random bits, which is why a plain hash can store it.
func NewSecret() string { return "lispms_" + rand.Text() }

// Hash returns the form in which a token is stored.
func Hash(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// SetRootToken replaces the admin token that is not stored in the database.
func (g *Guard) SetRootToken(token string) {
	g.rootHash.Store(new(Hash(token)))
}

// identify fills in whose the caller's token is, or returns why it is refused.
func (g *Guard) identify(c *Caller, now time.Time) *apitypes.Error {
	root := g.rootHash.Load()
	if root != nil && *root == c.tokenHash {
		c.Name = RootName
		c.Role = apitypes.RoleAdmin
		return nil
	}
	stored := g.directory()
	name, token, known := stored.TokenWithHash(c.tokenHash)
	switch {
	case !known:
		return apitypes.NewError(http.StatusUnauthorized, "the token is not known, or has been revoked")
	case token.Expired(now):
		return apitypes.NewError(http.StatusUnauthorized, "the token expired at "+token.Expires.Format(time.RFC3339))
	case token.Customer != "" && !stored.HasCustomer(token.Customer):
		return apitypes.NewError(http.StatusUnauthorized, "the token's customer does not exist on this server")
	}
	c.Name = name
	c.Role = token.Role
	c.Customer = token.Customer
	c.Expires = token.Expires
	c.Suspended = stored.Suspended(token.Customer)
	g.uses.note(c.tokenHash, now)
	return nil
}

// LoadRootToken reads the token file of a data folder, and makes it if there is none.
func LoadRootToken(dataDir string, log *slog.Logger) (string, error) {
	path := filepath.Join(dataDir, datadir.TokenFile)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		token := NewSecret()
		return token, files.Replace(path, files.Text(token+"\n"))
	}
	if err == nil && info.Mode().Perm()&0o007 != 0 {
		log.Warn("everyone on this host may read the admin token", "file", path)
	}
	text, err := files.Read(path, maxRootTokenLen)
	if err != nil {
		return "", fmt.Errorf("reading %s: %w", path, err)
	}
	words := strings.Fields(string(text))
	if len(words) != 1 || len(words[0]) < minRootTokenLen {
		return "", fmt.Errorf("reading %s: expected one word of at least %d characters; delete the file to get a new token",
			path, minRootTokenLen)
	}
	return words[0], nil
}
