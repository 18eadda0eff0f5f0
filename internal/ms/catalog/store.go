package catalog

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

func (p *plan) store(tx *mapdb.Tx) {
	write(tx, customers, p.customers)
	write(tx, sites, p.sites)
	write(tx, subscribers, p.subscribers)
	write(tx, mappings, p.mappings)
	write(tx, tokens, p.tokens)
}

func write[T object.Document](tx *mapdb.Tx, k kind, edits []edit[T]) {
	// Keys are written in order, since bbolt shifts a page's rows for each one that is inserted before them.
	sorted := slices.SortedFunc(slices.Values(edits), func(a, b edit[T]) int { return cmp.Compare(a.key, b.key) })
	for _, e := range sorted {
		if e.new == nil {
			tx.Delete(k.table(), []byte(e.key))
		} else {
			tx.Put(k.table(), []byte(e.key), object.JSON(e.new))
		}
	}
}

// AnyStored reports whether the database holds an object.
func AnyStored(tx *mapdb.Tx) (found bool) {
	for _, k := range []kind{customers, sites, subscribers, mappings, tokens} {
		tx.Scan(k.table(), nil, func(_, _ []byte) bool {
			found = true
			return false
		})
	}
	return found
}

// read appends an edit that creates each stored object of a kind.
func read[T object.Document](tx *mapdb.Tx, k kind, edits *[]edit[T]) (err error) {
	tx.Scan(k.table(), nil, func(key, value []byte) bool {
		o := new(Object[T])
		if json.Unmarshal(value, o) != nil {
			err = k.refuse(string(key), mapdb.ErrDamaged)
		}
		*edits = append(*edits, edit[T]{key: string(key), new: o})
		return err == nil
	})
	return err
}
