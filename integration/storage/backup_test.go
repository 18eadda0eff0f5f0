package storage_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

var newFixture = flag.String("new-fixture", "", "write the database of TestBackupRoundTripsEverything to testdata under this name, for a new format")

// holdings is what a server showed of its database, by API path.
type holdings struct {
	ReadOnlyToken string                     `json:"read_only_token"`
	Answers       map[string]json.RawMessage `json:"answers"`
}

var (
	strictRecord = rawlisp.Mapping("2001:db8:b::/48", "192.0.2.3", "2001:db8:ffff::3").WithVersion(7)
	secondKey    = rawlisp.SHA256Key("secret-of-next")
)

func strictRegistration(nonce uint64) rawlisp.Message {
	return rig.Registration(strictRecord).From(1).WithNonce(nonce)
}

func databasePath(r *rig.Rig) string { return filepath.Join(r.Dir, "lispms-data", "lispms.db") }

func stopServer(r *rig.Rig) {
	r.T.Helper()
	if r.Signal(syscall.SIGTERM); r.ExitCode() != 0 {
		r.T.Fatal("the server did not stop cleanly")
	}
}

// runHere runs lispms in the server's folder, and demands an exit code and some words.
func runHere(r *rig.Rig, code int, words string, args ...string) {
	r.T.Helper()
	if p := program.ThisHost.Spawn(r.T, r.Dir, args...); p.ExitCode() != code || !strings.Contains(p.Output(), words) {
		r.T.Fatalf("lispms %v: exit code %d, want %d and %q\n%s", args, p.ExitCode(), code, words, p.Output())
	}
}

// storeOneOfEverything returns a read-only token.
func storeOneOfEverything(r *rig.Rig) string {
	root, itr, etr := r.Root(), r.Router(2), r.Router(3)
	root.Want(201, "PUT", "/sites/b", `{"keys": [{"secret": "secret-of-b"}, {"secret": "secret-of-next"}], "replay_protection": "strict",
		"description": "Zürich", "prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}, {"eid": "2001:db8:b::/48"},
		{"eid": "02:00:00:00:00:00/24", "instance": 7, "more_specifics": true}]}`)
	root.Want(201, "PUT", "/subscribers/a", r.Expand(`{"rlocs": ["@2"], "packets_per_second": 500, "assist": {"max_duration": "10s"}}`))
	root.Want(201, "PUT", "/mappings/10.0.0.0/8", `{"ttl": "1h", "locators": [{"rloc": "192.0.2.9"}]}`)
	root.Want(201, "PUT", "/mappings/10.9.0.0/16", `{"action": "drop"}`)
	etr.Announce("203.0.113.0/24", "[7]02:00:00:00:00:07/48")
	itr.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	itr.Unsolicited(1)
	itr.Dropped("01 000000 00000000", rawlisp.FirstPacket, "encrypted")
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/24", "192.0.2.4")))
	etr.Announce("203.0.113.128/25")
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.128/25", etr.IP).WithTTL(0)))
	etr.Register(strictRegistration(20))
	return root.NewToken("reader", "read-only")
}

func readHoldings(r *rig.Rig, token string) holdings {
	h := holdings{token, map[string]json.RawMessage{}}
	for _, path := range []string{
		"/audit?action=create", // a backup does not hold its own entry
		"/sites", "/subscribers", "/mappings", "/registrations", "/tokens", "/usage?from=2020-01-01&to=2120-01-01",
		"/history?eid=203.0.113.0/24", "/history?eid=203.0.113.128/25",
	} {
		answer := apitest.Read[map[string]any](r.Root(), path)
		if items, _ := answer["items"].([]any); len(items) == 0 {
			r.T.Fatalf("%s lists nothing: %v", path, answer)
		}
		h.Answers[path] = check.Must(json.Marshal(withoutPassing(answer)))
	}
	return h
}

// withoutPassing removes the fields that are not stored.
func withoutPassing(value any) any {
	switch v := value.(type) {
	case map[string]any:
		for key, field := range v {
			if withoutPassing(field); slices.Contains([]string{"health", "status", "today", "last_register", "expires", "confirmed"}, key) {
				delete(v, key)
			}
		}
	case []any:
		for _, item := range v {
			withoutPassing(item)
		}
	}
	return value
}

// wantWithin lets a later version add fields.
func wantWithin(t testing.TB, where string, got, want any) {
	t.Helper()
	switch want := want.(type) {
	case map[string]any:
		fields, _ := got.(map[string]any)
		for key := range want {
			wantWithin(t, where+"."+key, fields[key], want[key])
		}
	case []any:
		items, _ := got.([]any)
		if len(items) != len(want) {
			t.Fatalf("%s is %v, want %v", where, got, want)
		}
		for i := range want {
			wantWithin(t, fmt.Sprint(where, ".", i), items[i], want[i])
		}
	default:
		if got != want {
			t.Errorf("%s is %v, want %v", where, got, want)
		}
	}
}

// wantEverything checks a server that has just started on what storeOneOfEverything left.
func wantEverything(r *rig.Rig, h holdings) {
	r.T.Helper()
	for path, answer := range h.Answers {
		var want any
		check.NoError(r.T, json.Unmarshal(answer, &want))
		wantWithin(r.T, path, apitest.Read[any](r.Root(), path), want)
	}
	r.Bearer(h.ReadOnlyToken).Want(200, "GET", "/sites/b", "", "Zürich")
	r.Bearer(h.ReadOnlyToken).Want(403, "GET", "/backup", "")
	x := r.Router(5)
	x.Resolves("2001:db8:b::7", strictRecord.WithTTL(1))
	x.Resolves("203.0.113.200", rawlisp.Mapping("203.0.113.0/24", "192.0.2.4").WithTTL(1))
	x.Refused(strictRegistration(19).Bytes(), "replay")
	x.Register(strictRegistration(21))
	x.Register(strictRegistration(22).Signed(secondKey))
}

