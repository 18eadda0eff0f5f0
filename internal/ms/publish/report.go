package publish

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Stats counts since the start.
type Stats struct {
	// Subscriptions is how many are held now.
	Subscriptions int
	// Publications are Map-Notifies of changes, and Retransmissions repeats of any Map-Notify.
	Publications, Retransmissions uint64
	// Unacknowledged counts the Map-Notifies that were given up on.
	Unacknowledged uint64
}

// Subscription is one router's interest in one prefix.
type Subscription struct {
	Subscriber string
	XTRID      lisp.XTRID
	EID        lisp.EID
	ITRRLOCs   []netip.Addr
	// LastPublished is zero if no change has been published since the start.
	Since, LastPublished time.Time
	// Unacknowledged is whether the last Map-Notify has had no Ack.
	Unacknowledged bool
}

// Counts returns how many subscriptions each subscriber holds.
func (p *Publisher) Counts() map[string]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.live)
}

// Stats returns the counts.
func (p *Publisher) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stats
}

// List returns up to limit subscriptions of some subscribers, whose names are in order, or of all if that is nil.
// For the first page, from is "". Pass next as from for the page after; it is "" after the last.
func (p *Publisher) List(subscribers []string, from string, limit int) (subs []Subscription, next string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var found []*subscription
	for _, r := range p.routers {
		_, listed := slices.BinarySearch(subscribers, r.subscriber)
		if subscribers != nil && !listed {
			continue
		}
		for _, s := range r.subscriptions {
			if !s.ended && s.key >= from {
				found = append(found, s)
			}
		}
	}
	slices.SortFunc(found, func(a, b *subscription) int { return strings.Compare(a.key, b.key) })
	for _, s := range found {
		if len(subs) == limit {
			return subs, s.key
		}
		subs = append(subs, Subscription{
			Subscriber:     s.router.subscriber,
			XTRID:          s.router.id,
			EID:            s.query.EID,
			ITRRLOCs:       slices.Clone(s.itrRLOCs),
			Since:          s.since,
			LastPublished:  s.published,
			Unacknowledged: s.unacked != nil,
		})
	}
	return subs, ""
}
