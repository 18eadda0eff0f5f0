package client

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/files"
)

// The environment's names for the server and the token.
const (
	ServerVariable = "LISPMS_SERVER"
	TokenVariable  = "LISPMS_TOKEN"
)

const (
	adminPort = "8342"
	maxLine   = 4096
)

// Options are what the user said. All but Getenv and Timeout may be empty.
type Options struct {
	Server, TokenFile, DataDir, CAFile string
	Getenv                             func(string) string
	Timeout                            time.Duration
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
	access.Token = opts.fromEnvironment(TokenVariable)
	access.TokenSource = TokenVariable
	if opts.TokenFile != "" {
		if err := access.readToken(opts.TokenFile); err != nil {
			return access, err
		}
	}
	if opts.NamesServer() {
		access.URL, err = baseURL(opts.server())
		if err != nil {
			return access, failure(ErrInvalid, "%v", err)
		}
	}
	if access.URL == "" || access.Token == "" {
		err = access.complete(opts.DataDirs(), opts.DataDir != "")
	}
	if err == nil && strings.ContainsFunc(access.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		err = failure(ErrUnauthorised, "%s holds more than a token", access.TokenSource)
	}
	return access, err
}

// DataDirs returns the folders in which to look for a server.
func (o Options) DataDirs() []string {
	if o.DataDir != "" {
		return []string{o.DataDir}
	}
	return []string{datadir.Default, datadir.System}
}

// NamesServer reports whether the user gave a server's address, by flag or in the environment.
func (o Options) NamesServer() bool { return o.server() != "" }

func (o Options) server() string { return cmp.Or(o.Server, o.fromEnvironment(ServerVariable)) }

// fromEnvironment ignores the environment if a data folder is named.
func (o Options) fromEnvironment(name string) string {
	if o.DataDir != "" {
		return ""
	}
	return strings.TrimSpace(o.Getenv(name))
}

// complete fills in what is missing from the first folder that has a running server.
// named says that the user chose the folder, and so trusts the address in it.
func (a *Access) complete(dirs []string, named bool) error {
	for _, dir := range dirs {
		path := filepath.Join(dir, datadir.URLFile)
		running, err := readLine(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			running, err = baseURL(running)
		}
		switch {
		case err != nil:
			return failure(ErrUnauthorised, "cannot read %s: %v\n"+
				"Run as the server's user, or give --server and --token-file.", path, err)
		case a.URL != "" && a.URL != running:
			continue // its token is not for that server
		case a.Token != "" && !named && !isLoopback(running):
			return failure(ErrUnauthorised, "%s names %s; give that as --server to send it the token from %s",
				path, running, a.TokenSource)
		}
		a.URL = running
		if a.Token != "" {
			return nil
		}
		return a.readToken(filepath.Join(dir, datadir.TokenFile))
	}
	if a.URL != "" {
		return failure(ErrUnauthorised, "no token for %s\n"+
			"Give --token-file or set %s. A data folder's token goes only to the address in its %s.",
			a.URL, TokenVariable, datadir.URLFile)
	}
	return failure(ErrNoAnswer, "found no running server: there is no %s in %s\n"+
		"Start \"lispms serve\", name its folder with --data-dir, or give --server and --token-file.",
		datadir.URLFile, strings.Join(dirs, " or "))
}

func (a *Access) readToken(path string) (err error) {
	a.TokenSource = path
	a.Token, err = readLine(path)
	if err != nil {
		return failure(ErrUnauthorised, "cannot read the token in %s: %v\n"+
			"Run as a user who can, or set %s to a token from \"lispms token add\".", path, err, TokenVariable)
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

// baseURL also accepts a host, with or without a port. That means http on loopback, and https elsewhere.
func baseURL(text string) (string, error) {
	full := text
	addr, err := netip.ParseAddr(text)
	if err == nil && addr.Is6() {
		full = "[" + text + "]"
	}
	if !strings.Contains(full, "://") {
		u, err := url.Parse("//" + full)
		if err == nil && u.Port() == "" {
			full = u.Host + ":" + adminPort + u.Path
		}
		if isLoopback("http://" + full) {
			full = "http://" + full
		} else {
			full = "https://" + full
		}
	}
	u, err := url.Parse(full)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return "", fmt.Errorf("expected a server such as https://ms.example.net:%s or 127.0.0.1:%[1]s", adminPort)
	}
	path := strings.TrimSuffix(strings.TrimRight(u.EscapedPath(), "/"), apitypes.Prefix)
	return u.Scheme + "://" + strings.ToLower(u.Host) + path, nil
}

func isLoopback(base string) bool {
	u, err := url.Parse(base)
	if err != nil {
		return false
	}
	addr, _ := netip.ParseAddr(u.Hostname())
	return addr.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")
}
