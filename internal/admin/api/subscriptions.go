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
	get(h, access.ReadOwn, "/subscriptions", "list-subscriptions", "List the routers' subscriptions to mappings", h.listSubscriptions)
}

func (h *Handler) listSubscriptions(ctx context.Context, in *subscriptionFilter) (page apitypes.Page[apitypes.Subscription], err error) {
	from, err := in.position()
	if err != nil {
		return page, err
	}
	var subscribers []string // nil is all
	customer := callerOf(ctx).Customer
	if in.Subscriber != "" {
		if _, err := h.subscribers().find(ctx, in.Subscriber); err != nil {
			return page, err
		}
		subscribers = []string{in.Subscriber}
	} else if customer != "" {
		subscribers = append([]string{}, h.Catalog.Contents().OwnedBy(customer).Subscribers...)
	}
	subscriptions, next := h.Publisher.List(subscribers, from, in.Limit)
	page.NextCursor = cursorAt(next)
	page.Items = []apitypes.Subscription{}
	for _, s := range subscriptions {
		page.Items = append(page.Items, diagnose.SubscriptionOf(s))
	}
	return page, nil
}
