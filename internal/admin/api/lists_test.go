package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"slices"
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

// estate has the sites s0, s1 and so on, each with a /24 and a subscriber of its name. They belong in turn
// to the customers c0, c1 and so on.
type estate struct {
	*Handler
	t     testing.TB
	now   time.Time
	token string
}

func siteAddr(site int, host byte) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(10 + site>>16), byte(site >> 8), byte(site), host})
}

func routerAddr(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{100, byte(64 + n>>16), byte(n >> 8), byte(n)})
}

func newEstate(t testing.TB, sites, customers int, edit func(*config.Server)) *estate {
	e := &estate{t: t, now: time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC), token: "token"}
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), e.now)
	check(t, err)
	t.Cleanup(func() { db.Close() })
	cfg, authority := config.Default(), authz.NewAuthority()
	for i := range customers {
		cfg.Customers = append(cfg.Customers, object.Customer{Name: fmt.Sprint("c", i)})
	}
	for i := range sites {
		name, customer := fmt.Sprint("s", i), fmt.Sprint("c", i%customers)
		prefixes := []object.Prefix{{EID: siteAddr(i, 0).String() + "/24", MoreSpecifics: true}}
		cfg.Sites = append(cfg.Sites, object.Site{Name: name, Customer: customer, Keys: []object.Key{{Secret: object.Secret(name)}}, Prefixes: prefixes})
		cfg.Subscribers = append(cfg.Subscribers, object.Subscriber{Name: name, Customer: customer, Sites: []string{name}})
	}
	edit(cfg)
	c, err := catalog.Open(db, authority, cfg, nil, e.now)
	check(t, err)
	recorder, err := heard.Open(db, authority, e.now)
	check(t, err)
	s := &diagnose.Server{DB: db, Authority: authority, Heard: recorder, Prober: probe.New(probe.Config{}, time.Now()), Usage: usage.New(db, authority, e.now), Now: func() time.Time { return e.now }}
	e.Handler = New(Backend{Server: s, Catalog: c})
	e.SetRootToken(e.token)
	return e
}

// register sends a site's Map-Register for one address from a router, a minute later.
func (e *estate) register(site int, host netip.Addr, router int) {
	e.now = e.now.Add(time.Minute)
	s := server.New(server.Config{DB: e.DB, Authority: e.Authority})
	var m lisp.MapRegister
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}
	m.Records = []lisp.Record{{EID: lisp.AddrEID(0, host), TTL: 10, Locators: lisp.NewLocators(lisp.Locator{Addr: routerAddr(router)})}}
	d := lisp.Datagram{Payload: m.AppendTo(nil), Remote: netip.AddrPortFrom(routerAddr(router), lisp.ControlPort)}
	new(lisp.Signer).Sign(d.Payload, &m.SignedBody, authz.Secret(fmt.Sprint("s", site)))
	s.NewWorker().Handle([]lisp.Datagram{d}, e.now, new(lisp.Batch))
	check(e.t, s.Commit(e.now, new(lisp.Batch)))
}

func (e *estate) call(method, path, body string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, apitypes.Prefix+path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer "+e.token)
	e.ServeHTTP(w, r)
	return w
}

func (e *estate) become(customer string) {
	var token apitypes.Token
	w := e.call(http.MethodPost, "/tokens", `{"name":"portal","role":"read-only","customer":"`+customer+`"}`)
	check(e.t, json.Unmarshal(w.Body.Bytes(), &token))
	e.token = token.Secret
}

func pageAt[T any](e *estate, path string) (page apitypes.Page[T]) {
	e.t.Helper()
	w := e.call(http.MethodGet, path, "")
	if w.Code != http.StatusOK {
		e.t.Fatalf("%s: %d %s", path, w.Code, w.Body)
	}
	check(e.t, json.Unmarshal(w.Body.Bytes(), &page))
	return page
}

// lists reads a list in pages of one and of two, and checks its names or EIDs, its total and its cursors.
func (e *estate) lists(path, want string) {
	e.t.Helper()
	for limit := 1; limit <= 2; limit++ {
		var got []string
		for cursor, more := "", true; more; more = cursor != "" {
			page := pageAt[struct{ Name, EID string }](e, fmt.Sprintf("%s&limit=%d&cursor=%s", path, limit, cursor))
			for _, item := range page.Items {
				got = append(got, item.Name+item.EID)
			}
			if len(page.Items) > 0 && page.Items[0].Name != "" && cursor == "" && *page.Total != len(strings.Fields(want)) {
				e.t.Errorf("%s counts %d, want those of %q", path, *page.Total, want)
			}
			cursor = page.NextCursor
			position, _ := (&Paging{Cursor: cursor}).position()
			if cursor != "" && !slices.ContainsFunc(strings.Fields(want), func(name string) bool { return strings.HasSuffix(position, name) }) {
				e.t.Errorf("a cursor of %s names %q", path, position)
			}
		}
		if strings.Join(got, " ") != want {
			e.t.Errorf("%s in pages of %d: %v, want %s", path, limit, got, want)
		}
	}
}

