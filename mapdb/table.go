package mapdb

import (
	"bytes"
	"fmt"

	"go.etcd.io/bbolt"
)

// Table names an ordered set of rows that another package keeps in the file,
// so that they change in the same transactions as the mappings.
type Table string

func (t Table) bucket() []byte { return []byte("table/" + t) }

// Put stores a row.
func (tx *Tx) Put(t Table, key, value []byte) {
	bucket, err := tx.file.CreateBucketIfNotExists(t.bucket())
	tx.noteWrite(err)
	if err == nil {
		stored := appendChecksum(bytes.Clone(value), 0)
		tx.updateRowSum(t, key, bucket.Get(key), stored)
		tx.noteWrite(bucket.Put(key, stored))
	}
}

// Delete removes a row, if it is there.
func (tx *Tx) Delete(t Table, key []byte) {
	bucket := tx.file.Bucket(t.bucket())
	if bucket != nil && bucket.Get(key) != nil {
		tx.updateRowSum(t, key, bucket.Get(key), nil)
		tx.noteWrite(bucket.Delete(key))
	}
}

// Row returns a row's value, or nil.
func (tx *Tx) Row(t Table, key []byte) (value []byte) {
	tx.Scan(t, key, func(k, v []byte) bool {
		if bytes.Equal(k, key) {
			value = bytes.Clone(v) // v is in the mapped file, which only a transaction may read
		}
		return false
	})
	return value
}

// Scan calls visit for the rows from a key on, until it returns false. visit
// must neither keep its arguments nor change the table.
func (tx *Tx) Scan(t Table, from []byte, visit func(key, value []byte) bool) {
	if err := scan(tx.file, t, from, visit); err != nil {
		tx.noteWrite(err)
	}
}

// Scan is Tx.Scan outside a transaction.
func (db *DB) Scan(t Table, from []byte, visit func(key, value []byte) bool) error {
	return db.view(func(tx *bbolt.Tx) error { return scan(tx, t, from, visit) })
}

func scan(tx *bbolt.Tx, t Table, from []byte, visit func(key, value []byte) bool) error {
	bucket := tx.Bucket(t.bucket())
	if bucket == nil {
		return nil
	}
	cursor := bucket.Cursor()
	for key, stored := cursor.Seek(from); key != nil; key, stored = cursor.Next() {
		value, ok := stripChecksum(stored)
		if !ok {
			return fmt.Errorf("%w: a row of the table %s fails its check", ErrDamaged, t)
		}
		if !visit(key, value) {
			break
		}
	}
	return nil
}
