package access

import (
	"encoding/json"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/mapdb"
)

func TestExpiryEndsSessionsAndStreams(t *testing.T) {
	g, stored := newGuard()
	end := start.Add(time.Hour)
	stored["brief"] = object.Token{Role: "admin", Expires: end}.WithHash(Hash("brief"))
	cookie, _ := signIn(t, g, "brief", start)
	for _, header := range [][]string{{"Cookie", cookie}, {"Authorization", "Bearer brief"}} {
		r := request("GET", "/events", header...)
		caller, refusal := g.Authorise(r, end.Add(-1))
		if refusal != nil || !g.StillAllowed(caller, end.Add(-1)) {
			t.Fatalf("%s is refused too early: %v", header[0], refusal)
		}
		if g.StillAllowed(caller, end) || status(g, r, end) != 401 {
			t.Errorf("%s outlives the token", header[0])
		}
	}
}

func TestTokenFollowsItsCustomer(t *testing.T) {
	g, stored := newGuard()
	r := request("GET", "/sites", "Authorization", "Bearer theirs")
	stored["theirs"] = object.Token{Role: "operator", Customer: "gone"}.WithHash(Hash("theirs"))
	if got := status(g, r, start); got != 401 {
		t.Errorf("without its customer: got %d", got)
	}
	stored["theirs"] = object.Token{Role: "operator", Customer: "suspended"}.WithHash(Hash("theirs"))
	caller, refusal := g.Authorise(r, start)
	if refusal != nil || caller.Require(ReadOwn) != nil || caller.Require(WriteOwn) == nil {
		t.Errorf("want a suspended customer's token only to read: %+v, %v", caller, refusal)
	}
}

func TestFirstReleaseFindsNoHashInALimitedToken(t *testing.T) {
	for token, want := range map[object.Token]string{
		{Role: "admin"}:                       "hash",
		{Role: "read-only"}:                   "hash",
		{Role: "operator"}:                    "",
		{Role: "admin", Expires: start}:       "",
		{Role: "read-only", Customer: "acme"}: "",
	} {
		var asFirstRelease struct {
			Hash string `json:"sha256"`
		}
		check.NoError(t, json.Unmarshal(object.JSON(token.WithHash("hash")), &asFirstRelease))
		if asFirstRelease.Hash != want {
			t.Errorf("%+v: got %q, want %q", token, asFirstRelease.Hash, want)
		}
	}
}

func TestLastUseIsStoredNowAndThen(t *testing.T) {
	db := check.Must(mapdb.Open(filepath.Join(t.TempDir(), "db"), start))
	defer db.Close()
	g, stored := newGuard()
	useAndSave := func(save func(*mapdb.DB, Directory, time.Time) error, now, want time.Time) {
		t.Helper()
		status(g, request("GET", "/sites", "Authorization", "Bearer viewer"), now)
		check.NoError(t, save(db, stored, now))
		got := check.Must(LoadUses(db)).Last(Hash("viewer"))
		if !got.Equal(want) {
			t.Errorf("at %v: stored %v, want %v", now, got, want)
		}
	}
	later := start.Add(maxUseLag)
	useAndSave(g.uses.SaveDue, start, start)
	useAndSave(g.uses.SaveDue, start.Add(time.Minute), start)
	useAndSave(g.uses.SaveDue, later, later)
	useAndSave(g.uses.SaveAll, later.Add(time.Second), later.Add(time.Second))
	delete(stored, "viewer")
	useAndSave(g.uses.SaveDue, later, time.Time{})
}
