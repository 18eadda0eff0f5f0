package client

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/node"
)

// The environment's names for the server and the token.
const (
	ServerVariable = "LISPMS_SERVER"
	TokenVariable  = "LISPMS_TOKEN"
)

const (
	systemDataDir = "/var/lib/lispms"
	adminPort     = "8342"
	maxLine       = 4096
)

// Options are what the user said. All but Getenv and Timeout may be empty.
type Options struct {
	Server, TokenFile, DataDir, ConfigFile, CAFile string
	Getenv                                         func(string) string
	Timeout                                        time.Duration
}

// Access is a server, and the token that may be sent to it.
type Access struct {
	URL, Token string
	// TokenSource is the file or variable that the token came from.
	TokenSource string
}

// Find takes the server and the token from the flags, else from the
// environment, else from a data folder. Naming a folder overrides the environment.
func Find(opts Options) (access Access, err error) {
	dirs, named, err := opts.dataDirs()
	if err != nil {
		return access, err
	}
	if !named {
		access.Token, access.TokenSource = strings.TrimSpace(opts.Getenv(TokenVariable)), TokenVariable
		if opts.Server == "" {
			opts.Server = strings.TrimSpace(opts.Getenv(ServerVariable))
		}
	}
	if opts.TokenFile != "" {
		if err := access.readToken(opts.TokenFile); err != nil {
			return access, err
		}
	}
	if opts.Server != "" {
		if access.URL, err = baseURL(opts.Server); err != nil {
			return access, failure(ErrInvalid, "%v", err)
		}
	}
	if access.URL == "" || access.Token == "" {
		err = access.complete(dirs, named)
	}
	if err == nil && strings.ContainsFunc(access.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		err = failure(ErrUnauthorised, "%s holds more than a token", access.TokenSource)
	}
	return access, err
}

func (o Options) dataDirs() (dirs []string, named bool, err error) {
	switch {
	case o.DataDir != "":
		return []string{o.DataDir}, true, nil
	case o.ConfigFile != "":
		cfg, err := config.Load(o.ConfigFile)
		if err != nil {
			return nil, true, err
		}
		return []string{cfg.DataDir}, true, nil
	}
	return []string{config.Default().DataDir, systemDataDir}, false, nil
}

// complete fills in what is missing from the first folder of a running server.
func (a *Access) complete(dirs []string, named bool) error {
	for _, dir := range dirs {
		path := filepath.Join(dir, node.URLFile)
		running, err := readLine(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			running, err = baseURL(running)
		}
		switch {
		case err != nil:
			return failure(ErrUnauthorised, "cannot read %s: %v\nRun as the server's user, or give --server and --token-file.", path, err)
		case a.URL != "" && a.URL != running:
			continue // its token is not for that server
		case a.Token != "" && !named && !isLoopback(running):
			return failure(ErrUnauthorised, "%s names %s; give that as --server to send it the token from %s", path, running, a.TokenSource)
		}
		if a.URL = running; a.Token != "" {
			return nil
		}
		return a.readToken(filepath.Join(dir, node.TokenFile))
	}
	if a.URL != "" {
		return failure(ErrUnauthorised, "no token for %s\nGive --token-file or set %s. A data folder's token goes only to the address in its %s.",
			a.URL, TokenVariable, node.URLFile)
	}
	return failure(ErrNoAnswer, "found no running server: there is no %s in %s\n"+
		"Start \"lispms serve\", name its folder with --data-dir, or give --server and --token-file.", node.URLFile, strings.Join(dirs, " or "))
}

func (a *Access) readToken(path string) (err error) {
	a.TokenSource = path
	if a.Token, err = readLine(path); err != nil {
		return failure(ErrUnauthorised, "cannot read the token in %s: %v\nRun as a user who can, or set %s to a token from \"lispms token add\".", path, err, TokenVariable)
	}
	return nil
}

func readLine(path string) (string, error) {
	text, err := files.Read(path, maxLine)
	line := strings.TrimSpace(string(text))
	if err == nil && line == "" {
		err = errors.New("it is empty")
	}
	return line, err
}

// baseURL also takes a host with or without a port. Off loopback that means https.
func baseURL(text string) (string, error) {
	full := text
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is6() {
		full = "[" + text + "]"
	}
	if !strings.Contains(full, "://") {
		if u, err := url.Parse("//" + full); err == nil && u.Port() == "" {
			full = u.Host + ":" + adminPort + u.Path
		}
		if full = "://" + full; isLoopback("http" + full) {
			full = "http" + full
		} else {
			full = "https" + full
		}
	}
	u, err := url.Parse(full)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return "", fmt.Errorf("expected a server such as https://ms.example.net:%s or 127.0.0.1:%[1]s", adminPort)
	}
	return u.Scheme + "://" + strings.ToLower(u.Host) + strings.TrimSuffix(strings.TrimRight(u.EscapedPath(), "/"), "/api/v1"), nil
}

func isLoopback(base string) bool {
	u, err := url.Parse(base)
	if err != nil {
		return false
	}
	addr, _ := netip.ParseAddr(u.Hostname())
	return addr.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")
}
