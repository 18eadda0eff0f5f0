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

// feed is the subscriptions at one peer (RFC 9437). It outlives a change of the
// peer's settings, and its removal until it has unsubscribed.
type feed struct {
	*subscribe.Client
	name   string
	source netip.Addr
	// peer is nil while it is leaving.
	peer *peer
	// changed means that the Client does not know the peer's settings yet.
	changed bool
}

// followPeers gives each peer that is subscribed to its feed.
func (r *Resolver) followPeers() {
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
		f.peer, f.source, f.changed = p, p.Source, true
	}
	r.subscribing.Store(len(r.feeds) > 0)
}

func (r *Resolver) feedOf(name string) *feed {
	if i := slices.IndexFunc(r.feeds, func(f *feed) bool { return f.name == name }); i >= 0 {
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

func (t *turn) subscribe() {
	for _, f := range t.feeds {
		if f.changed && f.peer != nil {
			f.Configure(*f.peer.Subscribe, f.peer.Servers, t.wall)
			f.wantAll()
		}
		if f.changed = false; len(f.Tick(t.wall, t.out)) > 0 && f.peer != nil {
			f.wantAll() // what was left may have covered them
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

// hearNotice queues what may be for a subscription. Its own limit keeps forgeries from pushing out answers.
func (r *Resolver) hearNotice(d *lisp.Datagram) authz.Reason {
	if !r.subscribing.Load() || lisp.TypeOf(d.Payload) == lisp.TypeMapReferral {
		return authz.UnexpectedMessage
	}
	return r.queue.pushMessage(noticeJob, d, &r.queue.notices)
}

func (t *turn) takeNotice(d *lisp.Datagram) authz.Reason {
	var notify lisp.MapNotify
	var reply lisp.MapReply
	decode, take := notify.Decode, func(f *feed) subscribe.Event { return f.TakeNotify(&notify, d, t.wall, t.out) }
	if lisp.TypeOf(d.Payload) == lisp.TypeMapReply {
		decode, take = reply.Decode, func(f *feed) subscribe.Event { return f.TakeReply(&reply, t.wall) }
	}
	if err := decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	reason := authz.UnexpectedMessage
	// Two feeds may have the same nonce or the same key, so each is asked.
	for _, f := range t.feeds {
		switch event := take(f); event.Kind {
		case subscribe.Unrelated:
		case subscribe.WrongKey:
			reason = authz.WrongKey
		case subscribe.Replayed:
			reason = authz.ReplayedSubscription
		case subscribe.Refused:
			reason = authz.Allowed
		default:
			if f.peer != nil && slices.Contains(f.peer.Prefixes, event.Prefix) {
				t.apply(f.peer, event, d.Remote.Addr())
			}
			return authz.Allowed
		}
	}
	return reason
}

func (t *turn) apply(p *peer, event subscribe.Event, from netip.Addr) {
	scope := event.Prefix
	if event.Kind == subscribe.Confirmed {
		// It answers for the first address. The rest are changes that were still owed.
		answer := cache.Relevant(slices.Clone(event.Records), scope.First())
		event.Records = slices.DeleteFunc(event.Records, func(r lisp.Record) bool { return len(answer) > 0 && answer[0].EID.Contains(r.EID) })
		p.learn(scope.First(), scope, answer, from, t.now)
	}
	if event.Missed {
		p.forget(scope, t.now)
	}
	for _, record := range event.Records {
		if scope.Contains(record.EID) || record.EID.Contains(scope) {
			p.stats.Publications++
			t.publish(p, scope, record, from)
		}
	}
}

// publish takes a mapping that a peer has pushed, as far as it lies within scope.
// A TTL of 0 removes it, with its more-specifics.
func (t *turn) publish(p *peer, scope lisp.EID, record lisp.Record, from netip.Addr) {
	// One that is wider than scope may not be the best match there.
	if m := newMapping(record, from, t.now); m != nil && record.TTL > 0 && scope.Contains(record.EID) && p.cache.Amend(m, t.now, maxCached) {
		return
	}
	if record.EID.Contains(scope) {
		record.EID = scope
	}
	p.forget(record.EID, t.now)
	// It may have more-specifics that we do not know, which an answer would bring.
	address := record.EID.First()
	if owner, within := t.owner(address); owner == p && record.TTL > 0 && p.lookups[address] == nil && p.mayStart(questionJob, t.now) {
		t.start(&lookup{peer: p, address: address, scope: within})
	}
}

// forget leaves an expired entry, which also keeps a wider one from answering for the prefix.
func (p *peer) forget(prefix lisp.EID, now time.Duration) {
	p.cache.Install(prefix, []*mapping{{Record: lisp.Record{EID: prefix}}}, now, maxCached)
}