func (e *estate) answers(status int, paths ...string) {
	e.t.Helper()
	for _, path := range paths {
		if w := e.call(http.MethodGet, path, ""); w.Code != status {
			e.t.Errorf("%s: %d %s, want %d", path, w.Code, w.Body, status)
		}
	}
}

func TestListsSortCountAndSearch(t *testing.T) {
	t.Parallel()
	e := newEstate(t, 6, 2, func(cfg *config.Server) {
		cfg.Sites[0].Disabled = true
		cfg.Sites[1].MaxPrefixes = 1
		cfg.Sites[2].AllowedRLOCs = []string{"100.64.0.0/30"}
		cfg.Sites[4].MaxPrefixes = 10
		cfg.Mappings = []object.Mapping{{EID: "10.0.4.2/32", Locators: []object.Locator{{RLOC: "192.0.2.9"}}}}
	})
	e.register(4, siteAddr(4, 1), 1)
	e.register(4, siteAddr(4, 2), 4)
	e.register(1, siteAddr(1, 1), 1)
	e.register(1, siteAddr(1, 2), 1) // over its quota
	e.Authority.Policy().Site("s5").Activity.Hear(routerAddr(5), e.now.Add(time.Second))
	e.Authority.Policy().Subscriber("s3").Usage.Packets.Add(2400)
	for path, want := range map[string]string{
		"/sites?sort=-name":                    "s5 s4 s3 s2 s1 s0",
		"/customers?sort=-not_up":              "c0 c1",
		"/customers?sort=-name":                "c1 c0",
		"/sites?sort=state":                    "s5 s2 s3 s0 s1 s4",
		"/sites?sort=-last_heard":              "s5 s1 s4 s0 s2 s3",
		"/sites?sort=-registered":              "s4 s1 s0 s2 s3 s5",
		"/sites?sort=-use":                     "s1 s4 s0 s2 s3 s5",
		"/sites?sort=-customer":                "s1 s3 s5 s0 s2 s4",
		"/sites?state=not_up":                  "s0 s2 s3 s5",
		"/sites?state=overridden":              "s4",
		"/sites?customer=c1":                   "s1 s3 s5",
		"/sites?customer=c1&state=not_up":      "s3 s5",
		"/sites?rloc=100.64.0.1":               "s1 s2 s4",
		"/sites?q=100.64.0.1":                  "s1 s4",
		"/sites?rloc=::ffff:100.64.0.5":        "s5",
		"/subscribers?rloc=100.64.0.4":         "s4",
		"/subscribers?sort=-use&customer=c1":   "s3 s1 s5",
		"/registrations?etr=100.64.0.1":        "10.0.1.1/32 10.0.4.1/32",
		"/registrations?etr=192.0.2.9&site=s4": "10.0.4.2/32",
		"/registrations?etr=192.0.2.1":         "",
	} {
		e.lists(path, want)
	}
	byState := pageAt[apitypes.Site](e, "/sites?sort=state&limit=1").NextCursor
	e.answers(http.StatusUnprocessableEntity, "/sites?rloc=x", "/sites?sort=size", "/sites?cursor="+byState, "/sites?sort=-state&cursor="+byState)
	e.answers(http.StatusNotFound, "/sites?customer=c9", "/sites/s9/hosts")

	quota := pageAt[apitypes.Site](e, "/sites?q=s1").Items[0].Status.Limits.Named("max_prefixes")
	rate := pageAt[apitypes.Subscriber](e, "/subscribers?q=s3").Items[0].Status.Limits.Named("packets_per_second")
	if quota.Limit != 1 || *quota.Used != 1 || *quota.Refused != 1 || *rate.Used != 10 {
		t.Errorf("the quota is %d of %d with %d refused, and the rate %d", *quota.Used, quota.Limit, *quota.Refused, *rate.Used)
	}
}

