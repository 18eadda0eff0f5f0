package audit

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

func TestEntrySaysWhatChangedButNoSecret(t *testing.T) {
	before := object.Site{Name: "a", Keys: []object.Key{{Label: "k", Secret: "hush"}}}
	after := object.Site{Name: "a", Keys: []object.Key{{Label: "k", Secret: "hush2"}}, Disabled: true}
	subscriber := object.Subscriber{Name: "b"}.WithPubSubKeys(before.Keys)
	entries := slices.Concat(
		Describe("site", []Edit[object.Site]{{"a", &before, &after}, {"a", nil, &before}, {"a", &after, nil}}),
		Describe("subscriber", []Edit[object.Subscriber]{{"b", nil, &subscriber}}),
		Describe("token", []Edit[object.Token]{{"c", nil, &object.Token{Role: "admin", Hash: "hush"}}}),
	)
	const want = "[disabled: not set -> true keys: a secret was replaced]"
	if len(entries) != 5 || fmt.Sprint(entries[0].Changes) != want || strings.Contains(fmt.Sprint(entries), "hush") {
		t.Errorf("got %+v", entries)
	}
}

func TestLogIsBounded(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), now)
	must(err)
	defer db.Close()
	log, err := Open(db)
	must(err)
	record := func(edits []Edit[object.Site]) {
		must(db.Update(now, func(tx *mapdb.Tx) error {
			log.Append(tx, Describe("site", edits), Actor{Name: "tester"}, now)
			return nil
		}))
	}
	site := &object.Site{}
	changes := slices.Repeat([]Edit[object.Site]{{Before: site, After: site}}, maxEditsListed)
	for range maxEntries/maxEditsListed + 1 {
		record(changes)
	}
	record(append(changes, Edit[object.Site]{After: site}))

	reopened, err := Open(db)
	must(err)
	entries, err := reopened.Read(reopened.LastID(), 2*maxEntries)
	must(err)
	if len(entries) != maxEntries || fmt.Sprint(entries[0].Changes) != "[1 created, 100 changed, 0 deleted]" {
		t.Errorf("%d entries, the newest %+v", len(entries), entries[0])
	}
}
