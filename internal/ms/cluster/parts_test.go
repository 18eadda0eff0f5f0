package cluster

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/ms/catalog"
)

func TestLargeRowIsStoredInParts(t *testing.T) {
	rows := catalog.Rows{
		"site/big":           bytes.Repeat([]byte("x"), maxTxnBytes+1),
		"mapping/10.0.0.0/8": []byte("{}"),
		"site/deleted":       nil,
	}
	stored := split(rows)
	if string(stored["site/big"]) != "parts 5" || string(stored["part/site/big/4"]) != "x" || len(stored) != 8 {
		t.Errorf("it is stored as %q", slices.Sorted(maps.Keys(stored)))
	}
	if !maps.EqualFunc(join(stored), rows, bytes.Equal) {
		t.Error("joining does not give the rows back")
	}

	// The other nodes put a row together from one change alone.
	changed := maps.Clone(stored)
	changed["part/site/big/4"] = []byte("y")
	changes := join(storedDifference(stored, changed))
	if len(changes["site/big"]) != maxTxnBytes+1 || changes["mapping/10.0.0.0/8"] != nil {
		t.Errorf("a change of the last part has %d bytes of the row", len(changes["site/big"]))
	}

	delete(stored, "part/site/big/2")
	if string(join(stored)["site/big"]) != "parts 5" {
		t.Error("a row that lacks a part was put together")
	}
}
