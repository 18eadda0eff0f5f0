package authz

import (
	"fmt"
	"iter"
	"net/netip"
	"time"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// Limits hold for everyone. Zero is no limit.
type Limits struct {
	// RequestsPerSecond and RegistersPerSecond are for each address.
	RequestsPerSecond, RegistersPerSecond int
	// MaxMappings is the size of the table beyond which no new prefix is registered.
	MaxMappings int
	// MaxSubscriptions is for all subscribers together, and NotifiesPerSecond for each of their routers.
	MaxSubscriptions, NotifiesPerSecond int
	// TemporarySubscriptionMinutes is how long a subscription to an unregistered prefix lasts.
	TemporarySubscriptionMinutes int
}

// Policy is one immutable version of the sites, subscribers and limits. A
// change costs in proportion to its own size, not the policy's.
type Policy struct {
	sites *iradix.Tree[*ActiveSite]
	// withTraits holds only the sites whose Traits are not zero. They are few, so the
	// packet path's search is short.
	withTraits *iradix.Tree[*ActiveSite]
	grants     eidtree.Tree[grant]
	// instances finds a prefix's grants in all instances, for diagnosis.
	instances eidtree.Tree[*iradix.Tree[*ActiveSite]]

	subscribers *iradix.Tree[*ActiveSubscriber]
	rlocs       eidtree.Tree[*ActiveSubscriber]
	bySite      *iradix.Tree[*ActiveSubscriber]

	nat                       NAT
	limits                    Limits
	requestCost, registerCost time.Duration
}

// grant is a site's right to register one prefix.
type grant struct {
	site          *ActiveSite
	moreSpecifics bool
}

func emptyPolicy() *Policy {
	return &Policy{
		sites:       iradix.New[*ActiveSite](),
		withTraits:  iradix.New[*ActiveSite](),
		subscribers: iradix.New[*ActiveSubscriber](),
		bySite:      iradix.New[*ActiveSubscriber](),
	}
}

func named[T any](tree *iradix.Tree[*T], name string) *T {
	var room [64]byte // keeps the key off the heap
	found, _ := tree.Root().Get(append(room[:0], name...))
	return found
}

func namesFrom[T any](tree *iradix.Tree[*T], name string) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		all := tree.Root().Iterator()
		all.SeekLowerBound([]byte(name))
		for {
			_, v, ok := all.Next()
			if !ok || !yield(v) {
				return
			}
		}
	}
}

// Site returns the site of that name, or nil.
func (p *Policy) Site(name string) *ActiveSite { return named(p.sites, name) }

// Sites yields the sites in order of name, beginning at from.
func (p *Policy) Sites(from string) iter.Seq[*ActiveSite] { return namesFrom(p.sites, from) }

// Subscriber returns the subscriber of that name, or nil.
func (p *Policy) Subscriber(name string) *ActiveSubscriber { return named(p.subscribers, name) }

// Subscribers yields the subscribers in order of name, beginning at from.
func (p *Policy) Subscribers(from string) iter.Seq[*ActiveSubscriber] {
	return namesFrom(p.subscribers, from)
}

// Limits returns the limits.
func (p *Policy) Limits() Limits { return p.limits }

// Len returns the numbers of sites and subscribers.
func (p *Policy) Len() (sites, subscribers int) { return p.sites.Len(), p.subscribers.Len() }

// Owner returns the site with the most specific prefix that covers eid, or nil.
func (p *Policy) Owner(eid lisp.EID) *ActiveSite {
	g, _ := p.grants.Longest(eid)
	if g != nil {
		return g.Value.site
	}
	return nil
}

// SubscriberAt returns the subscriber with the most specific prefix that covers
// an outer source address, or nil.
func (p *Policy) SubscriberAt(rloc netip.Addr) *ActiveSubscriber {
	item, _ := p.rlocs.Longest(lisp.AddrEID(0, rloc))
	if item != nil {
		return item.Value
	}
	return nil
}

// Traits are the settings of a site that affect answers and relayed packets.
type Traits struct{ ProxyReply, NoGleaningBit, GPE bool }

func (s *Site) traits() Traits { return Traits{s.ProxyReply, s.NoGleaningBit, s.GPE} }

// Traits returns those of the named site. They are zero for an unknown one.
func (p *Policy) Traits(site string) Traits {
	if p.withTraits.Len() > 0 {
		s := named(p.withTraits, site)
		if s != nil {
			return s.traits()
		}
	}
	return Traits{}
}

// ConflictError is a prefix, or a subscriber's site, that already belongs to someone else.
type ConflictError struct {
	Prefix lisp.EID
	// Site is set in the place of Prefix.
	Site string
	// Owner is the name of the other site or subscriber.
	Owner string
}

func (e *ConflictError) Error() string {
	if e.Site != "" {
		return fmt.Sprintf("the site %q already has the subscriber %q", e.Site, e.Owner)
	}
	return fmt.Sprintf("%s already belongs to %q", e.Prefix, e.Owner)
}
