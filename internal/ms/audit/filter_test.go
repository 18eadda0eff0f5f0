package audit

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

var (
	noon  = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	staff = Actor{Name: "alice", Source: "192.0.2.1"}
)

type testLog struct {
	*Log
	t testing.TB
}

func newLog(t testing.TB) testLog {
	l := testLog{t: t}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), noon)
	l.must(err)
	t.Cleanup(func() { db.Close() })
	l.Log, err = Open(db)
	l.must(err)
	return l
}

func (l testLog) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l testLog) edit(edits ...Edit[object.Site]) {
	l.must(l.Record(Describe("site", edits)[0], staff, noon))
}

func (l testLog) find(f Filter) []Entry {
	entries, err := l.Find(l.LastID(), f, maxEntries)
	l.must(err)
	return entries
}

// created has the sites s0, s1 and so on. Each third one is acme's, and the rest are rival's.
func created(n int) (edits []Edit[object.Site]) {
	for i := range n {
		site := object.Site{Customer: []string{"acme", "rival", "rival"}[i%3]}
		edits = append(edits, Edit[object.Site]{Name: fmt.Sprint("s", i), After: &site})
	}
	return edits
}

func TestEachObjectOfABulkChangeIsFound(t *testing.T) {
	l := newLog(t)
	l.edit(created(250)...)
	l.edit(created(101)...)
	for i := range 250 {
		name := fmt.Sprint("s", i)
		found := l.find(Filter{Kind: "site", Name: name})
		if len(found) != 1+(350-i)/250 || found[0].ObjectCount != 1 || found[0].Objects[0].Name != name {
			t.Fatalf("%s: %+v", name, found)
		}
	}
	if all := l.find(Filter{}); len(all) != 2 || all[1].ObjectCount != 250 || len(all[1].Objects) != objectsShown {
		t.Errorf("got %+v", all)
	}
	for _, f := range []Filter{
		{Name: "s"}, {Name: "s250"}, {Kind: "token"}, {Actor: "bob"}, {Action: "delete"}, {Customer: "acm"},
		{Since: noon.Add(1)}, {Until: noon}, {Reader: "acme", Name: "s1"}, {Reader: "acme", Actor: staff.Name},
	} {
		if found := l.find(f); len(found) > 0 {
			t.Errorf("%+v finds %+v", f, found)
		}
	}
}

func TestCustomerSeesNothingOfOthers(t *testing.T) {
	l := newLog(t)
	move := Edit[object.Site]{"m", &object.Site{Customer: "acme", Description: "acme"}, &object.Site{Customer: "rival", Description: "rival"}}
	l.edit(append(created(300), move)...)
	l.edit(move)
	l.edit(Edit[object.Site]{"unowned", nil, &object.Site{}})
	for reader, other := range map[string]string{"acme": "rival", "rival": "acme"} {
		found := l.find(Filter{Reader: reader})
		text := fmt.Sprintf("%+v", found)
		if len(found) != 2 || strings.Contains(text, other) || strings.Contains(text, staff.Name) || strings.Contains(text, staff.Source) {
			t.Errorf("%s sees %s", reader, text)
		}
	}
	bulk := l.find(Filter{Reader: "acme"})[1]
	if bulk.ObjectCount != 101 || bulk.Changes[0] != "100 created, 1 changed, 0 deleted" {
		t.Errorf("acme's part is %+v", bulk)
	}
}

func TestOldestListsOfObjectsGoWholeAndTheirEntriesStay(t *testing.T) {
	l := newLog(t)
	for range 3 {
		l.edit(created(300)...)
	}
	l.must(l.db.Update(noon, func(tx *mapdb.Tx) error {
		pruneObjects(tx, 2, 1)
		return nil
	}))
	found := l.find(Filter{})
	if len(found) != 3 || len(found[0].Objects) == 0 || len(found[1].Objects)+len(found[2].Objects) > 0 {
		t.Errorf("got %+v", found)
	}
}

func TestSignInsCannotFlushTheLog(t *testing.T) {
	l := newLog(t)
	for range 100 {
		l.must(l.RecordSignIn(staff, noon))
	}
	if l.LastID() != 1 {
		t.Errorf("repeats made %d entries", l.LastID())
	}
	for i := range 100 {
		l.must(l.RecordSignIn(Actor{Name: staff.Name, Source: fmt.Sprint("2001:db8::", i)}, noon))
	}
	l.must(l.RecordSignIn(Actor{Name: "bob"}, noon))
	l.must(l.RecordSignIn(staff, noon.AddDate(0, 0, 1)))
	if l.LastID() != maxSignInsADay+2 {
		t.Errorf("%d entries", l.LastID())
	}
}

func BenchmarkImportOf100000Sites(b *testing.B) {
	l := newLog(b)
	edits := created(100_000)
	l.edit(edits...)
	for name, f := range map[string]Filter{"all": {}, "by-name": {Name: "s77777"}, "owner-of-a-third": {Reader: "acme"}, "stranger": {Reader: "x"}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				l.find(f)
			}
		})
	}
	b.Run("record", func(b *testing.B) {
		for b.Loop() {
			l.edit(edits...)
		}
	})
}
