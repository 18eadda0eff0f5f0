package heard

import (
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/mapdb"
)

var (
	start  = time.Unix(2_000_000_000, 0)
	source = netip.MustParseAddr("2001:db8::3")
)

func openDB(t *testing.T) *mapdb.DB {
	t.Helper()
	db := check.Must(mapdb.Open(filepath.Join(t.TempDir(), "db"), start))
	t.Cleanup(func() { db.Close() })
	return db
}

// startWith opens a Recorder as a server with one site would.
func startWith(t *testing.T, db *mapdb.DB, site string) (*Recorder, *authz.Activity) {
	t.Helper()
	authority := authz.NewAuthority()
	edit := authority.Policy().Edit()
	check.NoError(t, edit.PutSite(authz.Site{Name: site, Disabled: true}))
	authority.SetPolicy(edit.Commit())
	return check.Must(Open(db, authority, start)), authority.Policy().Site(site).Activity
}

func stored(t *testing.T, db *mapdb.DB, site string) Contact {
	t.Helper()
	r, activity := startWith(t, db, site)
	return r.BeforeStart(activity)
}

func TestRefreshesCostFewWritesAndACrashLittleTime(t *testing.T) {
	db := openDB(t)
	r, activity := startWith(t, db, "b")
	commits := db.Stats().Commits
	now := start
	for range 59 {
		now = now.Add(Interval)
		activity.Hear(source, now)
		lag := now.Sub(stored(t, db, "b").Time)
		if now.Sub(start) > Interval && lag > 6*time.Minute {
			t.Fatalf("a crash would lose %s", lag)
		}
		check.NoError(t, r.SaveDue(now))
	}
	writes := db.Stats().Commits - commits
	if writes != 12 {
		t.Errorf("%d writes for 59 refreshes, want 12", writes)
	}
	check.NoError(t, r.SaveDue(now.Add(2*Interval)))
	got := stored(t, db, "b")
	if !got.Time.Equal(now) || got.Source != source {
		t.Errorf("after silence: %v, want %v from %v", got, now, source)
	}
}

func TestAStopIsExactAndAStartForgetsSitesThatAreGone(t *testing.T) {
	db := openDB(t)
	r, activity := startWith(t, db, "b")
	activity.Hear(source, start)
	check.NoError(t, r.SaveDue(start))
	last := start.Add(time.Second)
	activity.Hear(source, last)
	check.NoError(t, r.SaveAll(last))
	got := stored(t, db, "b")
	if !got.Time.Equal(last) {
		t.Errorf("stored %v, want %v", got, last)
	}
	startWith(t, db, "another")
	got = stored(t, db, "b")
	if got != (Contact{}) {
		t.Errorf("a site that was gone for one start has %v", got)
	}
}
