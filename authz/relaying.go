package authz

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

// Usage counts a subscriber's packets. Whoever stores the counts swaps them for zero.
type Usage struct {
	Packets, Bytes, Replies, Drops atomic.Uint64
}

// ActiveSubscriber is a subscriber in a policy. It must not be changed.
type ActiveSubscriber struct {
	Subscriber
	Activity *Activity
	Usage    *Usage

	rate       *ratelimit.Bucket
	packetCost time.Duration
	instances  []uint32 // in order of their low 24 bits
	sources    eidtree.AllowList
}

func byDataBits(a, b uint32) int {
	return cmp.Compare(a&lisp.MaxDataInstance, b&lisp.MaxDataInstance)
}

func activateSubscriber(subscriber Subscriber, before *ActiveSubscriber) *ActiveSubscriber {
	s := &ActiveSubscriber{
		Subscriber: subscriber,
		packetCost: ratelimit.Cost(subscriber.PacketsPerSecond),
		instances:  []uint32{0},
	}
	if before != nil {
		s.Activity = before.Activity
		s.Usage = before.Usage
		s.rate = before.rate
		if before.Customer != subscriber.Customer {
			s.Usage = new(Usage) // what has been counted is the former customer's
		}
	} else {
		// One allocation, since every packet touches all three.
		state := new(struct {
			rate     ratelimit.Bucket
			usage    Usage
			activity Activity
		})
		s.Activity = &state.activity
		s.Usage = &state.usage
		s.rate = &state.rate
	}
	if len(subscriber.Instances) > 0 {
		s.instances = slices.SortedStableFunc(slices.Values(subscriber.Instances), byDataBits)
	}
	var sources []lisp.EID
	for _, e := range subscriber.SourceEIDs {
		sources = append(sources, e.WithInstance(0))
	}
	s.sources = eidtree.NewAllowList(sources)
	return s
}

// Standing decides whether the subscriber is served at all.
func (s *ActiveSubscriber) Standing(now time.Time) Reason {
	switch {
	case s.Disabled:
		return SubscriberDisabled
	case !s.Expires.IsZero() && !now.Before(s.Expires):
		return SubscriberExpired
	}
	return Allowed
}

// Instance finds the subscriber's instance by its low 24 bits, which are all that a data header carries.
func (s *ActiveSubscriber) Instance(inHeader uint32) (uint32, Reason) {
	i, found := slices.BinarySearchFunc(s.instances, inHeader, byDataBits)
	if !found {
		return inHeader, InstanceNotAllowed
	}
	return s.instances[i], Allowed
}

// PermitSource decides whether the subscriber may send from an inner address.
func (s *ActiveSubscriber) PermitSource(source lisp.EID) Reason {
	if !s.sources.Allows(source.WithInstance(0)) {
		return SourceNotAllowed
	}
	return Allowed
}

// AllowPacket spends one packet of the subscriber's rate.
func (s *ActiveSubscriber) AllowPacket(now time.Time) bool { return s.rate.Allow(s.packetCost, now) }

// WithinRate reports what AllowPacket would, and spends nothing.
func (s *ActiveSubscriber) WithinRate(now time.Time) bool {
	return s.rate.WouldAllow(s.packetCost, now)
}
