package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/mapdb"
)

// Copy writes a copy of the database and returns where it came from: the
// server, or the data folder if no server was named and none answers.
func Copy(ctx context.Context, opts client.Options, w io.Writer) (source string, err error) {
	server, err := client.New(opts)
	if err == nil {
		err = server.Backup(ctx, w)
	}
	if errors.Is(err, client.ErrNoAnswer) && ctx.Err() == nil && !opts.NamesServer() {
		return copyFile(FindDatabase(opts.DataDirs()), w, err)
	}
	if err != nil {
		return "", err
	}
	return server.URL, nil
}

func copyFile(path string, w io.Writer, noAnswer error) (string, error) {
	err := mapdb.BackupFile(path, w)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, mapdb.ErrLocked):
		return "", fmt.Errorf("%w\nNor can %s be copied: %w", noAnswer, path, err)
	case err != nil:
		return "", fmt.Errorf("copying %s: %w", path, err)
	}
	return path, nil
}

// FindDatabase returns the path of the database. Of several data folders it
// prefers that of a running server, then one that has a database, then the first.
func FindDatabase(dirs []string) string {
	for _, name := range []string{datadir.URLFile, datadir.DatabaseFile} {
		for _, dir := range dirs {
			_, err := os.Stat(filepath.Join(dir, name))
			if !errors.Is(err, fs.ErrNotExist) {
				return filepath.Join(dir, datadir.DatabaseFile)
			}
		}
	}
	return filepath.Join(dirs[0], datadir.DatabaseFile)
}
