package api

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type subscriberObject = catalog.Object[object.Subscriber]

type putSubscriberInput struct {
	Named
	Conditions
	Body apitypes.Subscriber
}

func (h *Handler) subscribers() resource[object.Subscriber] {
	return resource[object.Subscriber]{
		Handler:    h,
		noun:       "subscriber",
		collection: func(c *catalog.Contents) catalog.Collection[object.Subscriber] { return c.Subscribers },
		batch:      func(c []catalog.Change[object.Subscriber]) catalog.Batch { return catalog.Batch{Subscribers: c} },
	}
}

func (h *Handler) routeSubscribers() {
	const path = "/subscribers/{name}"
	h.routeSubscriberReads()
	huma.Register(h.huma, h.subscribers().putOperation(access.WriteOwn, path), h.putSubscriber)
	h.subscribers().routeDelete(access.Write, path)
}

func (h *Handler) putSubscriber(ctx context.Context, in *putSubscriberInput) (*withETag[apitypes.Subscriber], error) {
	if err := refusePlaceholders(in.Body.PubSubKeys(), "pubsub.keys"); err != nil {
		return nil, err
	}
	replace := func(old *object.Subscriber) (*object.Subscriber, error) {
		var stored []object.Key
		if old != nil {
			stored = old.PubSubKeys()
		}
		subscriber := in.Body.WithPubSubKeys(catalog.MergeKeys(in.Body.PubSubKeys(), stored))
		subscriber.Name = in.Name
		if err := requireSecrets(subscriber.PubSubKeys(), "body.pubsub.keys", "subscriber"); err != nil {
			return nil, err
		}
		return &subscriber, checkBodyName(in.Body.Name, in.Name)
	}
	o, status, err := h.subscribers().write(ctx, in.Name, in.Conditions, replace)
	if err != nil {
		return nil, err
	}
	return h.answerSubscriber(o, status), nil
}
