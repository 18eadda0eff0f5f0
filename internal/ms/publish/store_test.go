package publish

import (
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

// The row is worked out from docs/storage.md. Every later version must go on from it.
func TestSubscriptionOfFormat1GoesOn(t *testing.T) {
	quoted := func(hexBytes string) string {
		b, err := hex.DecodeString(strings.ReplaceAll(hexBytes, " ", ""))
		must(t, err)
		text, err := json.Marshal(b)
		must(t, err)
		return string(text)
	}
	xtrID := strings.Repeat("00", 16)
	stored := `{"subscriber":"a","port":4342,"since":"2026-01-01T00:00:00Z","request":` +
		quoted("10100001 00000000000001f4 0000 0001c0000202 80 08 00010a000000"+xtrID+"0000000000000000") +
		`,"scope":` + quoted("08 00010a000000") + `,"muted":` + quoted("10 00010a010000") + `}`
	b := newBench(t, authz.Limits{})
	b.sends(0, "")
	must(t, b.db.Update(b.clock, func(tx *mapdb.Tx) error {
		tx.Put("subscriptions", []byte("a "+xtrID+" 10.0.0.0/8"), []byte(stored))
		return nil
	}))
	b.restart()
	b.holds(1)
	b.register(1, "10.1.0.0/16", "10.2.0.0/16")
	b.acked("501 10.2.0.0/16:60")
}
