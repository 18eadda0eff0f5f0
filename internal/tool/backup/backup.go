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
	_, err := os.Lstat(path)
	if err == nil {
		return Result{}, errExists // before the work of copying
	}
	var result Result
	err = files.Create(path, func(temp *os.File) (err error) {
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
	ownedLike := filepath.Dir(database)
	old, err := os.Open(database)
	switch {
	case err == nil:
		defer old.Close()
		if err := lock(old); err != nil {
			return Result{}, err
		}
		if err := files.RemoveUnfinished(database); err != nil {
			return Result{}, err
		}
		previous = database + ".before-" + now.UTC().Format("20060102T150405.000Z")
		ownedLike = database
	case !errors.Is(err, fs.ErrNotExist):
		return Result{}, err
	}
	fill := func(w io.Writer) error { return mapdb.BackupFile(from, w) }
	var result Result
	err = files.Replace(database, func(temp *os.File) (err error) {
		result, err = fillAndVerify(temp, fill, database)
		if err != nil {
			return err
		}
		if err := copyOwner(ownedLike, temp.Name()); err != nil {
			return err
		}
		if previous == "" {
			return nil
		}
		// Keep the old one by a hard link and not a rename, so that there is no moment without a database.
		return os.Link(database, previous)
	})
	result.Previous = previous
	return result, err
}

// lock takes the lock that a running server holds on its database, until the file is closed.
func lock(database *os.File) error {
	err := syscall.Flock(int(database.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return fmt.Errorf("%s: %w; stop the server first", database.Name(), mapdb.ErrLocked)
	}
	if err != nil {
		return fmt.Errorf("locking %s: %w", database.Name(), err)
	}
	// Another command may have replaced the file since it was opened, and a server may be using the new one.
	locked, errLocked := database.Stat()
	named, errNamed := os.Stat(database.Name())
	if errLocked != nil || errNamed != nil || !os.SameFile(locked, named) {
		return fmt.Errorf("%s: %w", database.Name(), mapdb.ErrLocked)
	}
	return nil
}

// copyOwner gives path the owner of like, so that the server's user can open what root
// has restored. It does nothing unless we are root.
func copyOwner(like, path string) error {
	info, err := os.Stat(like)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	stat := info.Sys().(*syscall.Stat_t)
	return os.Chown(path, int(stat.Uid), int(stat.Gid))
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
