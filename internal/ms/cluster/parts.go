package cluster

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/ms/catalog"
)

// A row that no request to etcd could hold is stored in parts:
//
//	site/big           parts 7
//	part/site/big/0    the first partBytes of the row
//	part/site/big/1    ...
//
// A row and all its parts are always written under the same version.
const (
	partPrefix = "part/"
	headPrefix = "parts "
	partBytes  = 256 << 10
)

func partName(row string, i int) string { return partPrefix + row + "/" + strconv.Itoa(i) }

// objectOf returns the row that a stored row is, or is a part of.
func objectOf(stored string) string {
	row, isPart := strings.CutPrefix(stored, partPrefix)
	if isPart {
		return row[:max(strings.LastIndexByte(row, '/'), 0)]
	}
	return row
}

// split returns rows as etcd stores them.
func split(rows catalog.Rows) catalog.Rows {
	stored := make(catalog.Rows, len(rows))
	for name, row := range rows {
		if len(row) <= maxTxnBytes {
			stored[name] = row
			continue
		}
		parts := slices.Collect(slices.Chunk(row, partBytes))
		stored[name] = fmt.Append(nil, headPrefix, len(parts))
		for i, part := range parts {
			stored[partName(name, i)] = part
		}
	}
	return stored
}

// join undoes split. A row that lacks a part stays as it is, and the catalog then names it as unreadable.
func join(stored catalog.Rows) catalog.Rows {
	rows := make(catalog.Rows, len(stored))
	for name, row := range stored {
		if !strings.HasPrefix(name, partPrefix) {
			rows[name] = joinRow(stored, name, row)
		}
	}
	return rows
}

func joinRow(stored catalog.Rows, name string, head []byte) []byte {
	number, isHead := bytes.CutPrefix(head, []byte(headPrefix))
	if !isHead {
		return head
	}
	count, err := strconv.Atoi(string(number))
	if err != nil || count < 1 {
		return head
	}
	var row []byte
	for i := range count {
		part := stored[partName(name, i)]
		if part == nil {
			return head
		}
		row = append(row, part...)
	}
	return row
}

// storedDifference is difference for stored rows. If any part of a row differs, it has all of that row.
func storedDifference(from, to catalog.Rows) catalog.Rows {
	changes := difference(from, to)
	changed := map[string]bool{}
	for name := range changes {
		changed[objectOf(name)] = true
	}
	for name, row := range to {
		if changed[objectOf(name)] {
			changes[name] = row
		}
	}
	return changes
}
