package integration_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/api"
)

func TestAPIObjectsRoundTripUnderETags(t *testing.T) {
	r := newRig(t, "")
	root := r.root()
	for path, body := range map[string]string{
		"/sites/b":                        siteBJSON,
		"/subscribers/a":                  `{"rlocs": ["192.0.2.2"], "expires": "2035-01-31", "assist": {"max_duration": "10s"}}`,
		"/mappings/10.0.0.0/8?instance=7": `{"ttl": "1h", "locators": [{"rloc": "192.0.2.9"}]}`,
	} {
		etag := root.with("If-None-Match", "*").want(201, "PUT", path, body).header.Get("ETag")
		root.with("If-None-Match", "*").want(412, "PUT", path, body)
		read, guarded := root.want(200, "GET", path, "").body, root.with("If-Match", etag)
		if again := guarded.want(200, "PUT", path, read); again.body != read || again.header.Get("ETag") != etag {
			t.Errorf("sent back\n%s, it became\n%s", read, again.body)
		}
		var writers sync.WaitGroup
		var winners atomic.Int32
		for i := range 8 {
			writers.Go(func() {
				if guarded.call("PUT", path, fmt.Sprintf(`{"description": "%d", %s`, i, body[1:])).status != 412 {
					winners.Add(1)
				}
			})
		}
		if writers.Wait(); winners.Load() != 1 {
			t.Errorf("%d writers of %s won", winners.Load(), path)
		}
		guarded.want(412, "DELETE", path, "")
		root.want(204, "DELETE", path, "")
		root.want(404, "GET", path, "")
	}
}

func TestFileObjectsAreReadOnlyAndNamesAreNotShared(t *testing.T) {
	r := newRig(t, leafA())
	root := r.root()
	root.want(200, "GET", "/subscribers/leaf-a", "", `"origin":"file"`)
	root.want(409, "PUT", "/subscribers/leaf-a", r.expand(subscriberAJSON), "configuration file")
	root.want(409, "DELETE", "/subscribers/leaf-a", "", "configuration file")
	root.want(201, "PUT", "/sites/leaf-b", siteBJSON)
	r.reload(r.expand(onLoopback+leafB()), "error")
	r.kill()
	if p := thisHost.spawn(t, r.dir, r.args...); p.exitCode() == 0 || !hasLine(p.output(), "leaf-b", "also made through the API") {
		t.Errorf("a start with the name in both: %s", p.output())
	}
}

