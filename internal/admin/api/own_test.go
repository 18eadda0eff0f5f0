package api

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/lisp"
)

func (d *billingDesk) addOperator(customer string) {
	answer := d.call("staff", "POST /tokens", `{"name": "op-`+customer+`", "role": "operator", "customer": "`+customer+`"}`, 201)
	_, secret, _ := strings.Cut(answer, `"secret":"`)
	d.tokens[customer], _, _ = strings.Cut(secret, `"`)
}

func (d *billingDesk) wantNotIn(who, path, unwanted string) {
	d.t.Helper()
	if got := d.call(who, "GET "+path, "", 200); strings.Contains(got, unwanted) {
		d.t.Errorf("%s by %s: %q is in %s", path, who, unwanted, got)
	}
}

func TestNewCustomerSeesNothingOfADeletedOneOfItsName(t *testing.T) {
	d := newBillingDesk(t)
	use := func(name string, bytes uint64) {
		d.call("staff", "PUT /subscribers/"+name, `{"rlocs": ["192.0.2.2"], "customer": "acme"}`, 201)
		d.Authority.Policy().Subscriber(name).Usage.Bytes.Add(bytes)
	}
	for _, name := range []string{"former", "a"} {
		use(name, 7777)
		d.call("staff", "DELETE /subscribers/"+name, "", 204)
	}
	d.call("staff", "DELETE /customers/acme", "", 204)
	d.now = d.now.Add(time.Second)
	if got := d.call("staff", "PUT /customers/acme", "{}", 201); !strings.Contains(got, "a deleted customer acme has left usage") {
		t.Errorf("no warning in %s", got)
	}
	d.addOperator("acme")
	d.call("acme", "PUT /customers/acme", `{"description": "an edit keeps the start"}`, 200)
	use("a", 0)
	for _, path := range []string{"/usage", "/usage.csv", "/usage/summary", "/subscribers", "/subscribers/a"} {
		d.wantNotIn("acme", path, "7777")
	}
	d.wantNotIn("acme", "/audit?from=2020-01-01", "former")
	d.wantIn("acme", "/audit?kind=customer", `"action":"create"`)
	d.call("acme", "GET /usage?subscriber=former", "", 404)
	d.wantIn("staff", "/usage?customer=acme", "7777")
	d.wantIn("staff", "/audit?customer=acme", "former")

	d.now = d.now.AddDate(0, 0, 1)
	check(t, d.Usage.Flush(d.now))
	d.Authority.Policy().Subscriber("a").Usage.Bytes.Add(5)
	d.wantIn("acme", "/usage/summary", `"total":{"packets":0,"bytes":5,`)
	d.wantIn("acme", "/subscribers/a", `"bytes":5`)
}

func TestRefusalsDoNotPassToANamesNextOwner(t *testing.T) {
	d := newBillingDesk(t)
	give := func(customer string, status int) {
		site := `{"keys": [{"secret": "key"}], "prefixes": [{"eid": "10.0.0.0/16"}], "customer": "` + customer + `"}`
		d.now = d.now.Add(time.Second)
		d.call("staff", "PUT /sites/s", site, status)
	}
	refuse := func() {
		r := authz.Refusal{Time: d.now, Source: netip.MustParseAddr("192.0.2.77"), Name: "s", Plane: lisp.ControlPlane}
		r.Reason = authz.QuotaExceeded
		d.Authority.Note(&r, d.Authority.Policy().Site("s").Activity)
	}
	give("acme", 201)
	refuse()
	d.wantIn("acme", "/refusals", "192.0.2.77")
	d.call("staff", "DELETE /sites/s", "", 204)
	give("rival", 201)
	d.wantNotIn("rival", "/refusals", "192.0.2.77")
	refuse()
	give("acme", 200)
	d.wantNotIn("acme", "/refusals", "192.0.2.77")
	d.wantNotIn("acme", "/sites/s", "192.0.2.77")
	d.wantIn("staff", "/refusals", "192.0.2.77")
}

func TestCustomersWritesAreLimited(t *testing.T) {
	d := newBillingDesk(t)
	d.addOperator("acme")
	d.addOperator("rival")
	for range access.WritesPerMinute {
		d.call("acme", "PUT /customers/acme?dry_run=true", "{}", 200)
	}
	d.call("acme", "PUT /customers/acme", "{}", 429)
	d.call("acme", "GET /customers/acme", "", 200)
	d.call("rival", "PUT /customers/rival", "{}", 200)
	d.call("staff", "PUT /customers/acme", "{}", 200)
	d.now = d.now.Add(time.Minute)
	d.call("acme", "PUT /customers/acme", "{}", 200)
}
