package cache

import (
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

var eid = lisp.MustParseEID

type entry struct {
	prefix        string
	expires, used time.Duration
}

func (e entry) Prefix() lisp.EID        { return eid(e.prefix) }
func (e entry) Expires() time.Duration  { return e.expires }
func (e entry) LastUsed() time.Duration { return e.used }

// nested returns a cache with one reply: a /8 for an hour, and a /16 in it for a minute.
func nested() *Cache[entry] {
	c := new(Cache[entry])
	reply := []entry{
		{prefix: "10.0.0.0/8", expires: time.Hour, used: 2},
		{prefix: "10.1.0.0/16", expires: time.Minute, used: 1},
	}
	c.Install(eid("10.0.0.1"), reply, 0, 2)
	return c
}

func wantMatch(t *testing.T, c *Cache[entry], address string, now time.Duration, want string) {
	t.Helper()
	if got := c.Lookup(eid(address), now).prefix; got != want {
		t.Errorf("at %v, %s matches %q, not %q", now, address, got, want)
	}
}

func TestExpiredMoreSpecificStaysAMiss(t *testing.T) {
	c := nested()
	wantMatch(t, c, "10.1.0.1", 0, "10.1.0.0/16")
	c.Sweep(time.Minute)
	wantMatch(t, c, "10.1.0.1", time.Minute, "")
	wantMatch(t, c, "10.2.0.1", time.Minute, "10.0.0.0/8")
	c.Sweep(time.Hour)
	if left := c.Tree().Len(); left != 0 {
		t.Errorf("%d entries are left after all have expired", left)
	}
}

func TestEvictionTakesCoveringEntries(t *testing.T) {
	c := nested()
	c.Install(eid("192.0.2.1"), []entry{{prefix: "192.0.2.0/24", expires: time.Hour}}, 3, 2)
	wantMatch(t, c, "192.0.2.1", 3, "192.0.2.0/24")
	wantMatch(t, c, "10.1.0.1", 3, "")
	wantMatch(t, c, "10.2.0.1", 3, "")
}

func TestAmendNeedsTheMoreSpecificsKnown(t *testing.T) {
	for prefix, want := range map[string]bool{"10.2.0.0/16": true, "192.0.2.1/32": true, "192.0.2.0/24": false} {
		c := nested()
		amended := c.Amend(entry{prefix: prefix, expires: time.Hour}, 0, 10)
		stored := c.Lookup(eid(prefix), 0).prefix == prefix
		if amended != want || stored != want {
			t.Errorf("%s: amended %t and stored %t, want %t", prefix, amended, stored, want)
		}
	}
}
