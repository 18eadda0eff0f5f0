package catalog

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, db *mapdb.DB, inFile ...object.Site) (*Catalog, error) {
	if db == nil {
		var err error
		db, err = mapdb.Open(filepath.Join(t.TempDir(), "db"), now)
		must(t, err)
		t.Cleanup(func() { db.Close() })
	}
	return Open(db, authz.NewAuthority(), &config.Server{Sites: inFile}, func(*authz.ActiveSubscriber) {}, now)
}

func site(name, prefix string) object.Site {
	return object.Site{Name: name, Keys: []object.Key{{Label: "k", Secret: "hush"}}, Prefixes: []object.Prefix{{EID: prefix}}}
}

func (c *Catalog) put(docs ...object.Site) error {
	var b Batch
	for _, doc := range docs {
		change := Change[object.Site]{Key: doc.Name, Doc: &doc}
		if old := c.Contents().Sites.Get(doc.Name); old != nil {
			change.Was = old.ETag
		}
		b.Sites = append(b.Sites, change)
	}
	return c.Write(audit.Actor{Name: "tester"}, b, now)
}

func TestBatchTakesEffectWholeOrNotAtAll(t *testing.T) {
	c, err := open(t, nil, site("filed", "10.0.0.0/8"))
	must(t, err)
	must(t, c.put(site("a", "192.0.2.0/24"), site("b", "198.51.100.0/24")))
	must(t, c.put(site("a", "198.51.100.0/24"), site("b", "192.0.2.0/24")))
	audited := c.Audit.LastID()
	for _, bad := range []object.Site{site("filed", "10.0.0.0/8"), site("d", "10.0.0.0/8"), site("d", "nonsense")} {
		if c.put(site("c", "203.0.113.0/24"), bad) == nil {
			t.Errorf("%+v was taken", bad)
		}
	}
	if err := c.Write(audit.Actor{}, Batch{Sites: []Change[object.Site]{{Key: "a", Was: "stale"}}}, now); !errors.Is(err, ErrChanged) {
		t.Errorf("with a stale ETag: %v", err)
	}
	again, err := open(t, c.db)
	must(t, err)
	for want, c := range map[int]*Catalog{3: c, 2: again} {
		if sites, _ := c.authority.Policy().Len(); sites != want || c.Contents().Sites.Len() != want || c.Audit.LastID() != audited {
			t.Errorf("%d sites and %d audit entries, want %d and %d", sites, c.Audit.LastID(), want, audited)
		}
	}
}

func TestNameInFileAndAPIIsAnError(t *testing.T) {
	c, err := open(t, nil)
	must(t, err)
	must(t, c.put(site("a", "192.0.2.0/24")))
	twin := site("a", "10.0.0.0/8")
	_, atStart := open(t, c.db, twin)
	for _, err := range []error{atStart, c.Reload(&config.Server{Sites: []object.Site{twin}}, now)} {
		if !errors.Is(err, ErrInBoth) || !strings.Contains(err.Error(), `site "a"`) {
			t.Errorf("got %v", err)
		}
	}
}

func TestMergeKeys(t *testing.T) {
	stored := []object.Key{{Label: "key-1", Secret: "one"}, {Label: "key-2", Secret: "two"}, {ID: 7, Label: "key-3", Secret: "three"}}
	for want, sent := range map[string][]object.Key{
		"key-1=one key-2=two key-3=three ": nil,
		"key-2=two ":                       {{Label: "key-2"}},
		"key-3=three ":                     {{ID: 7}},
		"key-4= ":                          {{ID: 0}},
		"key-2=two key-4=new ":             {{Secret: "two"}, {Secret: "new"}},
		"key-1=new ":                       {{Label: "key-1", Secret: "new"}},
	} {
		got := ""
		for _, key := range MergeKeys(sent, stored) {
			got += key.Label + "=" + string(key.Secret) + " "
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOnlyWritesThatChangeSomethingAreAudited(t *testing.T) {
	c, err := open(t, nil)
	must(t, err)
	doc := site("a", "192.0.2.0/24")
	must(t, c.put(doc))
	must(t, c.put(doc))
	doc.Keys, doc.Disabled = []object.Key{{Label: "k", Secret: "hush2"}}, true
	must(t, c.put(doc))
	entries, err := c.Audit.Read(c.Audit.LastID(), 10)
	must(t, err)
	if len(entries) != 2 || fmt.Sprint(entries[0].Changes) != "[disabled: not set -> true keys: a secret was replaced]" || strings.Contains(fmt.Sprint(entries), "hush") {
		t.Errorf("got %+v", entries)
	}
}
