package node

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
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
		return token, replaceFile(path, token+"\n")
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

// replaceFile writes a file of mode 0600 that is never seen half written.
func replaceFile(path, content string) error {
	draft, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.WriteString(content)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), path)
}

// loadCertificate returns nil if TLS is off.
func loadCertificate(cfg config.Admin) (*tls.Certificate, error) {
	if cfg.TLSCert == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(cfg.TLSCert, cfg.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("loading admin.tls_cert and admin.tls_key: %w", err)
	}
	return &certificate, nil
}

// AdminURL returns the address of the console and the API, as this host reaches them.
func (n *Node) AdminURL() string {
	host, port, _ := net.SplitHostPort(n.admin.addr)
	if addr, err := netip.ParseAddr(host); err == nil && addr.IsUnspecified() {
		host = "127.0.0.1"
	}
	if n.admin.certificate.Load() != nil {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}
