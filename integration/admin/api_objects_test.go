package admin_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestAPIObjectsRoundTripUnderETags(t *testing.T) {
	r := rig.New(t, "")
	root := r.Root()
	for path, body := range map[string]string{
		"/sites/b":                        rig.SiteBJSON,
		"/subscribers/a":                  `{"rlocs": ["192.0.2.2"], "expires": "2035-01-31", "assist": {"max_duration": "10s"}}`,
		"/mappings/10.0.0.0/8?instance=7": `{"ttl": "1h", "locators": [{"rloc": "192.0.2.9"}]}`,
	} {
		etag := root.With("If-None-Match", "*").Want(201, "PUT", path, body).Header.Get("ETag")
		root.With("If-None-Match", "*").Want(412, "PUT", path, body)
		read, guarded := root.Want(200, "GET", path, "").Body, root.With("If-Match", etag)
		again := guarded.Want(200, "PUT", path, read)
		withoutWarnings := regexp.MustCompile(`"warnings":\[".*?"\],`).ReplaceAllString(again.Body, "")
		if withoutWarnings != read || again.Header.Get("ETag") != etag {
			t.Errorf("sent back\n%s, it became\n%s", read, again.Body)
		}
		var writers sync.WaitGroup
		var winners atomic.Int32
		for i := range 8 {
			writers.Go(func() {
				if guarded.Call("PUT", path, fmt.Sprintf(`{"description": "%d", %s`, i, body[1:])).Status != 412 {
					winners.Add(1)
				}
			})
		}
		if writers.Wait(); winners.Load() != 1 {
			t.Errorf("%d writers of %s won", winners.Load(), path)
		}
		guarded.Want(412, "DELETE", path, "")
		root.Want(204, "DELETE", path, "")
		root.Want(404, "GET", path, "")
	}
}

func TestFileObjectsAreReadOnlyAndNamesAreNotShared(t *testing.T) {
	r := rig.New(t, rig.LeafA())
	root := r.Root()
	root.Want(200, "GET", "/subscribers/leaf-a", "", `"origin":"file"`)
	root.Want(409, "PUT", "/subscribers/leaf-a", r.Expand(rig.SubscriberAJSON), "configuration file")
	root.Want(409, "DELETE", "/subscribers/leaf-a", "", "configuration file")
	root.Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	r.Reload(r.Expand(rig.OnLoopback+rig.LeafB()), "error")
	r.Kill()
	if p := program.ThisHost.Spawn(t, r.Dir, r.Args...); p.ExitCode() == 0 || !check.HasLine(p.Output(), "leaf-b", "also made through the API") {
		t.Errorf("a start with the name in both: %s", p.Output())
	}
}

