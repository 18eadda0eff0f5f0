package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/object"
)

const (
	// RootName is the name under which the token in the data folder appears.
	RootName = datadir.TokenFile
	// MaxTokens bounds the search that every request makes.
	MaxTokens = 1000

	minRootTokenLen = 16
	maxRootTokenLen = 1024
)

// Tokens yields the tokens that are stored at the time of the call, by name.
type Tokens = iter.Seq2[string, object.Token]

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

func (g *Guard) findToken(hash string) (name string, _ object.Token, found bool) {
	root := g.rootHash.Load()
	if root != nil && *root == hash {
		return RootName, object.Token{Role: apitypes.RoleAdmin}, true
	}
	for name, token := range g.stored {
		if token.Hash == hash {
			return name, token, true
		}
	}
	return "", object.Token{}, false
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
