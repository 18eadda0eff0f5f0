package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

const (
	liveKeys   = `"keys": [{"secret": "secret-of-live"}]`
	livePrefix = `"prefixes": [{"eid": "172.16.0.0/16", "more_specifics": true}]`
	otherKeys  = `"keys": [{"secret": "another-long-secret"}]`
)

func mustWrite(t *testing.T, h *Handler, route, body string) *httptest.ResponseRecorder {
	t.Helper()
	w := send(h, route, strings.NewReader(body))
	if w.Code >= http.StatusMultipleChoices {
		t.Fatalf("%s: %d %s", route, w.Code, w.Body)
	}
	return w
}

// withLiveSite has the site live of the customer acme, which has registered 172.16.1.0/24 to 172.16.5.0/24.
func withLiveSite(t *testing.T) *Handler {
	h := handlerWith(t, 1)
	mustWrite(t, h, "POST /import", `{"customers": [{"name": "acme"}, {"name": "idle"}],
		"sites": [{"name": "live", "customer": "acme", `+liveKeys+`, `+livePrefix+`}],
		"subscribers": [{"name": "wide", "rlocs": ["192.0.2.0/24"], "assist": {}, "pubsub": {`+otherKeys+`}}],
		"mappings": [{"eid": "198.51.100.0/24", "action": "drop"}]}`)
	mustWrite(t, h, "POST /tokens", `{"name": "old", "role": "admin"}`)
	m := lisp.MapRegister{}
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 16}
	for i := range 5 {
		eid := lisp.MustParseEID(fmt.Sprintf("172.16.%d.0/24", i+1))
		m.Records = append(m.Records, lisp.Record{EID: eid, TTL: 10, Locators: lisp.NewLocators(lisp.Locator{Addr: etr})})
	}
	d := lisp.Datagram{Payload: m.AppendTo(nil), Remote: netip.AddrPortFrom(etr, lisp.ControlPort)}
	new(lisp.Signer).Sign(d.Payload, &m.SignedBody, authz.Secret("secret-of-live"))
	s := server.New(server.Config{DB: h.DB, Authority: h.Authority})
	s.NewWorker().Handle([]lisp.Datagram{d}, time.Now(), new(lisp.Batch))
	check(t, s.Commit(time.Now(), new(lisp.Batch)))
	return h
}

// stateOf changes with any object, ETag, mapping, audit entry or write to the disk.
func stateOf(h *Handler) string {
	stats := h.DB.Stats()
	return fmt.Sprintf("%s %d %d %d", h.Catalog.Contents().Rows(), h.DB.Snapshot().Revision(), h.Catalog.Audit.LastID(), stats.Commits)
}

func dry(route string) string {
	if strings.Contains(route, "?") {
		return route + "&dry_run=true"
	}
	return route + "?dry_run=true"
}

func TestEveryWriteHasADryRun(t *testing.T) {
	t.Parallel()
	site := `{` + otherKeys + `, "prefixes": [{"eid": "172.17.0.0/16"}]}`
	samples := map[string][2]string{
		"put-customer": {"/customers/new", `{}`}, "delete-customer": {"/customers/idle"},
		"put-site": {"/sites/new", site}, "delete-site": {"/sites/live"},
		"put-subscriber": {"/subscribers/new", `{"rlocs": ["203.0.113.1"]}`}, "delete-subscriber": {"/subscribers/wide"},
		"put-mapping": {"/mappings/192.168.0.0/16", `{"action": "drop"}`}, "delete-mapping": {"/mappings/198.51.100.0/24"},
		"create-token": {"/tokens", `{"name": "new", "role": "admin"}`}, "delete-token": {"/tokens/old"},
		"import":  {"/import?generate_keys=true", `{"sites": [{"name": "new", "prefixes": [{"eid": "172.17.0.0/16"}]}]}`},
		"apply":   {"/apply?prune=true", `{}`},
		"onboard": {"/onboard", `{"customer": {"name": "new"}, "servers": ["192.0.2.1"], "site": {"prefixes": [{"eid": "172.17.0.0/16"}]}}`},
		"sign-in": {"/session"}, "sign-out": {"/session"}, "flush-peers": {"/peer-flushes", `{}`},
	}
	h := withLiveSite(t)
	before := stateOf(h)
	var document struct {
		Paths map[string]map[string]struct {
			OperationID string
			Parameters  []struct{ Name string }
		}
	}
	check(t, json.Unmarshal([]byte(read(t, h, "/openapi.json")), &document))
	for _, operations := range document.Paths {
		delete(operations, "get")
		for method, op := range operations {
			sample, found := samples[op.OperationID]
			if !found || !slices.Contains(op.Parameters, struct{ Name string }{"dry_run"}) {
				t.Errorf("%s has no sample here, or does not document dry_run", op.OperationID)
				continue
			}
			route := strings.ToUpper(method) + " " + sample[0]
			w := mustWrite(t, h, dry(route), sample[1])
			answer := w.Body.String()
			if !strings.Contains(answer, `"dry_run":true`) || strings.Contains(answer, `"secret":`) || w.Header().Get("Set-Cookie") != "" {
				t.Errorf("%s answers %v %s", route, w.Header(), answer)
			}
			if stateOf(h) != before {
				t.Fatalf("%s changed something", dry(route))
			}
		}
	}
	for _, query := range []string{"dry_run", "dry_run=maybe", "dry_run=false&dry_run=true", "dry_run=true;a", "dryrun=true"} {
		w := send(h, "DELETE /sites/live?"+query, nil)
		if w.Code != http.StatusUnprocessableEntity || stateOf(h) != before {
			t.Errorf("?%s: %d", query, w.Code)
		}
	}
}

