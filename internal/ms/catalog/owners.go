package catalog

import (
	"sync"
	"time"

	"github.com/lispms/lispms/internal/object"
)

// ownerChanges has when each site and subscriber passed to its customer, if that was since the start.
type ownerChanges struct {
	mu    sync.Mutex
	times map[Name]time.Time
}

// SiteOwnedSince returns when a site's name passed to its customer, by a move or as that of a new site.
// It is zero if that was before the process started.
func (c *Catalog) SiteOwnedSince(name string) time.Time { return c.ownerChanges.of(sites, name) }

// SubscriberOwnedSince is SiteOwnedSince for a subscriber.
func (c *Catalog) SubscriberOwnedSince(name string) time.Time {
	return c.ownerChanges.of(subscribers, name)
}

func (o *ownerChanges) of(k kind, name string) time.Time {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.times[Name{string(k), name}]
}

func (o *ownerChanges) follow(p *plan, now time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if p.atStart {
		o.times = map[Name]time.Time{}
		return
	}
	noteOwnerChanges(o.times, sites, p.sites, now)
	noteOwnerChanges(o.times, subscribers, p.subscribers, now)
}

func noteOwnerChanges[T object.Document](times map[Name]time.Time, k kind, edits []edit[T], now time.Time) {
	for _, e := range edits {
		name := Name{string(k), e.key}
		switch {
		case e.new.customer() == "":
			delete(times, name)
		case e.new.customer() != e.old.customer():
			times[name] = now
		}
	}
}
