package api

import (
	"context"
	"net/netip"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type subscriberObject = catalog.Object[object.Subscriber]

func (h *Handler) routeSubscribers() {
	subscribers := resource[object.Subscriber]{
		Handler: h, noun: "subscriber",
		shelf: func(c *catalog.Contents) catalog.Shelf[object.Subscriber] { return c.Subscribers },
		batch: func(c []catalog.Change[object.Subscriber]) catalog.Batch { return catalog.Batch{Subscribers: c} },
	}
	type filter struct {
		Paging
		Query string `query:"q" maxLength:"256" doc:"Part of a name or description, or an address."`
		State string `query:"state" enum:"active,refused,nothing_received,disabled,expired"`
	}
	get(h, "/subscribers", "list-subscribers", "List subscribers", func(in *filter) (Page[Subscriber], error) {
		policy, now := h.Authority.Policy(), h.Now()
		addr, _ := netip.ParseAddr(strings.TrimSpace(in.Query)) // no prefix contains the zero Addr
		addr = addr.Unmap()
		return list(subscribers, &in.Paging, func(name string, o *subscriberObject) (Subscriber, bool) {
			active := policy.Subscriber(name)
			if active == nil || in.State != "" && subscriberState(active, now) != in.State ||
				!mentions(in.Query, name, o.Doc.Description) && !slices.ContainsFunc(active.RLOCs, func(p netip.Prefix) bool { return p.Contains(addr) }) {
				return Subscriber{}, false
			}
			return h.showSubscriber(o), true
		})
	})
	routeGet(subscribers, "/subscribers/{name}", nameOf, h.showSubscriber)
	type put struct {
		Named
		Conditions
		Body Subscriber
	}
	huma.Register(h.huma, subscribers.putOperation("/subscribers/{name}"), func(ctx context.Context, in *put) (*tagged[Subscriber], error) {
		o, status, err := subscribers.put(ctx, in.Name, in.Conditions, func(old *object.Subscriber) (object.Subscriber, error) {
			var stored []object.Key
			if old != nil {
				stored = old.PubSubKeys()
			}
			subscriber := in.Body.WithPubSubKeys(catalog.MergeKeys(in.Body.PubSubKeys(), stored))
			if err := requireSecrets(subscriber.PubSubKeys(), "body.pubsub.keys", "subscriber"); err != nil {
				return subscriber, err
			}
			err := adopt(&subscriber.Name, in.Name)
			return subscriber, err
		})
		return answerWith(o, status, err, h.showSubscriber)
	})
	subscribers.routeDelete("/subscribers/{name}")
}

func (h *Handler) showSubscriber(o *subscriberObject) Subscriber {
	subscriber := Subscriber{Subscriber: catalog.SubscriberWithoutSecrets(o.Doc), Meta: metaOf(o)}
	if active := h.Authority.Policy().Subscriber(subscriber.Name); active != nil {
		subscriber.Status = h.subscriberStatus(active)
	}
	return subscriber
}
