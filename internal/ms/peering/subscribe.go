package peering

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// feed is our subscriptions at one peer (RFC 9437). It is kept apart from the peer, because it
// must survive a change of the peer's settings, and must still unsubscribe once the peer is removed.
type feed struct {
	*subscribe.Client
	name   string
	source netip.Addr
	// peer is nil once the peer is removed, or is no longer subscribed to.
	peer *peer
	// changed means that the Client does not know the peer's settings yet.
	changed bool
}

// updateFeeds attaches a feed to each peer that has Subscribe set. The other feeds unsubscribe.
func (r *Resolver) updateFeeds() {
	for _, f := range r.feeds {
		f.peer = nil
		f.Recheck()
	}
	for _, p := range r.peers {
		if p.Subscribe == nil {
			continue
		}
		f := r.feedOf(p.Name)
		if f == nil {
			f = r.newFeed(p.Name)
			r.feeds = append(r.feeds, f)
		}
		f.peer = p
		f.source = p.Source
		f.changed = true
	}
	r.subscribing.Store(len(r.feeds) > 0)
}

func (r *Resolver) feedOf(name string) *feed {
	i := slices.IndexFunc(r.feeds, func(f *feed) bool { return f.name == name })
	if i >= 0 {
		return r.feeds[i]
	}
	return nil
}

func (r *Resolver) newFeed(name string) *feed {
	f := &feed{name: name}
	f.Client = subscribe.New(subscribe.Config{
		Source: func(server netip.AddrPort) (netip.AddrPort, lisp.Identity, bool) {
			from, ok := r.cfg.Source(server, f.source)
			return from, subscribe.IdentityOf(from.AppendTo(nil)), ok
		},
		Keep: func(eid lisp.EID) bool { return f.peer != nil && slices.Contains(f.peer.Prefixes, eid) },
	})
	return f
}

// subscribe sends the subscription requests that are due, and drops the feeds that have finished.
func (t *timeStep) subscribe() {
	for _, f := range t.feeds {
		if f.changed && f.peer != nil {
			f.Configure(*f.peer.Subscribe, f.peer.Servers, t.wall)
			f.wantAll()
		}
		f.changed = false
		left := f.Tick(t.wall, t.out)
		if len(left) > 0 && f.peer != nil {
			// A prefix that was just left may have covered others, which now need their own subscription.
			f.wantAll()
		}
	}
	t.feeds = slices.DeleteFunc(t.feeds, func(f *feed) bool { return f.peer == nil && f.Len() == 0 })
	t.subscribing.Store(len(t.feeds) > 0)
}

func (f *feed) wantAll() {
	for _, eid := range f.peer.Prefixes {
		f.Want(eid)
	}
}

// queueSubscriptionMessage queues a Map-Notify or Map-Reply that may be for a feed. These have
// their own quota, so that forged ones cannot push out the answers to lookups.
func (r *Resolver) queueSubscriptionMessage(d *lisp.Datagram) authz.Reason {
	if !r.subscribing.Load() || lisp.TypeOf(d.Payload) == lisp.TypeMapReferral {
		return authz.UnexpectedMessage
	}
	return r.queue.pushMessage(subscriptionJob, d, &r.queue.subscriptionMessages)
}

func (t *timeStep) takeSubscriptionMessage(d *lisp.Datagram) authz.Reason {
	var notify lisp.MapNotify
	var reply lisp.MapReply
	var err error
	isReply := lisp.TypeOf(d.Payload) == lisp.TypeMapReply
	if isReply {
		err = reply.Decode(d.Payload)
	} else {
		err = notify.Decode(d.Payload)
	}
	if err != nil {
		return authz.ReasonOf(err)
	}
	reason := authz.UnexpectedMessage
	// Two feeds may have the same nonce or the same key, so each is asked.
	for _, f := range t.feeds {
		var event subscribe.Event
		if isReply {
			event = f.TakeReply(&reply, t.wall)
		} else {
			event = f.TakeNotify(&notify, d, t.wall, t.out)
		}
		switch event.Kind {
		case subscribe.Unrelated:
		case subscribe.WrongKey:
			reason = authz.WrongKey
		case subscribe.Replayed:
			reason = authz.ReplayedSubscription
		case subscribe.Refused:
			reason = authz.Allowed
		default:
			if f.peer != nil && slices.Contains(f.peer.Prefixes, event.Prefix) {
				t.applyEvent(f.peer, event, d.Remote.Addr())
			}
			return authz.Allowed
		}
	}
	return reason
}

// applyEvent brings a peer's cache up to date with a confirmation or a publication.
func (t *timeStep) applyEvent(p *peer, event subscribe.Event, from netip.Addr) {
	scope := event.Prefix
	if event.Kind == subscribe.Confirmed {
		// A confirmation holds the answer for the prefix's first address. Any other records
		// are changes that we had not acknowledged yet.
		answer := cache.Relevant(slices.Clone(event.Records), scope.First())
		event.Records = slices.DeleteFunc(event.Records, func(r lisp.Record) bool {
			return len(answer) > 0 && answer[0].EID.Contains(r.EID)
		})
		first := lookup{peer: p, address: scope.First(), scope: scope, since: t.now}
		first.learn(answer, from, t.now)
	}
	if event.Missed {
		p.invalidate(scope, t.now)
	}
	for _, record := range event.Records {
		if scope.Contains(record.EID) || record.EID.Contains(scope) {
			p.stats.Publications++
			t.applyRecord(p, scope, record, from)
		}
	}
}

// applyRecord takes a mapping that a peer has pushed, as far as it lies within scope.
// A TTL of 0 removes it, with its more-specifics.
func (t *timeStep) applyRecord(p *peer, scope lisp.EID, record lisp.Record, from netip.Addr) {
	// A record that is wider than scope is not cached: within scope, it may not be the longest match.
	m := newMapping(record, from, t.now)
	if m != nil && record.TTL > 0 && scope.Contains(record.EID) {
		amended := p.cache.Amend(m, t.now, maxCached)
		if amended {
			return
		}
	}
	if record.EID.Contains(scope) {
		record.EID = scope
	}
	p.invalidate(record.EID, t.now)
	if record.TTL == 0 {
		return
	}
	// The prefix may have more-specifics that we do not know. A lookup brings them too.
	address := record.EID.First()
	owner, within := t.owner(address)
	if owner == p && p.lookups[address] == nil && p.allowLookup(questionJob, t.now) {
		t.start(&lookup{peer: p, address: address, scope: within})
	}
}

// invalidate replaces what is cached for a prefix by an expired entry, which keeps a wider
// entry from matching its addresses.
func (p *peer) invalidate(prefix lisp.EID, now time.Duration) {
	p.cache.Install(prefix, []*mapping{expiredMapping(prefix)}, now, maxCached)
}
