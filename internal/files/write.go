package files

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// tempMark and a random number follow a file's name while it is written.
const tempMark = ".new"

// Replace puts a file of mode 0600 at path, in place of any that is there.
//
// fill writes a temporary file in the same folder. It may also open that file
// by name, but must not close temp. The file gets its final name only once fill
// has succeeded and the content is on disk, so neither a reader nor a crash
// finds it half written. When Replace returns, the name is on disk too.
func Replace(path string, fill func(temp *os.File) error) error {
	return write(path, fill, os.Rename)
}

// Create is Replace for a file that must be new. If path exists, even since
// fill was called, it is left alone and the error matches fs.ErrExist.
func Create(path string, fill func(temp *os.File) error) error {
	return write(path, fill, linkNew)
}

// Text returns a fill function that writes text.
func Text(text string) func(*os.File) error {
	return func(temp *os.File) error {
		_, err := temp.WriteString(text)
		return err
	}
}

// RemoveUnfinished removes the temporary files that killed writers of path have left.
// The caller makes sure that no writer is at work.
func RemoveUnfinished(path string) error {
	entries, err := os.ReadDir(filepath.Dir(path))
	for _, entry := range entries {
		number, found := strings.CutPrefix(entry.Name(), filepath.Base(path)+tempMark)
		if found && number != "" && strings.Trim(number, "0123456789") == "" {
			err = errors.Join(err, os.Remove(filepath.Join(filepath.Dir(path), entry.Name())))
		}
	}
	return err
}

func write(path string, fill func(*os.File) error, publish func(temp, path string) error) error {
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()

	temp, err := os.CreateTemp(folder.Name(), filepath.Base(path)+tempMark+"*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := errors.Join(fill(temp), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := publish(temp.Name(), path); err != nil {
		return err
	}
	return folder.Sync()
}

// linkNew uses a hard link, which unlike a rename fails if path exists.
func linkNew(temp, path string) error {
	err := os.Link(temp, path)
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return renameNew(temp, path)
}

// renameNew is for file systems without hard links, such as FAT on a backup
// drive. It reserves the name first, so there the file is empty for a moment.
func renameNew(temp, path string) error {
	reserved, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	reserved.Close()
	if err := os.Rename(temp, path); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