func TestBackupRoundTripsEverything(t *testing.T) {
	r := rig.New(t, "")
	token := storeOneOfEverything(r)
	online, offline := filepath.Join(r.Dir, "online.db"), filepath.Join(r.Dir, "offline.db")
	runHere(r, 0, "keys of sites", "backup", online)
	// Before anything reads the usage, which would write it.
	r.Kill()
	runHere(r, 0, "lispms.db", "backup", offline)
	r.Start(t)
	h := readHoldings(r, token)
	if *newFixture != "" {
		writeFixture(t, check.Must(os.ReadFile(online)), h)
	}
	for _, file := range []string{online, offline} {
		if mode := check.Must(os.Stat(file)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", file, mode)
		}
		other := rig.Start(t, "")
		other.Root().Want(201, "PUT", "/sites/replaced", rig.SiteBJSON)
		stopServer(other)
		old := check.Must(os.ReadFile(databasePath(other)))
		runHere(other, 0, "lispms.db.before-", "restore", file)
		if aside := check.Must(filepath.Glob(databasePath(other) + ".*")); len(aside) != 1 || !bytes.Equal(check.Must(os.ReadFile(aside[0])), old) {
			t.Errorf("the old database is not in %v", aside)
		}
		other.Start(t)
		wantEverything(other, h)
		other.Root().Want(200, "GET", "/usage", "", `"packets":1`, `"replies":1`, `"drops":1`)
	}
}

func writeFixture(t *testing.T, database []byte, h holdings) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	check.Must(w.Write(database))
	check.NoError(t, w.Close())
	name := filepath.Join("testdata", *newFixture)
	check.NoError(t, os.WriteFile(name+".db.gz", packed.Bytes(), 0o644))
	check.NoError(t, os.WriteFile(name+".json", append(check.Must(json.MarshalIndent(h, "", " ")), '\n'), 0o644))
}

// The files in testdata stand for users' databases. Never write them again.
func TestDatabaseOfFormat1OpensWhole(t *testing.T) {
	r := rig.New(t, "")
	stopServer(r)
	var h holdings
	check.NoError(t, json.Unmarshal(check.Must(os.ReadFile("testdata/format1.json")), &h))
	database := check.Must(io.ReadAll(check.Must(gzip.NewReader(bytes.NewReader(check.Must(os.ReadFile("testdata/format1.db.gz")))))))
	check.NoError(t, os.WriteFile(databasePath(r), database, 0o600))
	r.Start(t)
	wantEverything(r, h)
	const days = "?from=2020-01-01&to=2120-01-01"
	r.Root().Want(200, "GET", "/usage/report"+days, "", `{"period":"2026-12","subscriber":"a","packets":1,"bytes":40,`)
	r.Root().Want(200, "GET", "/usage/report.csv"+days+"&by=customer", "", "2026-12,,1,40,1,1")
	r.Root().Want(200, "GET", "/usage/summary"+days, "", `"total":{"packets":1,"bytes":40,`)
	r.Root().Want(200, "GET", "/audit?kind=site&name=b&actor=admin.token&to=2026-12-21", "", `"id":1,`)
}

func TestBackupAndRestoreRefuseWithoutHarm(t *testing.T) {
	r := rig.New(t, "")
	check.NoError(t, os.WriteFile(filepath.Join(r.Dir, "reader"), []byte(storeOneOfEverything(r)), 0o600))
	runHere(r, 7, "read-only", "backup", "no.db", "--token-file", "reader")
	runHere(r, 4, "no running server", "backup", "no.db", "--data-dir", "absent")
	runHere(r, 0, `"mappings": 5`, "backup", "good.db", "--json")
	runHere(r, 1, "exists", "backup", databasePath(r))
	runHere(r, 1, "stop the server first", "restore", "good.db")
	stopServer(r)
	runHere(r, 4, "no answer", "backup", "no.db", "--server", r.Admin, "--token-file", "reader")
	before, good := check.Must(os.ReadFile(databasePath(r))), check.Must(os.ReadFile(filepath.Join(r.Dir, "good.db")))
	damaged := [][]byte{nil, good[:len(good)-1], make([]byte, len(good)), bytes.ReplaceAll(good, []byte("reader"), []byte("leader"))}
	for _, content := range damaged {
		check.NoError(t, os.WriteFile(filepath.Join(r.Dir, "bad.db"), content, 0o600))
		runHere(r, 1, "damaged", "restore", "bad.db")
	}
	runHere(r, 1, "no such file", "restore", "no.db")
	if left := slices.Concat(check.Must(filepath.Glob(r.Dir+"/no.db*")), check.Must(filepath.Glob(databasePath(r)+".*"))); len(left) > 0 ||
		!bytes.Equal(before, check.Must(os.ReadFile(databasePath(r)))) {
		t.Errorf("a refusal changed the database, or left %v", left)
	}
	for _, content := range damaged {
		check.NoError(t, os.WriteFile(databasePath(r), content, 0o600))
		runHere(r, 1, "lispms restore FILE", r.Args...)
	}
	runHere(r, 0, "Restored", "restore", "good.db")
	runHere(r, 0, "Restored", "restore", "good.db", "--data-dir", "new/folder")
	r.Start(t)
	r.Root().Want(200, "GET", "/sites/b", "")
}
