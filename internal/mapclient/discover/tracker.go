package discover

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	minLifetime = 5 * time.Second
	maxLifetime = time.Hour
	// A lookup that fails is repeated after firstRetry, which doubles up to lastRetry.
	firstRetry    = time.Second
	lastRetry     = 30 * time.Second
	lookupTimeout = 5 * time.Second
)

// Tracker keeps the addresses of some names. It has no clock, and is for one goroutine at a time.
type Tracker struct {
	client  *Client
	usable  func(netip.Addr) bool
	log     *slog.Logger
	entries map[Name]*entry
}

type entry struct {
	answer
	seed maphash.Seed
	due  time.Time
	// retry is the wait after the latest failure, or zero after a success.
	retry time.Duration
}

// NewTracker returns a Tracker whose names are all due. It takes over the
// answers and the order of previous, which may be nil.
func NewTracker(
	client *Client, names []Name, usable func(netip.Addr) bool, log *slog.Logger, previous *Tracker,
) *Tracker {
	t := &Tracker{client: client, usable: usable, log: log, entries: map[Name]*entry{}}
	for _, name := range names {
		e := &entry{seed: maphash.MakeSeed()}
		if previous != nil && previous.entries[name] != nil {
			e.answer = previous.entries[name].answer
			e.seed = previous.entries[name].seed
			e.addrs = slices.DeleteFunc(slices.Clone(e.addrs), func(a netip.AddrPort) bool { return !usable(a.Addr()) })
		}
		t.entries[name] = e
	}
	return t
}

// Addrs returns the last good answer for one of the names, in the order to try it.
func (t *Tracker) Addrs(name Name) []netip.AddrPort { return t.entries[name].addrs }

// Refresh looks up the names that are due, and reports whether any addresses changed.
func (t *Tracker) Refresh(ctx context.Context, now time.Time) (changed bool) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var lookups sync.WaitGroup
	before := map[Name][]netip.AddrPort{}
	for name, e := range t.entries {
		if !now.Before(e.due) {
			before[name] = e.addrs
			lookups.Go(func() { t.refresh(ctx, name, e, now) })
		}
	}
	lookups.Wait()
	for name, old := range before {
		addrs := t.Addrs(name)
		if !slices.Equal(old, addrs) {
			t.log.Info("a name has new addresses", "name", name.String(), "service", name.Service, "addresses", addrs)
			changed = true
		}
	}
	return changed
}

func (t *Tracker) refresh(ctx context.Context, name Name, e *entry, now time.Time) {
	found, err := t.client.lookup(ctx, name, t.usable, e.seed, e.answer)
	if len(found.addrs) > 0 || errors.Is(err, errNotOffered) {
		e.answer = found
	}
	if err == nil {
		if e.retry != 0 {
			t.log.Info("a name resolves again", "name", name.String(), "service", name.Service)
		}
		ttl := time.Duration(found.ttl) * time.Second
		e.due = now.Add(min(max(ttl, minLifetime), maxLifetime))
		e.retry = 0
		return
	}
	if e.retry == 0 && !errors.Is(ctx.Err(), context.Canceled) {
		t.log.Warn("a name does not resolve; trying on",
			"name", name.String(), "service", name.Service, "in_use", e.addrs, "error", err)
	}
	e.retry = min(max(2*e.retry, firstRetry), lastRetry)
	e.due = now.Add(e.retry)
}