func TestAHostsAgeBeginsWithItsArrival(t *testing.T) {
	t.Parallel()
	e := newEstate(t, 1, 1, func(*config.Server) {})
	host := siteAddr(0, 7)
	e.register(0, host, 1)
	e.register(0, host, 2)
	e.register(0, host, 1)
	returned := e.now
	e.register(0, host, 1)
	etrs := pageAt[apitypes.Registration](e, "/sites/s0/hosts").Items[0].ETRs
	last := etrs[len(etrs)-1]
	if last.Address != routerAddr(1).String() || !last.Since.Equal(returned) || !last.LastRegister.Equal(e.now) {
		t.Errorf("got %+v, want the first router since %s", last, returned)
	}
}

func TestACustomerListsOnlyItsOwn(t *testing.T) {
	t.Parallel()
	e := newEstate(t, 4, 2, func(cfg *config.Server) { cfg.Sites[1].Prefixes[0].EID = "10.0.0.128/25" }) // inside s0's
	// The prefix, and the name s0, were once another's.
	former := mapdb.Registration{Site: "s0", TTL: 1, Lifetime: time.Hour, ETR: mapdb.ETR{Addr: routerAddr(9), KeyPrint: 1}}
	check(t, e.DB.Update(e.now, func(tx *mapdb.Tx) error {
		_, err := tx.Register(lisp.AddrEID(0, siteAddr(0, 1)), &former, 0)
		tx.Withdraw(lisp.AddrEID(0, siteAddr(0, 1)), &former)
		return err
	}))
	e.register(0, siteAddr(0, 1), 0)
	e.register(1, siteAddr(0, 129), 1)
	e.register(2, siteAddr(2, 1), 2)
	e.register(3, siteAddr(3, 1), 3)
	e.become("c0")
	for path, want := range map[string]string{
		"/sites?sort=name":                 "s0 s2",
		"/customers?sort=-sites":           "c0",
		"/subscribers?sort=-customer":      "s0 s2",
		"/sites?rloc=100.64.0.1":           "",
		"/sites/s0/hosts?instance=0":       "10.0.0.1/32",
		"/registrations?within=10.0.0.0/8": "10.0.0.1/32 10.0.2.1/32",
		"/registrations?etr=100.64.0.1":    "",
		"/history?eid=10.0.0.129":          "",
	} {
		e.lists(path, want)
	}
	e.answers(http.StatusNotFound, "/sites?customer=c1", "/sites/s1", "/sites/s1/hosts", "/registrations?site=s1", "/subscribers/s3")
	var by []string
	for _, revision := range pageAt[apitypes.Revision](e, "/history?eid=10.0.0.0/8").Items {
		by = append(by, revision.ETR)
	}
	if !slices.Equal(by, []string{"100.64.0.2", "100.64.0.0"}) {
		t.Errorf("the history has changes by %v", by)
	}
}

// BenchmarkListsAt100000Sites times a first page of 100. Each customer has 10 sites, and 1 site in 20 is not up.
func BenchmarkListsAt100000Sites(b *testing.B) {
	const sites = 100_000
	e := newEstate(b, sites, sites/10, func(*config.Server) {})
	check(b, e.DB.Update(e.now, func(tx *mapdb.Tx) (err error) {
		for i := 0; i < sites && err == nil; i++ {
			r := mapdb.Registration{Site: fmt.Sprint("s", i), TTL: 10, Lifetime: time.Hour, ETR: mapdb.ETR{Addr: routerAddr(i)}}
			r.Locators = lisp.NewLocators(lisp.Locator{Addr: r.ETR.Addr})
			e.Authority.Policy().Site(r.Site).Activity.Hear(r.ETR.Addr, e.now.Add(time.Duration(i%997)*time.Second))
			e.Authority.Policy().Subscriber(r.Site).Usage.Packets.Add(uint64(i % 997))
			if i%20 != 0 {
				_, err = tx.Register(lisp.AddrEID(0, siteAddr(i, 1)), &r, 0)
			}
		}
		return err
	}))
	check(b, e.Usage.Flush(e.now))
	for _, path := range []string{
		"/sites", "/sites?customer=c77", "/sites?state=not_up", "/sites?sort=-name", "/sites?sort=state", "/sites?sort=-last_heard",
		"/sites?q=s777", "/sites?rloc=100.64.7.7", "/subscribers?rloc=100.64.7.7", "/subscribers?sort=-use", "/registrations?etr=100.64.7.7",
	} {
		b.Run(path[1:], func(b *testing.B) {
			for b.Loop() {
				read(b, e.Handler, path)
			}
		})
	}
}
