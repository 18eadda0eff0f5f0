package mapdb

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/lisp"
)

// The reasons why a file does not open.
var (
	ErrLocked      = errors.New("the database is in use by another process")
	ErrDamaged     = errors.New("the database is damaged")
	ErrNewerFormat = errors.New("the database was written by a newer version")
)

// Open reads the database at path, and makes it if there is none. Its
// registrations answer at once, and live as if they had been heard at now.
//
// A damaged file is an error, but for the one case that Damage reports.
func Open(path string, now time.Time) (*DB, error) {
	db := newDB(now)
	err := db.openFile(path)
	if err == nil {
		if err = db.view(db.load); err != nil {
			_ = db.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

func newDB(now time.Time) *DB {
	return &DB{
		committed: make(chan struct{}, 1),
		epoch:     now,
		counts:    map[string]int{},
		sources:   map[source]int{},
		waiting:   map[lisp.EID]*entry{},
		wheel:     newTimerWheel(),
	}
}

// Damage is not nil if Open found only one of bbolt's two meta pages usable.
// The file is then consistent, but may lack its last write.
func (db *DB) Damage() error { return db.damage }

func (db *DB) openFile(path string) error {
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return err
		}
	}
	err = inspect(path, func(_ *bbolt.Tx, fellBack bool) error {
		if fellBack {
			db.damage = errMetaPage
		}
		return nil
	})
	if err != nil {
		return err
	}
	db.file, err = openBolt(path, bbolt.Options{InitialMmapSize: mapSize()})
	if errors.Is(err, syscall.ENOMEM) {
		db.file, err = openBolt(path, bbolt.Options{})
	}
	return err
}

// mapSize is the address space that the file's map starts with. Growing the map waits for every
// reader, such as a slow backup, so it is 16 GiB, or 1 GiB on a 32-bit machine. Under a limit
// (ulimit -v) it leaves nearly all to the table in memory.
func mapSize() int {
	const ample = 1 << (strconv.IntSize/8 + 26)
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_AS, &limit); err != nil {
		return ample
	}
	return int(min(ample, limit.Cur/64))
}

// create makes the file under another name first, so that a file which exists
// but lacks something is always damaged, and never taken for new.
func create(path string) error {
	err := files.Create(path, func(temp *os.File) error { return initialize(temp.Name()) })
	if errors.Is(err, fs.ErrExist) {
		return nil // another process was faster
	}
	return err
}

// initialize turns an empty file into an empty database.
func initialize(path string) error {
	file, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = file.Update(func(tx *bbolt.Tx) error {
		meta, errMeta := tx.CreateBucket(metaBucket)
		_, errLog := tx.CreateBucket(logBucket)
		if err := errors.Join(errMeta, errLog); err != nil {
			return err
		}
		errFormat := meta.Put(formatKey, strconv.AppendInt(nil, formatVersion, 10))
		errRows := meta.Put(rowsKey, make([]byte, crc32.Size))
		return errors.Join(errFormat, errRows)
	})
	return errors.Join(err, file.Close())
}

func (db *DB) view(read func(*bbolt.Tx) error) error { return db.file.transact(false, read) }

func checkFormat(tx *bbolt.Tx) error {
	var version int
	meta := tx.Bucket(metaBucket)
	if meta != nil {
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
