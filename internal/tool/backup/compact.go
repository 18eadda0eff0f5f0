package backup

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/mapdb"
)

// Compacted describes a database after Compact.
type Compacted struct {
	Result
	BytesBefore int64 `json:"bytes_before"`
	BytesAfter  int64 `json:"bytes_after"`
}

// Compact replaces a database that no server uses with a backup of itself.
func Compact(database string) (Compacted, error) {
	path, err := filepath.EvalSymlinks(database) // a link stays, and its target is replaced
	if err != nil {
		return Compacted{}, fmt.Errorf("finding the database %s: %w", database, err)
	}
	old, err := os.Open(path)
	if err != nil {
		return Compacted{}, err
	}
	defer old.Close()
	if err := lock(old); err != nil {
		return Compacted{}, err
	}
	// A shared lock lets the copy read the file, and still keeps out all who would change it.
	if err := syscall.Flock(int(old.Fd()), syscall.LOCK_SH|syscall.LOCK_NB); err != nil {
		return Compacted{}, fmt.Errorf("locking %s: %w", database, err)
	}
	before, err := old.Stat()
	if err != nil {
		return Compacted{}, err
	}
	if err := files.RemoveUnfinished(path); err != nil {
		return Compacted{}, err
	}
	done := Compacted{BytesBefore: before.Size()}
	fill := func(w io.Writer) error { return mapdb.BackupFile(path, w) }
	err = files.Replace(path, func(temp *os.File) (err error) {
		done.Result, err = fillAndVerify(temp, fill, database)
		if err != nil {
			return err
		}
		done.BytesAfter, err = temp.Seek(0, io.SeekEnd)
		if err != nil {
			return err
		}
		return setOwnerAndMode(temp, before)
	})
	if err != nil {
		return Compacted{}, fmt.Errorf("compacting %s: %w", database, err)
	}
	return done, nil
}

func setOwnerAndMode(file *os.File, like fs.FileInfo) error {
	owner := like.Sys().(*syscall.Stat_t)
	if err := file.Chown(int(owner.Uid), int(owner.Gid)); err != nil {
		return fmt.Errorf("its owner and group cannot be kept: %w", err)
	}
	return file.Chmod(like.Mode().Perm())
}
