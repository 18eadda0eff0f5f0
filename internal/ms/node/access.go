package node

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/files"
)

// The files in the data folder by which commands on this host find the API.
const (
	TokenFile = "admin.token"
	URLFile   = "admin.url"
)

const (
	minTokenLen = 16
	maxTokenLen = 1024
)

// rootToken reads the token file, and makes it if there is none.
func (n *Node) rootToken() (string, error) {
	path := filepath.Join(n.dataDir, TokenFile)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		token := api.NewSecret()
		return token, files.Replace(path, files.Text(token+"\n"))
	}
	if err == nil && info.Mode().Perm()&0o007 != 0 {
		n.log.Warn("everyone on this host may read the admin token", "file", path)
	}
	text, err := files.Read(path, maxTokenLen)
	if text = bytes.TrimSpace(text); err == nil && (len(text) < minTokenLen || len(bytes.Fields(text)) > 1) {
		err = fmt.Errorf("expected one word of at least %d characters; delete the file to get a new token", minTokenLen)
	}
	if err != nil {
		return "", fmt.Errorf("reading %s: %w", path, err)
	}
	return string(text), nil
}

