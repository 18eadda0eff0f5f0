package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/mapdb"
)

// Backup writes a copy of the database and returns where it came from: the
// server, or the data folder if no server was named and none answers.
func Backup(ctx context.Context, opts Options, w io.Writer) (source string, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var body io.ReadCloser
	c, err := New(opts)
	if err == nil {
		body, err = c.open(ctx, request{method: http.MethodGet, path: "/backup"})
	}
	if errors.Is(err, ErrNoAnswer) && ctx.Err() == nil && !opts.namesServer() {
		return backupFolder(opts, w, err)
	}
	if err != nil {
		return "", err
	}
	defer body.Close()
	stalled := time.AfterFunc(opts.Timeout, func() { cancel(os.ErrDeadlineExceeded) })
	defer stalled.Stop()
	for err == nil {
		_, err = io.CopyN(w, body, 32<<10)
		stalled.Reset(opts.Timeout)
	}
	if !errors.Is(err, io.EOF) {
		return "", fmt.Errorf("the backup from %s broke off: %w", c.URL, err)
	}
	return c.URL, nil
}

func (o Options) namesServer() bool {
	return o.Server != "" || o.DataDir == "" && o.ConfigFile == "" && strings.TrimSpace(o.Getenv(ServerVariable)) != ""
}

func backupFolder(opts Options, w io.Writer, noAnswer error) (string, error) {
	path, err := Database(opts)
	if err != nil {
		return "", err
	}
	switch err := mapdb.BackupFile(path, w); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, mapdb.ErrLocked):
		return "", fmt.Errorf("%w\nNor can %s be copied: %w", noAnswer, path, err)
	case err != nil:
		return "", fmt.Errorf("copying %s: %w", path, err)
	}
	return path, nil
}

// Database returns the path of the database in the data folder. Of the default
// folders it prefers that of a running server, then one that has a database.
func Database(opts Options) (string, error) {
	dirs, _, err := opts.dataDirs()
	if err != nil {
		return "", err
	}
	for _, sign := range []string{node.URLFile, node.DatabaseFile} {
		for _, dir := range dirs {
			if _, err := os.Stat(filepath.Join(dir, sign)); !errors.Is(err, fs.ErrNotExist) {
				return filepath.Join(dir, node.DatabaseFile), nil
			}
		}
	}
	return filepath.Join(dirs[0], node.DatabaseFile), nil
}