func TestADryRunAnswersAsItsWrite(t *testing.T) {
	t.Parallel()
	const all = "the site live of the customer acme has registered for 172.16.1.0/24, 172.16.2.0/24, 172.16.3.0/24 and 2 more"
	siteAt := func(eid string) string { return `{` + otherKeys + `, "prefixes": [{"eid": "` + eid + `"}]}` }
	for _, c := range []struct{ route, body, affected, words string }{
		{"PUT /sites/typo", siteAt("172.16.2.0/23"), "revoked 2", "of the site live, which loses that part"},
		{"PUT /sites/typo", siteAt("172.16.2.128/25"), "overridden 1", "172.16.2.128/25 is overridden"},
		{"PUT /sites/unused", siteAt("172.16.9.0/24"), "", "overlaps 172.16.0.0/16"},
		{"PUT /sites/around", siteAt("172.16.0.0/12"), "", "site live: prefixes[0]: 172.16.0.0/16 overlaps"},
		{"PUT /sites/mapped", siteAt("198.51.0.0/16"), "", "mapping 198.51.100.0/24: "},
		{"PUT /sites/inside-the-file", siteAt("10.0.1.0/24"), "", "of the site s0"},
		{"PUT /sites/twin", `{` + liveKeys + `, "prefixes": [{"eid": "172.17.0.0/16"}]}`, "", "has the same secret"},
		{"PUT /sites/taken", siteAt("172.16.0.0/16"), "", "already belongs"},
		{"DELETE /sites/live", "", "revoked 5", all},
		{"DELETE /sites/s0", "", "", "configuration file"},
		{"PUT /customers/acme", `{"disabled": true}`, "revoked 5", all},
		{"PUT /sites/live", `{"customer": "acme", "disabled": true, ` + livePrefix + `}`, "revoked 5", all},
		{"PUT /sites/live", `{"prefixes": [{"eid": "172.16.1.0/24"}]}`, "revoked 4", "revokes"},
		{"PUT /sites/live", `{` + otherKeys + `, ` + livePrefix + `}`, "key_removed 5", "a key that this removes"},
		{"PUT /sites/live", `{"description": "harmless", ` + livePrefix + `}`, "", "harmless"},
		{"PUT /sites/live", `{` + livePrefix + `}`, "", "no longer belongs to the customer acme"},
		{"PUT /mappings/172.16.3.0/24", `{"action": "drop"}`, "overridden 1", "wins over"},
		{"POST /import", `{"subscribers": [{"name": "s", "customer": "idle", "sites": ["live"]}]}`, "", "belongs to the customer acme"},
		{"POST /import", `{"subscribers": [{"name": "s", "rlocs": ["192.0.2.7"]}]}`, "", "shadows part of 192.0.2.0/24"},
		{"POST /apply?prune=true", `{}`, "revoked 5", all},
	} {
		h := withLiveSite(t)
		tried := send(h, dry(c.route), strings.NewReader(c.body))
		made := send(h, c.route, strings.NewReader(c.body))
		var foreseen, happened apitypes.Outcome
		check(t, json.Unmarshal(tried.Body.Bytes(), &foreseen))
		if made.Code == http.StatusNoContent {
			made.Code = http.StatusOK
			happened.Warnings = made.Header().Values(apitypes.WarningHeader)
		} else {
			check(t, json.Unmarshal(made.Body.Bytes(), &happened))
		}
		affected := ""
		for _, a := range foreseen.Affected {
			affected += fmt.Sprint(a.Effect, " ", a.Prefixes)
		}
		same := tried.Code == made.Code && reflect.DeepEqual(foreseen.Warnings, happened.Warnings)
		if !same || affected != c.affected || !strings.Contains(tried.Body.String(), c.words) {
			t.Errorf("%s %s:\ntried %d %s\nmade %d %s", c.route, c.body, tried.Code, tried.Body, made.Code, made.Body)
		}
		revoked := 0
		_, _ = fmt.Sscanf(affected, "revoked %d", &revoked)
		if h.DB.Registered("live") != 5-revoked && c.affected != "overridden 1" {
			t.Errorf("%s left %d prefixes, after %q", c.route, h.DB.Registered("live"), affected)
		}
	}
}

