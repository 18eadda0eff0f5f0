package xtr

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// subscriber keeps the map-cache subscribed to (RFC 9437). It needs the router's mutex.
type subscriber struct {
	*subscribe.Client
	active bool
	// resolverTurn is the router's count of failovers when it was last looked at.
	resolverTurn mapclient.Turn
}

func (r *Router) initSubscriber() {
	r.subscriber.Client = subscribe.New(subscribe.Config{
		Source: func(server netip.AddrPort) (netip.AddrPort, lisp.Identity, bool) {
			from := r.site.Load().source(server.Addr())
			return netip.AddrPortFrom(from, r.opts.ControlPort), r.registrar.identity, from.IsValid()
		},
		// A prefix stays while an entry covers it, since leaving it would mute it there (§5).
		Keep: func(eid lisp.EID) bool {
			item, _ := r.cache.Tree().Longest(eid)
			return r.subscriber.active && item != nil
		},
	})
	r.cache.Removed = func(e *entry) {
		r.cache.release(e)
		r.subscriber.Recheck()
	}
}

func (r *Router) followSubscribe(s *site, now time.Time) {
	was := r.subscriber.active
	r.subscriber.active = s.Subscribe != nil && len(s.MapResolvers) > 0
	if !r.subscriber.active {
		r.subscriber.Recheck()
		return
	}
	r.subscriber.Configure(*s.Subscribe, s.MapResolvers, now)
	if !was {
		r.opts.Log.Info("subscribing to cached mappings", "xtr_id", hex.EncodeToString(r.registrar.identity.XTRID[:]))
		r.cache.Tree().From(lisp.EID{}, r.subscribeTo)
	}
}

func (r *Router) subscribeTo(item *eidtree.Item[*entry]) (more bool) {
	if r.subscriber.active {
		r.subscriber.Want(item.EID)
	}
	return r.subscriber.active && r.subscriber.Len() < subscribe.Limit
}

// learn installs the records of an answer, and subscribes to them.
func (w *Worker) learn(asked lisp.EID, records []lisp.Record, from origin) {
	w.cache.install(asked, records, from, w.now, w.site.MaxCache)
	w.counters.learned[from].Add(1)
	for _, record := range records {
		if w.subscriber.active && record.TTL > 0 {
			w.subscriber.Want(record.EID)
		}
	}
}

func (w *Worker) subscribe() {
	turn := w.resolver.Turn()
	if turn != w.subscriber.resolverTurn {
		w.subscriber.resolverTurn = turn
		w.subscriber.CheckServer()
	}
	before := len(w.out.Datagrams)
	for _, left := range w.subscriber.Tick(w.wall, w.out) {
		w.cache.Tree().Within(left, w.subscribeTo)
	}
	w.counters.sent[subscribeRequest].Add(uint64(len(w.out.Datagrams) - before))
}

// Unsubscribed reports whether no subscription is left.
func (r *Router) Unsubscribed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.subscriber.Len() == 0
}

// takeRefusal leaves the mapping as it is cached, to be asked for again when it runs out.
func (w *Worker) takeRefusal() drop {
	w.mu.Lock()
	defer w.mu.Unlock()
	event := w.subscriber.TakeReply(&w.reply, w.wall)
	if event.Kind == subscribe.Unrelated {
		return unknownNonce
	}
	if event.Kind == subscribe.Refused && w.logs.Allow(logCost, w.wall) {
		w.opts.Log.Info("a subscription was refused", "eid", event.Prefix, "reason", event.Refusal())
	}
	return passed
}

// takePublication reports false for a Map-Notify that may be about a registration.
func (w *Worker) takePublication(d *lisp.Datagram) (reason drop, taken bool) {
	event := w.subscriber.TakeNotify(&w.notify, d, w.wall, w.out)
	switch event.Kind {
	case subscribe.Unrelated:
		return passed, false
	case subscribe.Replayed:
		return replayed, !slices.ContainsFunc(w.notify.Records, w.registers)
	case subscribe.WrongKey:
		taken = !slices.ContainsFunc(w.notify.Records, w.registers)
		if taken && w.logs.Allow(logCost, w.wall) {
			w.opts.Log.Warn("a publication is signed with another key: check subscribe's key_id and secret",
				"from", d.Remote, "eid", event.Prefix)
		}
		return wrongKey, taken
	case subscribe.Confirmed:
		if len(event.Records) > 0 {
			w.learn(event.Prefix, event.Records, fromSubscription)
		}
	case subscribe.Published:
		w.amend(event)
	default:
	}
	w.counters.sent[mapNotifyAck].Add(1)
	return passed, true
}

// registers reports whether a record is for a prefix that the router registers, or is withdrawing.
func (w *Worker) registers(record lisp.Record) bool {
	withdrawing := func(s *session) bool { return s.unacknowledged[record.EID].EID.IsValid() }
	return w.site.lookup(record.EID) != nil || slices.ContainsFunc(w.registrar.sessions, withdrawing)
}

// amend takes changes. A withdrawal takes the more-specifics along, and leaves an
// expired entry, so that no wider one answers for it.
func (w *Worker) amend(event subscribe.Event) {
	for _, record := range event.Records {
		if record.TTL == 0 {
			w.learn(record.EID, []lisp.Record{record}, fromSubscription)
			w.pending.forgetRelayAnswers(record.EID)
			continue
		}
		e := w.cache.successor(record, fromSubscription, w.now)
		if w.cache.Amend(e, w.now, w.site.MaxCache) {
			w.counters.learned[fromSubscription].Add(1)
			continue
		}
		// It may have more-specifics that we do not know, which a confirmation would bring.
		w.cache.release(e)
		w.subscriber.Renew(event.Prefix)
	}
}