func TestAPIStateAndUsageOutliveTheProcess(t *testing.T) {
	r := newRig(t, "")
	root := r.root()
	token := root.newToken("reader", "read-only")
	root.want(201, "PUT", "/sites/b", siteBJSON)
	root.want(201, "PUT", "/subscribers/a", r.expand(subscriberAJSON))
	root.want(201, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`)
	audit := root.want(200, "GET", "/audit", "", `"actor":"admin.token"`, `"kind":"mapping"`).body
	itr, etr := r.router(2), r.router(3)
	etr.announce("203.0.113.0/24")
	r.crashAndRestart()
	reader := r.bearer(token)
	reader.want(200, "GET", "/mappings/10.0.0.0%2F8", "", "drop")
	reader.want(200, "GET", "/sites/b", "", `"state":"up"`)
	if got := reader.want(200, "GET", "/audit", "").body; got != audit {
		t.Errorf("the audit log was\n%s and is\n%s", audit, got)
	}
	etr.announce("203.0.113.0/24")
	itr.tunnel(implicitRequest(1), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	itr.unsolicited(1)
	itr.dropped("01 000000 00000000", firstPacket, "encrypted")
	_, metrics, _ := r.get("/metrics")
	r.signal(syscall.SIGTERM)
	r.exitCode()
	if seen := r.output() + metrics; strings.Contains(seen, keyB.secret) || strings.Contains(seen, token) || strings.Contains(seen, r.rootToken()) {
		t.Error("a secret is in the log or the metrics")
	}
	if strings.Contains(string(valid(os.ReadFile(filepath.Join(r.dir, "lispms-data", "lispms.db")))), token) {
		t.Error("a token is stored as it is")
	}
	r.start(t)
	rows := apiList[api.Usage](reader, "/usage?limit=1")
	if want := (api.Counts{Packets: 1, Bytes: uint64(len(firstPacket)), Replies: 1, Drops: 1}); len(rows) != 1 || rows[0].Counts != want {
		t.Fatalf("the usage is %+v, want %+v", rows, want)
	}
	valid(time.Parse(time.DateOnly, rows[0].Day))
	want := fmt.Sprintf("day,subscriber,packets,bytes,replies,drops\r\n%s,a,1,%d,1,1\r\n", rows[0].Day, len(firstPacket))
	if got := reader.want(200, "GET", "/usage.csv", "").body; got != want {
		t.Errorf("the CSV is %q, want %q", got, want)
	}
	reader.want(200, "GET", "/usage?subscriber=other", "", `"items":[]`)
}

func TestAPIRotatesAKeyWithoutAnOutage(t *testing.T) {
	r := newRig(t, "")
	root, etr, live := r.root(), r.router(3), mapping("203.0.113.0/24", r.ip(3))
	withKeys := func(keys string) string { return strings.Replace(siteBJSON, `{"secret": "secret-of-b"}`, keys, 1) }
	root.want(201, "PUT", "/sites/b", siteBJSON)
	etr.register(registration(live))
	root.want(200, "PUT", "/sites/b", withKeys(`{"label": "key-1"}, {"secret": "secret-of-next"}`), `"keys_in_use":["key-1"]`)
	etr.resolves("203.0.113.7", live)
	etr.register(registration(live))
	etr.register(registration(live).signed(sha256Key("secret-of-next")))
	root.want(200, "PUT", "/sites/b", withKeys(`{"label": "key-2"}`), `"keys_in_use":["key-2"]`)
	etr.resolves("203.0.113.7", live)
	etr.refused(registration(live).bytes(), "wrong_key")
	root.want(200, "GET", "/audit", "", "key-2")
	root.want(200, "GET", "/sites/b/router-configs", "", "SECRET", r.ip(1))
}

func TestAPIChangesHoldAtOnce(t *testing.T) {
	r := newRig(t, "")
	root, itr, etr := r.root(), r.router(2), r.router(3)
	site, subscriber := siteBJSON[1:], r.expand(subscriberAJSON)[1:]
	for _, c := range []struct{ method, path, body, reason string }{
		{"PUT", "/sites/b", `{"disabled": true, ` + site, "no_mapping"},
		{"PUT", "/sites/b", `{"allowed_rlocs": ["192.0.2.0/24"], ` + site, "no_mapping"},
		{"PUT", "/sites/b", `{"prefixes": [{"eid": "203.0.113.0/24"}]}`, "no_mapping"},
		{"PUT", "/sites/b", `{"prefixes": [{"eid": "203.0.113.128/25"}]}`, "no_mapping"},
		{"DELETE", "/sites/b", "", "no_mapping"},
		{"PUT", "/subscribers/a", `{"disabled": true, ` + subscriber, "subscriber_disabled"},
		{"PUT", "/subscribers/a", `{"source_eids": ["10.0.0.0/8"], ` + subscriber, "source_not_allowed"},
		{"PUT", "/subscribers/a", `{"rlocs": ["192.0.2.2"]}`, "unknown_subscriber"},
		{"DELETE", "/subscribers/a", "", "unknown_subscriber"},
	} {
		root.call("PUT", "/sites/b", "{"+site)
		root.call("PUT", "/subscribers/a", "{"+subscriber)
		etr.announce("203.0.113.0/25")
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
		root.call(c.method, c.path, c.body)
		itr.dropped(stockHeader, firstPacket, c.reason)
	}
	root.want(200, "GET", "/history?eid=203.0.113.0/25", "", `"cause":"revoked"`, "added "+etr.ip)
}

func TestAPIPagesAndFiltersLikeAPlainSearch(t *testing.T) {
	r := newRig(t, siteWith(`{eid: 10.0.0.0/8, more_specifics: true}, {eid: "[7]10.0.0.0/8", more_specifics: true}`)+
		"  - {name: inner, keys: [{secret: secret-of-b}], prefixes: [{eid: 10.2.0.0/16, more_specifics: true}]}\n")
	root, etrs := r.root(), []*router{r.router(3), r.router(4)}
	type row struct{ instance, eid, site, etr string }
	var table []row
	for i := range 32 {
		made := row{[]string{"0", "7"}[i/16], fmt.Sprintf("10.%d.%d.0/24", i/4%4, i%4), "leaf-b", etrs[i%2].ip}
		if i/4 == 2 {
			made.site = "inner"
		}
		etrs[i%2].announce(strings.TrimPrefix("["+made.instance+"]", "[0]") + made.eid)
		table = append(table, made)
	}
	for i := range 3 * 3 * 3 * 2 {
		f := row{[]string{"", "0", "7"}[i%3], []string{"", "10.2.0.0/15", "10.2.1.0/24"}[i/3%3], []string{"", "leaf-b", "inner"}[i/9%3], []string{"", r.ip(4)}[i/27]}
		want := slices.DeleteFunc(slices.Clone(table), func(m row) bool {
			return f.instance != "" && m.instance != f.instance || f.site != "" && m.site != f.site || f.etr != "" && m.etr != f.etr ||
				f.eid != "" && (f.instance == "" && m.instance != "0" || !netip.MustParsePrefix(f.eid).Overlaps(netip.MustParsePrefix(m.eid)))
		})
		var got []row
		for _, m := range apiList[api.Registration](root, fmt.Sprintf("/registrations?limit=3&instance=%s&within=%s&site=%s&etr=%s", f.instance, f.eid, f.site, f.etr)) {
			got = append(got, row{fmt.Sprint(m.Instance), m.EID, m.Site, m.ETRs[0].Address})
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v gives\n%v, want\n%v", f, got, want)
		}
	}
	for query, want := range map[string]int{"q=": 2, "q=INN": 1, "q=10.2.0.1": 2, "q=10.3.0.1": 1, "state=up": 2, "state=down": 0} {
		if got := len(apiList[api.Site](root, "/sites?limit=1&"+query)); got != want {
			t.Errorf("%s finds %d sites, want %d", query, got, want)
		}
	}
}

func TestAPIEventsResume(t *testing.T) {
	r := newRig(t, "")
	root, etr := r.root(), r.router(3)
	live, _ := root.events()
	root.want(201, "PUT", "/sites/b", siteBJSON)
	etr.announce("203.0.113.1/32")
	seen := apiRead[api.Status](root, "/status").Revision
	etr.announce("203.0.113.2/32")
	etr.refused(registration(mapping("10.0.0.0/8", etr.ip)).bytes(), "unknown_prefix")
	for _, words := range []string{"event: audit", "event: refusal", "event: mapping", fmt.Sprintf("id: %d\n", seen), "203.0.113.2/32"} {
		eventually(t, words, func() bool { return strings.Contains(live.String(), words) })
	}
	r.crashAndRestart()
	resumed, _ := root.with("Last-Event-ID", fmt.Sprint(seen)).events()
	eventually(t, "the missed change", func() bool { return strings.Contains(resumed.String(), "203.0.113.2/32") })
	if strings.Contains(resumed.String(), "203.0.113.1/32") || strings.Contains(live.String(), keyB.secret) {
		t.Errorf("too much was sent:\n%s\n%s", live, resumed)
	}
}
