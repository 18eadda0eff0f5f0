package integration_test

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
)

var newFixture = flag.String("new-fixture", "", "write the database of TestBackupRoundTripsEverything to testdata under this name, for a new format")

// holdings is what a server showed of its database, by API path.
type holdings struct {
	ReadOnlyToken string                     `json:"read_only_token"`
	Answers       map[string]json.RawMessage `json:"answers"`
}

var (
	strictRecord = mapping("2001:db8:b::/48", "192.0.2.3", "2001:db8:ffff::3").withVersion(7)
	secondKey    = sha256Key("secret-of-next")
)

func strictRegistration(nonce uint64) message {
	return registration(strictRecord).from(1).withNonce(nonce)
}

func (r *rig) database() string { return filepath.Join(r.dir, "lispms-data", "lispms.db") }

func (r *rig) stop() {
	r.t.Helper()
	if r.signal(syscall.SIGTERM); r.exitCode() != 0 {
		r.t.Fatal("the server did not stop cleanly")
	}
}

// runHere runs lispms in the server's folder, and demands an exit code and some words.
func (r *rig) runHere(code int, words string, args ...string) {
	r.t.Helper()
	if p := thisHost.spawn(r.t, r.dir, args...); p.exitCode() != code || !strings.Contains(p.output(), words) {
		r.t.Fatalf("lispms %v: exit code %d, want %d and %q\n%s", args, p.exitCode(), code, words, p.output())
	}
}

