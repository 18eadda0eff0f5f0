package usage

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/mapdb"
)

var evening = time.Date(2030, 1, 31, 23, 59, 0, 0, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRecorder(t testing.TB) *Recorder {
	db, err := mapdb.Open(filepath.Join(t.TempDir(), "db"), evening)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	authority := authz.NewAuthority()
	policy := authority.Policy().Edit()
	for i, name := range []string{"a", "ab", "b"} {
		must(t, policy.PutSubscriber(authz.Subscriber{Name: name, RLOCs: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("192.0.2.%d/32", i))}}))
	}
	authority.SetPolicy(policy.Commit())
	return New(db, authority, evening)
}

func (r *Recorder) count(name string, packets uint64) {
	r.authority.Policy().Subscriber(name).Usage.Packets.Add(packets)
}

// lines reads one line at a time, which tries every position.
func (r *Recorder) lines(t *testing.T, q Query) (lines []Line) {
	t.Helper()
	from := ""
	for {
		var two []Line
		must(t, r.Lines(t.Context(), q, from, func(line Line) bool {
			two = append(two, line)
			return len(two) < 2
		}))
		if len(two) < 2 {
			return append(lines, two...)
		}
		lines = append(lines, two[0])
		from = two[1].Position()
	}
}

func (r *Recorder) listed(t *testing.T, from, last, subscriber string) (text string) {
	for _, line := range r.lines(t, Query{From: from, To: last, Subscriber: subscriber, Period: Daily}) {
		text += fmt.Sprintf("%s %s %d;", line.Period[5:], line.Name, line.Packets)
	}
	return text
}

func TestCountsBelongToTheDayInWhichTheyWereMade(t *testing.T) {
	r := newRecorder(t)
	r.count("a", 1)
	must(t, r.Flush(evening))
	r.count("a", 2)
	r.count("ab", 4)
	r.count("b", 8)
	midnight := evening.Add(time.Minute)
	must(t, r.Flush(midnight))
	r.count("ab", 16)
	must(t, r.Flush(midnight))
	r.count("ab", 32)
	if today, err := r.Today(r.authority.Policy().Subscriber("ab"), midnight); err != nil || today.Packets != 48 {
		t.Errorf("today: %+v, %v", today, err)
	}
	must(t, r.Flush(midnight))
	for filter, want := range map[[3]string]string{
		{"2030-01-01", "2030-12-31", ""}:   "01-31 a 3;01-31 ab 4;01-31 b 8;02-01 ab 48;",
		{"2030-01-01", "2030-12-31", "ab"}: "01-31 ab 4;02-01 ab 48;",
		{"2030-01-01", "2030-01-31", "ab"}: "01-31 ab 4;",
		{"2030-02-01", "2030-02-01", "a"}:  "",
	} {
		if got := r.listed(t, filter[0], filter[1], filter[2]); got != want {
			t.Errorf("%v: got %q, want %q", filter, got, want)
		}
	}
	before := r.db.Stats().Commits
	if must(t, r.Flush(midnight)); r.db.Stats().Commits != before {
		t.Error("a flush without counts wrote to the disk")
	}
}

func TestDeletedSubscriberAndFailedWriteLoseNothing(t *testing.T) {
	r := newRecorder(t)
	r.count("a", 5)
	r.Retire(r.authority.Policy().Subscriber("a"))
	policy := r.authority.Policy().Edit()
	policy.DeleteSubscriber("a")
	r.authority.SetPolicy(policy.Commit())
	r.db.Close()
	if r.Flush(evening) == nil {
		t.Fatal("a closed database took the write")
	}
	r.db = newRecorder(t).db
	must(t, r.Flush(evening))
	if got := r.listed(t, "2030-01-31", "2030-01-31", ""); got != "01-31 a 5;" {
		t.Errorf("got %q", got)
	}
}

func TestOnlyTheDaysBeyondTheLimitAreForgotten(t *testing.T) {
	r := newRecorder(t)
	must(t, r.db.Update(evening, func(tx *mapdb.Tx) error {
		for i := range keptDays {
			tx.Put(table, []byte(Day(evening.AddDate(0, 0, -10*(i+1)))+"a"), Counts{Packets: 1}.encode())
			Mirror(tx, "other", Row{Day(evening.AddDate(0, 0, -10*(i+1))), "acme", "a", Counts{Packets: 1}})
		}
		return nil
	}))
	for range 2 {
		r.count("a", 1)
		must(t, r.Flush(evening))
	}
	days, err := r.days(Query{From: earliestDay, To: latestDay})
	if must(t, err); len(days) != keptDays || days[len(days)-1] != Day(evening) {
		t.Errorf("%d days are kept, up to %s", len(days), days[len(days)-1])
	}
	if billed := r.lines(t, Query{From: earliestDay, To: latestDay, Customer: "acme", Period: Whole}); billed[0].Packets != keptDays-1 {
		t.Errorf("the customer keeps %+v", billed)
	}
	if stale, err := r.dayTotal(Query{Customer: "acme"}, Day(evening.AddDate(0, 0, -10*keptDays))); err != nil || stale.Packets != 0 {
		t.Errorf("the customer's oldest day is still stored: %+v, %v", stale, err)
	}
}
