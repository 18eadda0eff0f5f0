package api

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

// These tests cover what needs a held disk or a large table. The rest is in integration/.

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// handlerWith has the sites s0, s1 and so on, with 10.0.0.0/16, 10.1.0.0/16 and so on.
func handlerWith(t testing.TB, sites int) *Handler {
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), time.Now())
	check(t, err)
	t.Cleanup(func() { db.Close() })
	cfg, authority := config.Default(), authz.NewAuthority()
	cfg.Limits.RegistersPerSecond = 0
	for i := range sites {
		prefix := object.Prefix{EID: fmt.Sprintf("10.%d.0.0/16", i), MoreSpecifics: true}
		cfg.Sites = append(cfg.Sites, object.Site{Name: fmt.Sprint("s", i), Keys: []object.Key{{Secret: "key"}}, Prefixes: []object.Prefix{prefix}})
	}
	c, err := catalog.Open(db, authority, cfg, nil, time.Now())
	check(t, err)
	recorder, err := heard.Open(db, authority, time.Now())
	check(t, err)
	h := New(Backend{Server: &diagnose.Server{DB: db, Authority: authority, Heard: recorder, Prober: probe.New(probe.Config{}, time.Now()), Now: time.Now}, Catalog: c})
	h.Usage = usage.New(db, authority, time.Now())
	h.SetRootToken("token")
	return h
}

func read(t testing.TB, h *Handler, path string) string {
	r, w := httptest.NewRequest(http.MethodGet, apitypes.Prefix+path, nil), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer token")
	if h.ServeHTTP(w, r); w.Code != http.StatusOK {
		t.Fatalf("%s: %d %s", path, w.Code, w.Body)
	}
	return w.Body.String()
}

var etr = netip.MustParseAddr("192.0.2.3")

func TestRefusalsOfTheDiskReachTheOperatorInWords(t *testing.T) {
	h := handlerWith(t, 1)
	s := server.New(server.Config{DB: h.DB, Authority: h.Authority})
	var m lisp.MapRegister
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}
	m.Records = []lisp.Record{{EID: lisp.MustParseEID("10.0.0.0/16"), TTL: 10, Locators: lisp.NewLocators(lisp.Locator{Addr: etr})}}
	d := lisp.Datagram{Payload: m.AppendTo(nil), Remote: netip.AddrPortFrom(etr, lisp.ControlPort)}
	new(lisp.Signer).Sign(d.Payload, &m.SignedBody, authz.Secret("key"))
	wantSummary := func(words string) {
		t.Helper()
		if got := read(t, h, "/sites/s0"); !strings.Contains(got, words) {
			t.Errorf("want %q in %s", words, got)
		}
	}
	wantSummary("nothing received")
	worker := s.NewWorker()
	for range 5000 {
		worker.Handle([]lisp.Datagram{d}, time.Now(), new(lisp.Batch))
	}
	wantSummary("last refused: " + authz.QueueFull.Description())
	check(t, h.DB.Close())
	if s.Commit(time.Now(), new(lisp.Batch)) == nil {
		t.Fatal("a closed database was written")
	}
	wantSummary("last refused: " + authz.StorageFailed.Description())
}

// BenchmarkListsAtAMillionPrefixes times one request, with 100 sites of 10,000 prefixes.
func BenchmarkListsAtAMillionPrefixes(b *testing.B) {
	h := handlerWith(b, 100)
	for site := range 100 {
		r := mapdb.Registration{Site: fmt.Sprint("s", site), TTL: 10, Lifetime: time.Hour, ETR: mapdb.ETR{Addr: etr}, Locators: lisp.NewLocators(lisp.Locator{Addr: etr})}
		check(b, h.DB.Update(time.Now(), func(tx *mapdb.Tx) (err error) {
			for i := 0; i < 10_000 && err == nil; i++ {
				_, err = tx.Register(lisp.AddrEID(0, netip.AddrFrom4([4]byte{10, byte(site), byte(i >> 8), byte(i)})), &r, 0)
			}
			return err
		}))
	}
	for _, path := range []string{
		"/registrations", "/registrations?cursor=" + cursorAt("10.99.0.0/32"), "/registrations?within=10.77.7.0/24", "/registrations?site=s99",
		"/registrations?instance=7", "/registrations?etr=192.0.2.4", "/conflicts", "/sites", "/sites/s99", "/lookup?eid=10.77.7.7",
	} {
		b.Run(path[1:], func(b *testing.B) {
			for b.Loop() {
				read(b, h, path)
			}
		})
	}
}
