package mapdb

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// growthStep is how much the file grows by at a time. bbolt's own 16 MiB would undo the compaction of a small file.
const growthStep = 1 << 20

var (
	errOverwritten = fmt.Errorf("%w: something else has written to the file", ErrDamaged)
	errDeleted     = fmt.Errorf("%w: the file was deleted or replaced", ErrDamaged)
)

// boltFile is the only way to a bbolt file. bbolt reads through a memory map, so a page
// that is gone is a memory fault, and it panics at one that makes no sense. Both become errors here.
//
// A panic while a transaction begins or ends may leave bbolt's own locks held. The file is
// then abandoned, and the locks below see to it that no other goroutine is waiting for those.
type boltFile struct {
	bolt     *bbolt.DB
	raw      *os.File // bbolt's own descriptor
	path     string
	pageSize int
	// linked is whether the file system counts the file's names, as not all do.
	linked    bool
	abandoned atomic.Pointer[error]

	// turn is held to begin, to commit and to close. It guards the next two fields.
	turn   sync.Mutex
	meta   metaPage // as we last left it
	closed bool
	// ending is shared by readers that end, which a commit may be waiting for. It is taken alone to begin.
	ending sync.RWMutex
}

// openBolt opens a file that exists, and names the cause if it cannot.
func openBolt(path string, options bbolt.Options) (*boltFile, error) {
	before, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, errors.Unwrap(err) // callers name the path
	case !before.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	case before.Size() == 0:
		return nil, fmt.Errorf("%w: the file is empty", ErrDamaged)
	}
	f := &boltFile{path: path, linked: hasName(before)}
	err = f.enter(func() error { return f.open(options) })
	if err == nil {
		// A restore may have replaced the file while this waited for its lock.
		after, errStat := os.Stat(path)
		if errStat != nil || !os.SameFile(before, after) {
			err = ErrLocked
		}
	}
	if err != nil {
		_ = f.close()
		return nil, err
	}
	return f, nil
}

func (f *boltFile) open(options bbolt.Options) (err error) {
	options.Timeout = time.Second
	options.FreelistType = bbolt.FreelistMapType
	options.OpenFile = func(path string, flag int, mode fs.FileMode) (raw *os.File, err error) {
		f.raw, err = os.OpenFile(path, flag&^os.O_CREATE, mode)
		return f.raw, err
	}
	f.bolt, err = bbolt.Open(f.path, 0o600, &options)
	var system syscall.Errno
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return ErrLocked
	case errors.As(err, &system):
		return system
	case err != nil:
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	f.bolt.AllocSize = growthStep
	f.pageSize = f.bolt.Info().PageSize
	f.meta, _, err = readMeta(f.raw, f.pageSize)
	return err
}

func hasName(info fs.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink > 0 }

// catchFaults runs code that reads mapped pages, and returns its panic or memory fault as an error.
func catchFaults(run func() error) (panicked bool, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			panicked = true
			err = fmt.Errorf("%w: a page of the file cannot be read", ErrDamaged)
		default:
			panicked = true
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return false, run()
}

// enter runs a call of bbolt that takes or releases its locks, unless the file is abandoned.
func (f *boltFile) enter(call func() error) error {
	cause := f.abandoned.Load()
	if cause != nil {
		return *cause
	}
	panicked, err := catchFaults(call)
	if panicked {
		return f.abandon(err)
	}
	return err
}

func (f *boltFile) abandon(cause error) error {
	err := fmt.Errorf("%w; it is out of use until a restart", cause)
	f.abandoned.CompareAndSwap(nil, &err)
	return err
}

// checkUnchanged finds a file that is not as we left it, by system calls, which fail without harm.
// Writing to such a file would ruin it: it may be a backup that someone copied over ours.
func (f *boltFile) checkUnchanged(writable bool) error {
	info, err := f.raw.Stat()
	if err != nil {
		return err
	}
	if writable && f.linked && !hasName(info) {
		return errDeleted
	}
	if err := f.meta.checkSize(f.pageSize, info.Size()); err != nil {
		return err
	}
	meta, _, err := readMeta(f.raw, f.pageSize)
	if err == nil && !bytes.Equal(meta, f.meta) {
		return errOverwritten
	}
	return err
}

func (f *boltFile) begin(writable bool) (tx *bbolt.Tx, err error) {
	f.turn.Lock()
	defer f.turn.Unlock()
	if f.closed {
		return nil, bolterrors.ErrDatabaseNotOpen
	}
	f.ending.Lock()
	defer f.ending.Unlock()
	err = f.enter(func() error {
		if err := f.checkUnchanged(writable); err != nil {
			return err
		}
		tx, err = f.bolt.Begin(writable)
		return err
	})
	return tx, err
}

// transact calls use in a transaction, and rolls that back unless use has committed it.
// The caller lets only one writer in at a time.
func (f *boltFile) transact(writable bool, use func(*bbolt.Tx) error) error {
	tx, err := f.begin(writable)
	if err != nil {
		return err
	}
	defer func() {
		f.ending.RLock()
		defer f.ending.RUnlock()
		_ = f.enter(tx.Rollback) // fails after a commit
	}()
	_, err = catchFaults(func() error { return use(tx) })
	return err
}

func (f *boltFile) commit(tx *bbolt.Tx) error {
	f.turn.Lock()
	defer f.turn.Unlock()
	return f.enter(func() error {
		if err := f.checkUnchanged(true); err != nil {
			return err
		}
		id := uint64(tx.ID())
		errCommit := tx.Commit()
		// Even a commit that failed may have written its meta page.
		meta, lostOne, err := readMeta(f.raw, f.pageSize)
		switch {
		case errCommit == nil && lostOne:
			// The file was emptied meanwhile, and the commit's writes have given it a size again.
			return f.abandon(errOverwritten)
		case err == nil && meta.txID() == id:
			f.meta = meta
		case errCommit == nil:
			return f.abandon(errors.Join(errOverwritten, err))
		}
		return errCommit
	})
}

// close waits for the readers. The caller has waited for the writer.
func (f *boltFile) close() error {
	f.turn.Lock()
	defer f.turn.Unlock()
	if f.closed || f.raw == nil {
		return nil
	}
	f.closed = true
	if f.abandoned.Load() == nil && f.bolt != nil {
		return f.enter(f.bolt.Close)
	}
	// The map stays, as a reader may still use it. It would keep the lock beyond the descriptor's end.
	_ = syscall.Flock(int(f.raw.Fd()), syscall.LOCK_UN)
	return f.raw.Close()
}
