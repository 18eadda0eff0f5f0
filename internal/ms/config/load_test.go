package config

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

func load(t testing.TB, text string) (*Server, error) {
	t.Helper()
	return Load(conftest.File(t, text))
}

func mustLoad(t testing.TB, text string) *Server {
	t.Helper()
	s, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

const everyKey = `
listen: {control: ["192.0.2.1:4342", ":9"], relay: [], admin: "localhost:80"}
limits: {requests_per_second: 0}
sites:
  - name: b
    description: café
    keys: [{secret: one}, {id: 010, secret: two}]
    prefixes: [{eid: 203.0.113.9/24, instance: 7, more_specifics: true}, {eid: "[8]name:x"}]
    allowed_rlocs: ["::ffff:192.0.2.9/120", "2001:db8::1"]
    max_prefixes: 10_000
    disabled: true
    proxy_reply: yes
    replay_protection: strict
    gleaning_bit: false
    gpe: true
subscribers:
  - name: a
    rlocs: 192.0.2.2
    source_eids: [198.51.100.0/24]
    instances: [0, 7]
    packets_per_second: 5
    assist: {max_packets: 6, max_duration: 10s}
    disabled: true
    keep_nonce: true
    reply_port: 9
    expires: 2030-01-31
mappings:
  - {eid: 10.0.0.0/8, version: 7, locators: [{rloc: 192.0.2.9}, {rloc: 192.0.2.10, priority: 0, weight: 0}]}
  - {eid: 11.0.0.0/8, ttl: 90m, action: drop}
`

func TestEveryKeyReachesItsField(t *testing.T) {
	s := mustLoad(t, everyKey)
	conftest.Same(t, s.Limits, Limits{RegistersPerSecond: 2000, MaxMappings: 20_000_000, MaxSubscriptions: 100_000, NotifiesPerSecond: 1000, TemporarySubscriptionMinutes: 15}, nil)
	listeners, err := ParseListeners(s.Listen.Control)
	conftest.Same(t, listeners, []transport.Listen{{Addr: netip.MustParseAddr("192.0.2.1"), Port: 4342}, {Port: 9}}, err)

	site, err := s.Sites[0].Compile()
	conftest.Same(t, site, authz.Site{
		Name:         "b",
		Keys:         []authz.Key{{Secret: authz.Secret("one")}, {ID: 10, Secret: authz.Secret("two")}},
		Prefixes:     []authz.Prefix{{EID: lisp.MustParseEID("[7]203.0.113.0/24"), MoreSpecifics: true}, {EID: lisp.MustParseEID("[8]name:x")}},
		AllowedRLOCs: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::1/128")},
		MaxPrefixes:  10000, Disabled: true, ProxyReply: true, StrictReplay: true, NoGleaningBit: true, GPE: true,
	}, err)

	subscriber, err := s.Subscribers[0].Compile()
	conftest.Same(t, subscriber, authz.Subscriber{
		Name: "a", RLOCs: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/32")},
		SourceEIDs: []lisp.EID{lisp.MustParseEID("198.51.100.0/24")}, Instances: []uint32{0, 7},
		PacketsPerSecond: 5, MaxPackets: 6, MaxDuration: 10 * time.Second, ReplyPort: 9, Disabled: true, KeepNonce: true,
		Expires: time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC),
	}, err)

	// Worked out from RFC 9301 §5.4.
	for i, want := range []string{
		"000005a0 0208 0000 0007 0001 0a000000 0164ff00 0001 0001 c0000209 0000ff00 0001 0001 c000020a",
		"0000005a 0008 6000 0000 0001 0b000000",
	} {
		record, err := s.Mappings[i].Compile()
		conftest.Same(t, hex.EncodeToString(record.AppendTo(nil)), strings.ReplaceAll(want, " ", ""), err)
	}
}

func TestEmptyFilesGiveTheDefaults(t *testing.T) {
	for _, text := range []string{"", "# nothing\n", "---\n", "{}", "listen:\nsites:\nlimits: ~\n"} {
		conftest.Same(t, mustLoad(t, text), Default(), nil)
	}
}

func TestOrdinaryFilesReadLikeTheCleanOne(t *testing.T) {
	want := mustLoad(t, everyKey)
	asJSON, err := json.Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	wide := []byte{0xff, 0xfe}
	for _, r := range everyKey {
		wide = append(wide, byte(r), byte(r>>8))
	}
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(everyKey, "\n", " \r\n"),
		"---" + everyKey + "---\n",
		strings.NewReplacer("sites", "SITES", "allowed_rlocs", "Allowed-RLOCs", "true", "TRUE").Replace(everyKey),
		string(wide),
		string(asJSON),
	} {
		conftest.Same(t, mustLoad(t, text), want, nil)
	}
	s := mustLoad(t, strings.NewReplacer("strict", "Strict", "drop", "Natively_Forward", "90m", "90 M").Replace(everyKey))
	site, err := s.Sites[0].Compile()
	conftest.Same(t, site.StrictReplay, true, err)
	record, err := s.Mappings[1].Compile()
	conftest.Same(t, record, lisp.Record{EID: lisp.MustParseEID("11.0.0.0/8"), TTL: 90, Action: lisp.NativelyForward}, err)
}

func TestObjectsAreReadWithTheirSecretFiles(t *testing.T) {
	const sites = "sites: [{name: b, keys: [{secret_file: b.key}], prefixes: [{eid: 10.0.0.0/8}]}]\n"
	dir := t.TempDir()
	conftest.Write(t, filepath.Join(dir, "b.key"), "007\n")
	want := []object.Key{{Secret: "007"}}
	s, err := Load(conftest.Write(t, filepath.Join(dir, "a.yaml"), sites))
	if err != nil {
		t.Fatal(err)
	}
	conftest.Same(t, s.Sites[0].Keys, want, nil)

	// ParseObjects checks the form of the other sections, but not their values.
	objects, err := ParseObjects([]byte(sites+"listen: {admin: nonsense}"), dir)
	conftest.Same(t, objects.Sites[0].Keys, want, err)
	if _, err := ParseObjects([]byte(sites+"listen: {admn: x}"), dir); err == nil {
		t.Error("an unknown key was accepted")
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(everyKey)
	f.Add("mappings:\n- &a {eid: 10.0.0.0/8, action: drop}\n- {<<: [*a], eid: 11.0.0.0/8}\n")
	for _, c := range faults {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		// Not through Load, which would open whatever secret_file names.
		s := Default()
		if problems, failed := errors.AsType[yamlconf.Problems](yamlconf.Parse([]byte(text), s, s.validate)); failed {
			if len(problems) > 20 {
				t.Fatalf("%d problems", len(problems))
			}
			return
		}
		stored, err := json.Marshal(s)
		var again Server
		if err != nil || json.Unmarshal(stored, &again) != nil || again.Validate() != nil {
			t.Fatalf("a valid configuration did not survive JSON: %s", stored)
		}
	})
}

func BenchmarkLoad(b *testing.B) {
	for _, sites := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(sites), func(b *testing.B) {
			text := []byte("sites:\n")
			for i := range sites {
				text = fmt.Appendf(text, "  - name: s%d\n    keys: [{id: 0, secret: k%d}]\n    prefixes: [{eid: 10.0.0.0/8, instance: %d}]\n", i, i, i)
			}
			path := conftest.Write(b, filepath.Join(b.TempDir(), "a.yaml"), string(text))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Load(path); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