// storeOneOfEverything returns a read-only token.
func (r *rig) storeOneOfEverything() string {
	root, itr, etr := r.root(), r.router(2), r.router(3)
	root.want(201, "PUT", "/sites/b", `{"keys": [{"secret": "secret-of-b"}, {"secret": "secret-of-next"}], "replay_protection": "strict",
		"description": "Zürich", "prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}, {"eid": "2001:db8:b::/48"},
		{"eid": "02:00:00:00:00:00/24", "instance": 7, "more_specifics": true}]}`)
	root.want(201, "PUT", "/subscribers/a", r.expand(`{"rlocs": ["@2"], "packets_per_second": 500, "assist": {"max_duration": "10s"}}`))
	root.want(201, "PUT", "/mappings/10.0.0.0/8", `{"ttl": "1h", "locators": [{"rloc": "192.0.2.9"}]}`)
	root.want(201, "PUT", "/mappings/10.9.0.0/16", `{"action": "drop"}`)
	etr.announce("203.0.113.0/24", "[7]02:00:00:00:00:07/48")
	itr.tunnel(implicitRequest(1), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	itr.unsolicited(1)
	itr.dropped("01 000000 00000000", firstPacket, "encrypted")
	etr.register(registration(mapping("203.0.113.0/24", "192.0.2.4")))
	etr.announce("203.0.113.128/25")
	etr.register(registration(mapping("203.0.113.128/25", etr.ip).withTTL(0)))
	etr.register(strictRegistration(20))
	return root.newToken("reader", "read-only")
}

func (r *rig) holdings(token string) holdings {
	h := holdings{token, map[string]json.RawMessage{}}
	for _, path := range []string{
		"/sites", "/subscribers", "/mappings", "/registrations", "/tokens", "/audit", "/usage?from=2020-01-01&to=2120-01-01",
		"/history?eid=203.0.113.0/24", "/history?eid=203.0.113.128/25",
	} {
		answer := apiRead[map[string]any](r.root(), path)
		if items, _ := answer["items"].([]any); len(items) == 0 {
			r.t.Fatalf("%s lists nothing: %v", path, answer)
		}
		h.Answers[path] = valid(json.Marshal(withoutPassing(answer)))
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
func (r *rig) wantEverything(h holdings) {
	r.t.Helper()
	for path, answer := range h.Answers {
		var want any
		must(r.t, json.Unmarshal(answer, &want))
		wantWithin(r.t, path, apiRead[any](r.root(), path), want)
	}
	r.bearer(h.ReadOnlyToken).want(200, "GET", "/sites/b", "", "Zürich")
	r.bearer(h.ReadOnlyToken).want(403, "GET", "/backup", "")
	x := r.router(5)
	x.resolves("2001:db8:b::7", strictRecord.withTTL(1))
	x.resolves("203.0.113.200", mapping("203.0.113.0/24", "192.0.2.4").withTTL(1))
	x.refused(strictRegistration(19).bytes(), "replay")
	x.register(strictRegistration(21))
	x.register(strictRegistration(22).signed(secondKey))
}

func TestBackupRoundTripsEverything(t *testing.T) {
	r := newRig(t, "")
	token := r.storeOneOfEverything()
	online, offline := filepath.Join(r.dir, "online.db"), filepath.Join(r.dir, "offline.db")
	r.runHere(0, "keys of sites", "backup", online)
	// Before anything reads the usage, which would write it.
	r.kill()
	r.runHere(0, "lispms.db", "backup", offline)
	r.start(t)
	h := r.holdings(token)
	if *newFixture != "" {
		writeFixture(t, valid(os.ReadFile(online)), h)
	}
	for _, file := range []string{online, offline} {
		if mode := valid(os.Stat(file)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", file, mode)
		}
		other := startRig(t, "")
		other.root().want(201, "PUT", "/sites/replaced", siteBJSON)
		other.stop()
		old := valid(os.ReadFile(other.database()))
		other.runHere(0, "lispms.db.before-", "restore", file)
		if aside := valid(filepath.Glob(other.database() + ".*")); len(aside) != 1 || !bytes.Equal(valid(os.ReadFile(aside[0])), old) {
			t.Errorf("the old database is not in %v", aside)
		}
		other.start(t)
		other.wantEverything(h)
		other.root().want(200, "GET", "/usage", "", `"packets":1`, `"replies":1`, `"drops":1`)
	}
}

func writeFixture(t *testing.T, database []byte, h holdings) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	valid(w.Write(database))
	must(t, w.Close())
	name := filepath.Join("testdata", *newFixture)
	must(t, os.WriteFile(name+".db.gz", packed.Bytes(), 0o644))
	must(t, os.WriteFile(name+".json", append(valid(json.MarshalIndent(h, "", " ")), '\n'), 0o644))
}

// The files in testdata stand for users' databases. Never write them again.
func TestDatabaseOfFormat1OpensWhole(t *testing.T) {
	r := newRig(t, "")
	r.stop()
	var h holdings
	must(t, json.Unmarshal(valid(os.ReadFile("testdata/format1.json")), &h))
	database := valid(io.ReadAll(valid(gzip.NewReader(bytes.NewReader(valid(os.ReadFile("testdata/format1.db.gz")))))))
	must(t, os.WriteFile(r.database(), database, 0o600))
	r.start(t)
	r.wantEverything(h)
}

func TestBackupAndRestoreRefuseWithoutHarm(t *testing.T) {
	r := newRig(t, "")
	must(t, os.WriteFile(filepath.Join(r.dir, "reader"), []byte(r.storeOneOfEverything()), 0o600))
	r.runHere(7, "read-only", "backup", "no.db", "--token-file", "reader")
	r.runHere(4, "no running server", "backup", "no.db", "--data-dir", "absent")
	r.runHere(0, `"mappings": 5`, "backup", "good.db", "--json")
	r.runHere(1, "exists", "backup", r.database())
	r.runHere(1, "stop the server first", "restore", "good.db")
	r.stop()
	r.runHere(4, "no answer", "backup", "no.db", "--server", r.admin, "--token-file", "reader")
	before, good := valid(os.ReadFile(r.database())), valid(os.ReadFile(filepath.Join(r.dir, "good.db")))
	damaged := [][]byte{nil, good[:len(good)-1], make([]byte, len(good)), bytes.ReplaceAll(good, []byte("reader"), []byte("leader"))}
	for _, content := range damaged {
		must(t, os.WriteFile(filepath.Join(r.dir, "bad.db"), content, 0o600))
		r.runHere(1, "damaged", "restore", "bad.db")
	}
	r.runHere(1, "no such file", "restore", "no.db")
	if left := slices.Concat(valid(filepath.Glob(r.dir+"/no.db*")), valid(filepath.Glob(r.database()+".*"))); len(left) > 0 ||
		!bytes.Equal(before, valid(os.ReadFile(r.database()))) {
		t.Errorf("a refusal changed the database, or left %v", left)
	}
	for _, content := range damaged {
		must(t, os.WriteFile(r.database(), content, 0o600))
		r.runHere(1, "lispms restore FILE", r.args...)
	}
	r.runHere(0, "Restored", "restore", "good.db")
	r.runHere(0, "Restored", "restore", "good.db", "--data-dir", "new/folder")
	r.start(t)
	r.root().want(200, "GET", "/sites/b", "")
}
