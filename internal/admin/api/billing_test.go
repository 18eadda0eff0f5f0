package api

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/usage"
)

// billingDesk has the customers acme and rival, a token for each, and a clock that the test sets.
type billingDesk struct {
	*Handler
	t      *testing.T
	now    time.Time
	tokens map[string]string
}

func newBillingDesk(t *testing.T) *billingDesk {
	h := handlerWith(t, 0)
	d := &billingDesk{Handler: h, t: t, now: time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC), tokens: map[string]string{"staff": "token"}}
	h.Now = func() time.Time { return d.now }
	h.Authority = authz.NewAuthority()
	h.Usage = usage.New(h.DB, h.Authority, d.now)
	var err error
	h.Catalog, err = catalog.Open(h.DB, h.Authority, config.Default(), h.Usage.Retire, d.now)
	check(t, err)
	for _, customer := range []string{"acme", "rival"} {
		d.call("staff", "PUT /customers/"+customer, "{}", 201)
		answer := d.call("staff", "POST /tokens", `{"name": "of-`+customer+`", "role": "read-only", "customer": "`+customer+`"}`, 201)
		_, secret, _ := strings.Cut(answer, `"secret":"`)
		d.tokens[customer], _, _ = strings.Cut(secret, `"`)
	}
	return d
}

func (d *billingDesk) call(who, request, body string, status int) string {
	d.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequest(method, apitypes.Prefix+path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer "+d.tokens[who])
	if d.ServeHTTP(w, r); w.Code != status {
		d.t.Fatalf("%s by %s: %d %s", request, who, w.Code, w.Body)
	}
	return w.Body.String()
}

func (d *billingDesk) wantIn(who, path, want string) {
	d.t.Helper()
	if got := d.call(who, "GET "+path, "", http.StatusOK); !strings.Contains(got, want) {
		d.t.Errorf("%s by %s: want %q in %s", path, who, want, got)
	}
}

func TestBillDoesNotChangeWithItsSubscriber(t *testing.T) {
	d := newBillingDesk(t)
	use := func(customer string, status int, bytes uint64) {
		d.call("staff", "PUT /subscribers/a", `{"rlocs": ["192.0.2.2"], "customer": "`+customer+`"}`, status)
		d.Authority.Policy().Subscriber("a").Usage.Bytes.Add(bytes)
	}
	use("", 201, 1)
	use("acme", 200, 20)
	d.call("rival", "GET /usage?subscriber=a", "", 404)
	use("rival", 200, 300)
	d.wantIn("staff", "/subscribers/a", `"bytes":300`)
	d.call("staff", "DELETE /subscribers/a", "", 204)
	use("acme", 201, 4000)
	d.now = d.now.AddDate(0, 0, 1)
	check(t, d.Usage.Flush(d.now))
	use("rival", 200, 50000)

	const counts = ",packets,bytes,replies,drops\r\n"
	for _, c := range []struct{ who, path, want string }{
		{"staff", "/usage.csv", "day,subscriber" + counts + "2030-01-31,a,0,4321,0,0\r\n2030-02-01,a,0,50000,0,0\r\n"},
		{"staff", "/usage/report.csv?month=last&by=customer", "month,customer" + counts + "2030-01,,0,1,0,0\r\n2030-01,acme,0,4020,0,0\r\n2030-01,rival,0,300,0,0\r\n"},
		{"acme", "/usage.csv?subscriber=a", "day,subscriber" + counts + "2030-01-31,a,0,4020,0,0\r\n"},
		{"rival", "/usage/report.csv?by=customer", "month,customer" + counts + "2030-01,rival,0,300,0,0\r\n2030-02,rival,0,50000,0,0\r\n"},
	} {
		if got := d.call(c.who, "GET "+c.path, "", 200); got != c.want {
			t.Errorf("%s by %s is\n%swant\n%s", c.path, c.who, got, c.want)
		}
	}
	d.wantIn("acme", "/usage/summary", `"total":{"packets":0,"bytes":4020,`)
	d.wantIn("staff", "/usage/summary?by=customer&top=1", `"top":[{"customer":"rival","packets":0,"bytes":50300,`)
	d.call("acme", "GET /usage/summary?customer=rival", "", 404)
	d.call("staff", "GET /usage/report?customer=nobody", "", 404)
	for _, query := range []string{"month=2030-13", "month=last&to=2030-01-01", "by=site"} {
		d.call("staff", "GET /usage/report?"+query, "", 422)
	}
}

func TestNoNameCanBeAFormulaInCSV(t *testing.T) {
	d := newBillingDesk(t)
	for _, name := range []string{"=1", "+1", "-1", "@a"} {
		d.call("staff", "PUT /customers/"+name, "{}", 422)
		d.call("staff", "PUT /subscribers/"+name, `{"rlocs": ["192.0.2.2"]}`, 422)
	}
}

func TestAuditHasSignInsAndBackupsAndFiltersByTime(t *testing.T) {
	d := newBillingDesk(t)
	d.now = d.now.AddDate(0, 0, 1)
	d.call("acme", "POST /session", "", 200)
	d.call("staff", "GET /backup", "", 200)
	d.wantIn("staff", "/audit?from=1h&limit=1", `"action":"backup"`)
	d.wantIn("staff", "/audit?to=2030-01-31&limit=1", `"name":"of-rival","changes":["customer: \"rival\""`)
	d.wantIn("acme", "/audit?from=2030-02-01T12:00:00Z", `"actor":"of-acme","source":"192.0.2.1","action":"sign_in"`)
	d.wantIn("rival", "/audit?from=2030-02-01", `"items":[]`)
	d.call("rival", "GET /audit?customer=acme", "", 404)
	d.call("rival", "GET /audit/1/objects", "", 404)
	d.call("staff", "GET /audit?from=yesterday", "", 422)
	d.call("staff", "GET /audit?from=2030-02-01&to=2030-01-31", "", 422)
}
