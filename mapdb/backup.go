package mapdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"go.etcd.io/bbolt"
)

var errMetaPage = fmt.Errorf("%w: one of its two meta pages is unusable, so the last write may be lost", ErrDamaged)

// Backup writes a consistent, compacted copy of the file, which holds nothing that was
// deleted. Updates go on meanwhile, but cannot use freed pages again until it ends.
func (db *DB) Backup(w io.Writer) error {
	return db.view(func(tx *bbolt.Tx) error { return writeCompacted(w, tx, db.file.pageSize) })
}

// BackupFile is Backup for a database that is not open.
func BackupFile(path string, w io.Writer) error {
	return readVerified(path, func(tx *bbolt.Tx) error { return writeCompacted(w, tx, tx.DB().Info().PageSize) })
}

// Verify checks every page, record and row of a database that is not open, and
// returns its mappings. It does not change the file.
func Verify(path string) (*Snapshot, error) {
	db := newDB(time.Time{})
	err := readVerified(path, func(tx *bbolt.Tx) error {
		if err := db.load(tx); err != nil {
			return err
		}
		// load has decoded only the registrations of each prefix's newest record.
		return tx.Bucket(logBucket).ForEach(func(key, value []byte) error {
			var r logRecord
			revision := binary.BigEndian.Uint64(key)
			if err := r.decode(value, revision); err != nil {
				return err
			}
			_, err := r.entry(&db.registrations, revision, 0)
			return err
		})
	})
	return db.Snapshot(), err
}

// readVerified is inspect for callers to whom a torn meta page is an error too.
func readVerified(path string, read func(*bbolt.Tx) error) error {
	return inspect(path, func(tx *bbolt.Tx, fellBack bool) error {
		if fellBack {
			return errMetaPage
		}
		return read(tx)
	})
}

// inspect opens a file for reading, and calls then if its pages, format and rows pass their checks.
func inspect(path string, then func(tx *bbolt.Tx, fellBack bool) error) error {
	file, err := openBolt(path, bbolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { _ = file.close() }()
	return file.transact(false, func(tx *bbolt.Tx) error {
		fellBack, err := checkPages(file.raw, file.pageSize)
		if err != nil {
			return err
		}
		if err := checkFormat(tx); err != nil {
			return err
		}
		if err := checkRows(tx); err != nil {
			return err
		}
		return then(tx, fellBack)
	})
}

// rowsKey, in metaBucket, holds the sum of rowDigest over all tables. A row's own
// checksum shows neither a changed key nor a missing row.
var rowsKey = []byte("rows")

// rowDigest combines a row's table, key and checksum. It is 0 for a row that does not exist.
func rowDigest(bucket, key, stored []byte) uint32 {
	if len(stored) < crc32.Size {
		return 0
	}
	place := crc32.Update(crc32.Checksum(bucket, castagnoli), castagnoli, key)
	return place ^ binary.BigEndian.Uint32(stored[len(stored)-crc32.Size:])
}

// updateRowSum keeps the sum under rowsKey right when a row changes. Either value may be nil.
func (tx *Tx) updateRowSum(t Table, key, old, stored []byte) {
	meta := tx.file.Bucket(metaBucket)
	sum := meta.Get(rowsKey)
	if len(sum) == crc32.Size {
		next := binary.BigEndian.Uint32(sum) - rowDigest(t.bucket(), key, old) + rowDigest(t.bucket(), key, stored)
		tx.noteWrite(meta.Put(rowsKey, binary.BigEndian.AppendUint32(nil, next)))
	}
}

func checkRows(tx *bbolt.Tx) error {
	var sum uint32
	err := tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		if bytes.Equal(name, metaBucket) || bytes.Equal(name, logBucket) {
			return nil
		}
		if bucket == nil {
			return fmt.Errorf("%w: %q is not a table", ErrDamaged, name)
		}
		return bucket.ForEach(func(key, stored []byte) error {
			_, ok := stripChecksum(stored)
			if !ok {
				return fmt.Errorf("%w: a row of %q fails its check", ErrDamaged, name)
			}
			sum += rowDigest(name, key, stored)
			return nil
		})
	})
	want := tx.Bucket(metaBucket).Get(rowsKey)
	if err == nil && want != nil && !bytes.Equal(want, binary.BigEndian.AppendUint32(nil, sum)) {
		return fmt.Errorf("%w: a row is missing, or has the wrong key", ErrDamaged)
	}
	return err
}
