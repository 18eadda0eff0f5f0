// Package backup puts verified copies of the database in place.
package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/mapdb"
)

// Result describes a file that was written.
type Result struct {
	File     string `json:"file"`
	Revision uint64 `json:"revision"`
	Mappings int    `json:"mappings"`
	// Previous is where a restore kept the database that it replaced.
	Previous string `json:"previous,omitempty"`
}

// Save makes a new file of mode 0600 from what fill writes. The file gets its
// name only once it is verified and on disk.
func Save(path string, fill func(io.Writer) error) (Result, error) {
	errExists := fmt.Errorf("%s exists; choose another name, or remove it first", path)
	if _, err := os.Lstat(path); err == nil {
		return Result{}, errExists // before the work of copying
	}
	var result Result
	err := files.Create(path, func(temp *os.File) (err error) {
		result, err = fillAndVerify(temp, fill, path)
		return err
	})
	if errors.Is(err, fs.ErrExist) {
		return Result{}, errExists
	}
	return result, err
}

// Restore replaces a database, which may be damaged or absent, with a backup.
func Restore(from, database string, now time.Time) (Result, error) {
	if _, err := mapdb.Verify(from); err != nil {
		return Result{}, fmt.Errorf("%s cannot be restored: %w", from, err)
	}
	if err := os.MkdirAll(filepath.Dir(database), 0o700); err != nil {
		return Result{}, err
	}
	var previous string
	owner := filepath.Dir(database)
	switch old, err := os.Open(database); {
	case err == nil:
		defer old.Close()
		// The lock that a server holds.
		if err := syscall.Flock(int(old.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
			return Result{}, fmt.Errorf("%s: %w; stop the server first", database, mapdb.ErrLocked)
		} else if err != nil {
			return Result{}, fmt.Errorf("locking %s: %w", database, err)
		}
		previous, owner = database+".before-"+now.UTC().Format("20060102T150405.000Z"), database
	case !errors.Is(err, fs.ErrNotExist):
		return Result{}, err
	}
	fill := func(w io.Writer) error { return mapdb.BackupFile(from, w) }
	var result Result
	err := files.Replace(database, func(temp *os.File) (err error) {
		result, err = fillAndVerify(temp, fill, database)
		if err != nil {
			return err
		}
		if err := giveTo(owner, temp.Name()); err != nil || previous == "" {
			return err
		}
		// A link, so that there is no moment without a database.
		return os.Link(database, previous)
	})
	result.Previous = previous
	return result, err
}

// giveTo lets the server's user open what root has restored.
func giveTo(like, path string) error {
	info, err := os.Stat(like)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	return os.Chown(path, int(owner.Uid), int(owner.Gid))
}

// fillAndVerify writes a copy of a database, and describes it under its final name.
func fillAndVerify(temp *os.File, fill func(io.Writer) error, name string) (Result, error) {
	if err := fill(temp); err != nil {
		return Result{}, err
	}
	table, err := mapdb.Verify(temp.Name())
	if err != nil {
		return Result{}, fmt.Errorf("the copy was not kept: %w", err)
	}
	return Result{File: name, Revision: table.Revision(), Mappings: table.Len()}, nil
}