func TestAPIStateAndUsageOutliveTheProcess(t *testing.T) {
	r := rig.New(t, "")
	root := r.Root()
	token := root.NewToken("reader", "read-only")
	root.Want(201, "PUT", "/sites/b", rig.SiteBJSON)
	root.Want(201, "PUT", "/subscribers/a", r.Expand(rig.SubscriberAJSON))
	root.Want(201, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`)
	audit := root.Want(200, "GET", "/audit", "", `"actor":"admin.token"`, `"kind":"mapping"`).Body
	itr, etr := r.Router(2), r.Router(3)
	etr.Announce("203.0.113.0/24")
	r.CrashAndRestart()
	reader := r.Bearer(token)
	reader.Want(200, "GET", "/mappings/10.0.0.0%2F8", "", "drop")
	reader.Want(200, "GET", "/sites/b", "", `"state":"up"`)
	if got := reader.Want(200, "GET", "/audit", "").Body; got != audit {
		t.Errorf("the audit log was\n%s and is\n%s", audit, got)
	}
	etr.Announce("203.0.113.0/24")
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	itr.Unsolicited(1)
	itr.Dropped("01 000000 00000000", rawlisp.FirstPacket, "encrypted")
	_, metrics, _ := r.Get("/metrics")
	r.Signal(syscall.SIGTERM)
	r.ExitCode()
	if seen := r.Output() + metrics; strings.Contains(seen, rig.KeyB.Secret) || strings.Contains(seen, token) || strings.Contains(seen, r.RootToken()) {
		t.Error("a secret is in the log or the metrics")
	}
	if strings.Contains(string(check.Must(os.ReadFile(filepath.Join(r.Dir, "lispms-data", "lispms.db")))), token) {
		t.Error("a token is stored as it is")
	}
	r.Start(t)
	rows := apitest.List[apitypes.Usage](reader, "/usage?limit=1")
	if want := (apitypes.Counts{Packets: 1, Bytes: uint64(len(rawlisp.FirstPacket)), Replies: 1, Drops: 1}); len(rows) != 1 || rows[0].Counts != want {
		t.Fatalf("the usage is %+v, want %+v", rows, want)
	}
	check.Must(time.Parse(time.DateOnly, rows[0].Day))
	want := fmt.Sprintf("day,subscriber,packets,bytes,replies,drops\r\n%s,a,1,%d,1,1\r\n", rows[0].Day, len(rawlisp.FirstPacket))
	if got := reader.Want(200, "GET", "/usage.csv", "").Body; got != want {
		t.Errorf("the CSV is %q, want %q", got, want)
	}
	reader.Want(404, "GET", "/usage?subscriber=other", "", "there is no subscriber")
}

func TestAPIRotatesAKeyWithoutAnOutage(t *testing.T) {
	r := rig.New(t, "")
	root, etr, live := r.Root(), r.Router(3), rawlisp.Mapping("203.0.113.0/24", r.IP(3))
	withKeys := func(keys string) string { return strings.Replace(rig.SiteBJSON, `{"secret": "secret-of-b"}`, keys, 1) }
	root.Want(201, "PUT", "/sites/b", rig.SiteBJSON)
	etr.Register(rig.Registration(live))
	root.Want(200, "PUT", "/sites/b", withKeys(`{"label": "key-1"}, {"secret": "secret-of-next"}`), `"keys_in_use":["key-1"]`)
	etr.Resolves("203.0.113.7", live)
	etr.Register(rig.Registration(live))
	etr.Register(rig.Registration(live).Signed(rawlisp.SHA256Key("secret-of-next")))
	root.Want(200, "PUT", "/sites/b", withKeys(`{"label": "key-2"}`), `"keys_in_use":["key-2"]`)
	etr.Resolves("203.0.113.7", live)
	etr.Refused(rig.Registration(live).Bytes(), "wrong_key")
	root.Want(200, "GET", "/audit", "", "key-2")
	root.Want(200, "GET", "/sites/b/router-configs", "", "SECRET", r.IP(1))
}

func TestAPIChangesHoldAtOnce(t *testing.T) {
	r := rig.New(t, "")
	root, itr, etr := r.Root(), r.Router(2), r.Router(3)
	site, subscriber := rig.SiteBJSON[1:], r.Expand(rig.SubscriberAJSON)[1:]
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
		root.Call("PUT", "/sites/b", "{"+site)
		root.Call("PUT", "/subscribers/a", "{"+subscriber)
		etr.Announce("203.0.113.0/25")
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
		root.Call(c.method, c.path, c.body)
		itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, c.reason)
	}
	root.Want(200, "GET", "/history?eid=203.0.113.0/25", "", `"cause":"revoked"`, "added "+etr.IP)
}

func TestAPIPagesAndFiltersLikeAPlainSearch(t *testing.T) {
	r := rig.New(t, rig.SiteWith(`{eid: 10.0.0.0/8, more_specifics: true}, {eid: "[7]10.0.0.0/8", more_specifics: true}`)+
		"  - {name: inner, keys: [{secret: secret-of-b}], prefixes: [{eid: 10.2.0.0/16, more_specifics: true}]}\n")
	root, etrs := r.Root(), []*rig.Router{r.Router(3), r.Router(4)}
	type row struct{ instance, eid, site, etr string }
	var table []row
	for i := range 32 {
		made := row{[]string{"0", "7"}[i/16], fmt.Sprintf("10.%d.%d.0/24", i/4%4, i%4), "leaf-b", etrs[i%2].IP}
		if i/4 == 2 {
			made.site = "inner"
		}
		etrs[i%2].Announce(strings.TrimPrefix("["+made.instance+"]", "[0]") + made.eid)
		table = append(table, made)
	}
	for i := range 3 * 3 * 3 * 2 {
		f := row{[]string{"", "0", "7"}[i%3], []string{"", "10.2.0.0/15", "10.2.1.0/24"}[i/3%3], []string{"", "leaf-b", "inner"}[i/9%3], []string{"", r.IP(4)}[i/27]}
		want := slices.DeleteFunc(slices.Clone(table), func(m row) bool {
			return f.instance != "" && m.instance != f.instance || f.site != "" && m.site != f.site || f.etr != "" && m.etr != f.etr ||
				f.eid != "" && (f.instance == "" && m.instance != "0" || !netip.MustParsePrefix(f.eid).Overlaps(netip.MustParsePrefix(m.eid)))
		})
		var got []row
		for _, m := range apitest.List[apitypes.Registration](root, fmt.Sprintf("/registrations?limit=3&instance=%s&within=%s&site=%s&etr=%s", f.instance, f.eid, f.site, f.etr)) {
			got = append(got, row{fmt.Sprint(m.Instance), m.EID, m.Site, m.ETRs[0].Address})
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v gives\n%v, want\n%v", f, got, want)
		}
	}
	for query, want := range map[string]int{"q=": 2, "q=INN": 1, "q=10.2.0.1": 2, "q=10.3.0.1": 1, "state=up": 2, "state=down": 0} {
		if got := len(apitest.List[apitypes.Site](root, "/sites?limit=1&"+query)); got != want {
			t.Errorf("%s finds %d sites, want %d", query, got, want)
		}
	}
}

func TestAPIEventsResume(t *testing.T) {
	r := rig.New(t, "")
	root, etr := r.Root(), r.Router(3)
	live, _ := root.Events()
	root.Want(201, "PUT", "/sites/b", rig.SiteBJSON)
	etr.Announce("203.0.113.1/32")
	seen := apitest.Read[apitypes.Status](root, "/status").Revision
	etr.Announce("203.0.113.2/32")
	etr.Refused(rig.Registration(rawlisp.Mapping("10.0.0.0/8", etr.IP)).Bytes(), "unknown_prefix")
	for _, words := range []string{"event: audit", "event: refusal", "event: mapping", fmt.Sprintf("id: %d\n", seen), "203.0.113.2/32"} {
		check.Eventually(t, words, func() bool { return strings.Contains(live.String(), words) })
	}
	r.CrashAndRestart()
	resumed, _ := root.With("Last-Event-ID", fmt.Sprint(seen)).Events()
	check.Eventually(t, "the missed change", func() bool { return strings.Contains(resumed.String(), "203.0.113.2/32") })
	if strings.Contains(resumed.String(), "203.0.113.1/32") || strings.Contains(live.String(), rig.KeyB.Secret) {
		t.Errorf("too much was sent:\n%s\n%s", live, resumed)
	}
}
