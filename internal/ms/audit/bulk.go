package audit

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"slices"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

// objectsTable has the objects of bulk changes in the order of their names, each as a line of JSON.
// A row's key is its entry's, then the name of its last object.
const objectsTable mapdb.Table = "audit-objects"

const (
	actionBulk    = "bulk"
	objectsPerRow = 100
	// maxObjectBytes bounds objectsTable. It is about a million objects.
	maxObjectBytes = 64 << 20
)

func storeObjects(tx *mapdb.Tx, id uint64, objects []Change) {
	for part := range slices.Chunk(objects, objectsPerRow) {
		var lines []byte
		for _, change := range part {
			lines = append(lines, object.JSON(change)...)
			lines = append(lines, '\n')
		}
		tx.Put(objectsTable, append(keyOf(id), part[len(part)-1].Name...), lines)
	}
}

// pruneObjects keeps the newest lists that fit in maxBytes, each whole, and always those after the entry lastOld.
func pruneObjects(tx *mapdb.Tx, lastOld uint64, maxBytes int) {
	var keys [][]byte
	var firstDropped uint64
	size := 0
	tx.Scan(objectsTable, nil, func(key, value []byte) bool {
		keys = append(keys, bytes.Clone(key))
		size += len(value)
		id := idOf(key)
		leftTheLog := id <= lastOld && tx.Row(table, keyOf(id)) == nil
		if leftTheLog || (size > maxBytes && id <= lastOld) {
			firstDropped = max(firstDropped, id)
		}
		return true
	})
	for _, key := range keys {
		if idOf(key) <= firstDropped {
			tx.Delete(objectsTable, key)
		}
	}
}

func idOf(key []byte) uint64 { return ^binary.BigEndian.Uint64(key) }

// Objects visits the objects of a bulk change that pass a filter, from a name on, until visit returns false.
func (l *Log) Objects(id uint64, from string, f Filter, visit func(Change) bool) error {
	entries, err := l.Read(id, 1)
	if err != nil || len(entries) == 0 || entries[0].ID != id || !f.passesTime(entries[0].Time) {
		return err
	}
	return l.objects(id, from, f, visit)
}

func (l *Log) objects(id uint64, from string, f Filter, visit func(Change) bool) error {
	// Looking for the customer's name in a line is far cheaper than decoding the line.
	var mention []byte
	if f.customer() != "" {
		mention = object.JSON(f.customer())
	}
	from = max(from, f.Name)
	var damage error
	err := l.db.Scan(objectsTable, append(keyOf(id), from...), func(key, lines []byte) bool {
		if idOf(key) != id {
			return false
		}
		for line := range bytes.Lines(lines) {
			if !bytes.Contains(line, mention) {
				continue
			}
			var change Change
			damage = json.Unmarshal(line, &change)
			if damage != nil {
				return false
			}
			if change.Name < from || !f.passesChange(change) {
				continue
			}
			if !visit(change.seenBy(f.Reader)) {
				return false
			}
		}
		return f.Name == "" // one name can only be in the first row
	})
	return cmp.Or(err, damage)
}
