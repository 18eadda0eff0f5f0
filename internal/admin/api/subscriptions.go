package api

import (
	"context"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
)

type subscriptionFilter struct {
	Paging
	Subscriber string `query:"subscriber" maxLength:"64"`
}

func (h *Handler) routeSubscriptions() {
	get(h, access.Read, "/subscriptions", "list-subscriptions", "List the routers' subscriptions to mappings", h.listSubscriptions)
}

func (h *Handler) listSubscriptions(_ context.Context, in *subscriptionFilter) (page apitypes.Page[apitypes.Subscription], err error) {
	from, err := in.position()
	if err != nil {
		return page, err
	}
	if in.Subscriber != "" && h.Authority.Policy().Subscriber(in.Subscriber) == nil {
		return page, notFound("subscriber", in.Subscriber)
	}
	subscriptions, next := h.Publisher.List(in.Subscriber, from, in.Limit)
	page.NextCursor = cursorAt(next)
	page.Items = []apitypes.Subscription{}
	for _, s := range subscriptions {
		page.Items = append(page.Items, diagnose.SubscriptionOf(s))
	}
	return page, nil
}
