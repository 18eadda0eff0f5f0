package mapdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// The reasons why a file does not open.
var (
	ErrLocked      = errors.New("the database is in use by another process")
	ErrDamaged     = errors.New("the database is damaged")
	ErrNewerFormat = errors.New("the database was written by a newer version")
)

// Open reads the database at path, and makes it if there is none. Its
// registrations answer at once, and live as if they had been heard at now.
func Open(path string, now time.Time) (*DB, error) {
	db := &DB{epoch: now, counts: map[string]int{}, wheel: wheel{slots: map[uint32][]*entry{}, next: 1}}
	err := db.openFile(path)
	if err == nil {
		if err = db.view(db.load); err != nil {
			db.file.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

func (db *DB) openFile(path string) (err error) {
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		if err := create(path); err != nil {
			return err
		}
	case err == nil && info.Size() == 0:
		return fmt.Errorf("%w: the file is empty", ErrDamaged)
	}
	db.file, err = bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:      time.Second,
		FreelistType: bbolt.FreelistMapType,
		// Growing the mapping would wait for every reader, such as a slow backup.
		InitialMmapSize: 1 << (strconv.IntSize/8 + 26),
	})
	var system syscall.Errno
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return ErrLocked
	case errors.As(err, &system):
		return system
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// create makes the file under another name first, so that a file which exists
// but lacks something is always damaged, and never taken for new.
func create(path string) error {
	draft, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	draft.Close()
	file, err := bbolt.Open(draft.Name(), 0o600, nil)
	if err != nil {
		return err
	}
	err = file.Update(func(tx *bbolt.Tx) error {
		meta, errMeta := tx.CreateBucket(metaBucket)
		_, errLog := tx.CreateBucket(logBucket)
		if err := errors.Join(errMeta, errLog); err != nil {
			return err
		}
		return meta.Put(formatKey, strconv.AppendInt(nil, formatVersion, 10))
	})
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	// A link, unlike a rename, cannot replace the file of a process that was faster.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}

// recoverDamage turns the panics and memory faults with which bbolt meets a
// damaged file into an error. Defer it with debug.SetPanicOnFault(true).
func recoverDamage(err *error, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

func (db *DB) view(read func(*bbolt.Tx) error) (err error) {
	defer recoverDamage(&err, debug.SetPanicOnFault(true))
	return db.file.View(read)
}

func checkFormat(tx *bbolt.Tx) error {
	if info, err := os.Stat(tx.DB().Path()); err == nil && info.Size() < tx.Size() {
		return fmt.Errorf("%w: the file has %d of its %d bytes", ErrDamaged, info.Size(), tx.Size())
	}
	var version int
	if meta := tx.Bucket(metaBucket); meta != nil {
		version, _ = strconv.Atoi(string(meta.Get(formatKey))) // 0 if it is no number
	}
	switch {
	case version > formatVersion:
		return fmt.Errorf("%w: it has format %d, and this version reads up to %d", ErrNewerFormat, version, formatVersion)
	case version < 1 || tx.Bucket(logBucket) == nil:
		return fmt.Errorf("%w: it has no format version, or is another program's", ErrDamaged)
	}
	return nil
}

// load reads the log backwards, so that the first record of each prefix is its state.
func (db *DB) load(tx *bbolt.Tx) error {
	if err := checkFormat(tx); err != nil {
		return err
	}
	log := tx.Bucket(logBucket)
	s := &Snapshot{revision: log.Sequence(), epoch: db.epoch}
	entries, graves, disputes := s.entries.Txn(), s.graves.Txn(), s.disputes.Txn()
	cursor := log.Cursor()
	var r logRecord
	later := s.revision + 1
	for key, value := cursor.Last(); key != nil; key, value = cursor.Prev() {
		if len(key) != 8 || binary.BigEndian.Uint64(key) >= later {
			return fmt.Errorf("%w: its revisions are out of order", ErrDamaged)
		}
		revision := binary.BigEndian.Uint64(key)
		later = revision
		if err := r.decode(value, revision); err != nil {
			return err
		}
		if entries.Get(r.eid) != nil || graves.Get(r.eid) != nil {
			continue
		}
		e, err := r.entry(&db.claims, revision, unconfirmed)
		if err != nil {
			return err
		}
		if e == nil {
			g := &grave{EID: r.eid, Value: revision}
			graves.Put(g)
			db.buried = append(db.buried, g)
			continue
		}
		entries.Put(e)
		markDispute(disputes, nil, e)
		db.wheel.add(e)
		db.counts[e.Value.site()]++
	}
	if want := tx.Bucket(metaBucket).Sequence(); uint64(entries.Len()) != want {
		return fmt.Errorf("%w: it holds %d of its %d mappings", ErrDamaged, entries.Len(), want)
	}
	slices.Reverse(db.buried)
	s.entries, s.graves, s.disputes = entries.Commit(), graves.Commit(), disputes.Commit()
	db.snapshot.Store(s)
	return nil
}
