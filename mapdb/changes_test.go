package mapdb

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func TestDisputesComeAndGo(t *testing.T) {
	for name, c := range map[string]struct {
		first, second *Registration
		disputed      int
	}{
		"same locators":          {from(1, 2), from(2, 1), 0},
		"merging":                {from(1).merging(), from(2).merging(), 0},
		"other locators":         {from(1), from(2), 1},
		"only one merges":        {from(1).merging(), from(2), 1},
		"other versions":         {from(1, 2).version(1), from(2, 1).version(2), 1},
		"merging other versions": {from(1).merging().version(1), from(2).merging().version(2), 1},
		"static":                 {from(1), &Registration{Static: true, Locators: from(2).Locators}, 0},
	} {
		b := newBench(t)
		b.register(prefix, c.first)
		b.pass(time.Minute)
		b.register(prefix, c.second)
		count := func() int { return len(slices.Collect(b.Snapshot().Disputed(lisp.EID{}))) }
		live := count()
		b.reopen()
		stored := count()
		if b.update(func(tx *Tx) { tx.Withdraw(prefix, c.first) }); live != c.disputed || stored != c.disputed || b.Snapshot().Disputes() != 0 {
			t.Errorf("%s: %d disputes, %d after a restart, %d after a withdrawal", name, live, stored, b.Snapshot().Disputes())
		}
	}
}

func TestChangesFollowTheLog(t *testing.T) {
	b := newBench(t)
	b.register(host(1), from(1))
	b.register(host(2), from(1))
	b.update(func(tx *Tx) { tx.Withdraw(host(1), from(1)) })
	for after, want := range []string{"[1 registered 2 registered]", "[2 registered 3 withdrawn]", "[3 withdrawn]", "[]", "[]"} {
		changes, err := b.Changes(uint64(after), 2)
		got := []string{}
		for _, c := range changes {
			got = append(got, fmt.Sprint(c.Revision, " ", c.Cause))
		}
		if err != nil || fmt.Sprint(got) != want {
			t.Errorf("after %d: %v, %v; want %s", after, got, err, want)
		}
	}
}