func TestACustomersWarningsNameNobodyElse(t *testing.T) {
	t.Parallel()
	h := withLiveSite(t)
	mustWrite(t, h, "PUT /sites/stranger", `{`+liveKeys+`, "prefixes": [{"eid": "172.16.9.0/24"}]}`)
	var token apitypes.Token
	check(t, json.Unmarshal(mustWrite(t, h, "POST /tokens", `{"name": "a", "role": "operator", "customer": "acme"}`).Body.Bytes(), &token))
	for secret, named := range map[string]bool{"token": true, token.Secret: false} {
		body := `{"customer": "acme", "description": "new", ` + livePrefix + `}`
		r := httptest.NewRequest(http.MethodPut, apitypes.Prefix+dry("/sites/live"), strings.NewReader(body))
		r.Header.Set("Authorization", "Bearer "+secret)
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)
		if w.Code != http.StatusOK || strings.Contains(w.Body.String(), "stranger") != named {
			t.Errorf("named should be %t: %d %s", named, w.Code, w.Body)
		}
	}
}

func TestApply(t *testing.T) {
	t.Parallel()
	h := withLiveSite(t)
	apply := func(query, body string) (done apitypes.Applied) {
		check(t, json.Unmarshal(mustWrite(t, h, "POST /apply"+query, body).Body.Bytes(), &done))
		return done
	}
	var sites []string
	for i := range 2 * maxFieldErrors {
		sites = append(sites, fmt.Sprintf(`{"name": "n%d", "prefixes": [{"eid": "172.18.%d.0/24"}]}`, i, i))
	}
	keyless := `{"sites": [` + strings.Join(sites, ",") + `]}`
	if w := send(h, "POST /apply", strings.NewReader(keyless)); w.Code != http.StatusUnprocessableEntity {
		t.Errorf("sites without keys: %d", w.Code)
	}
	first, second := apply("?generate_keys=true", keyless), apply("?generate_keys=true", keyless)
	if len(first.Keys) != len(sites) || len(second.Keys)+second.Changed() > 0 ||
		h.Catalog.Contents().Sites.Get("n0").Doc.Keys[0].Secret != cmp.Or(first.Keys[0].Secret, "none") {
		t.Errorf("generated %+v, then %+v", first, second)
	}

	for path, secret := range map[string]bool{"/export": false, "/export/secrets": true} {
		audited := h.Catalog.Audit.LastID()
		exported := read(t, h, path)
		before := stateOf(h)
		if strings.Contains(exported, `"secret"`) != secret || (h.Catalog.Audit.LastID() > audited) != secret || strings.Contains(exported, "s0") {
			t.Errorf("%s: %s", path, exported)
		}
		if apply("?prune=true", exported).Changed() > 0 || stateOf(h) != before {
			t.Errorf("applying %s changed something", path)
		}
	}

	diff := apply("?prune=true&dry_run=true", `{}`)
	mustWrite(t, h, "PUT /customers/latecomer", `{}`)
	r := httptest.NewRequest(http.MethodPost, apitypes.Prefix+"/apply?prune=true", strings.NewReader(`{}`))
	r.Header = http.Header{"Authorization": {"Bearer token"}, "If-Match": {diff.Plan}}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	if w.Code != http.StatusPreconditionFailed {
		t.Errorf("an outdated plan: %d", w.Code)
	}
	apply("?prune=true", `{}`)
	left := h.Catalog.Contents()
	if left.Sites.Len() != 1 || left.Tokens.Len() != 1 || left.Customers.Len() != 0 {
		t.Errorf("pruning left %s", left.Rows())
	}
}

// BenchmarkDryRunAmong100000Sites times the dry run of one new site.
func BenchmarkDryRunAmong100000Sites(b *testing.B) {
	h := handlerWith(b, 0)
	if w := send(h, "POST /import", strings.NewReader(ordinarySites(100_000))); w.Code != http.StatusOK {
		b.Fatal(w.Body)
	}
	for b.Loop() {
		send(h, dry("PUT /sites/new"), strings.NewReader(`{`+otherKeys+`, `+livePrefix+`}`))
	}
}
