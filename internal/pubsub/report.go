// Package pubsub is the Map-Server's side of Publish/Subscribe (RFC 9437).
package pubsub

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Publisher holds the subscriptions.
type Publisher struct{}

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

// Stats returns the counts.
func (p *Publisher) Stats() Stats { return Stats{} }

// List returns a page of subscriptions.
func (p *Publisher) List(subscriber, from string, limit int) (subs []Subscription, next string) {
	return nil, ""
}
