package api

import (
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/object"
)

type subscriberFilter struct {
	OwnedFilter
	Query string `query:"q" maxLength:"256" doc:"Part of a name, a description or a site's name, or an address."`
	State string `query:"state" enum:"active,refused,nothing_received,disabled,expired"`
	Sort  order  `query:"sort" enum:"name,-name,state,-state,last_heard,-last_heard,customer,-customer,use,-use" doc:"A minus reverses the order. use is today's packets."`
}

type listedSubscriber = inForce[object.Subscriber, authz.ActiveSubscriber]

func (h *Handler) routeSubscriberReads() {
	get(h, access.ReadOwn, "/subscribers", "list-subscribers", "List subscribers", h.listSubscribers)
	huma.Register(h.huma, h.subscribers().getOperation(access.ReadOwn, "/subscribers/{name}"), h.getSubscriber)
}

func (h *Handler) listSubscribers(
	ctx context.Context, in *subscriberFilter,
) (page apitypes.Page[apitypes.Subscriber], err error) {
	contents := h.Catalog.Contents()
	customer, err := listedCustomer(ctx, contents, in.Customer)
	if err != nil {
		return page, err
	}
	wanted, err := h.subscriberTest(ctx, in)
	if err != nil {
		return page, err
	}
	subscribers := candidates[object.Subscriber, authz.ActiveSubscriber]{
		all:      contents.Subscribers,
		active:   h.Authority.Policy().Subscriber,
		customer: customer,
		owned:    contents.OwnedBy(customer).Subscribers,
	}
	show := func(s listedSubscriber) apitypes.Subscriber { return h.showSubscriber(s.Object) }
	orders := h.subscriberOrders(customer)
	sorted := sortedList[listedSubscriber, apitypes.Subscriber]{subscribers.from, wanted, subscribers.size(), orders, show}
	return sorted.page(&in.Paging, in.Sort)
}

// subscriberTest returns nil if the filter lets every subscriber pass.
func (h *Handler) subscriberTest(ctx context.Context, in *subscriberFilter) (func(listedSubscriber) bool, error) {
	addr, err := optionalAddr("query.rloc", in.RLOC)
	if err != nil || in.Query == "" && in.State == "" && in.RLOC == "" {
		return nil, err
	}
	customer := callerOf(ctx).Customer
	byRLOC := h.searchFor(addr)
	byQuery := h.searchFor(addrIn(in.Query))
	return func(s listedSubscriber) bool {
		sites := s.Doc.Sites
		if customer != "" {
			sites = h.Table().OwnSites(customer, sites)
		}
		// A packet from a site that the caller may not see would betray that site's address.
		seesAll := len(sites) == len(s.Doc.Sites)
		isAt := func(search rlocSearch) bool {
			heard := seesAll && search.wasHeard(s.active.Activity)
			return heard || search.isIn(s.active.RLOCs) || slices.ContainsFunc(sites, search.registeredBy)
		}
		named := in.Query == "" || mentions(in.Query, s.Doc.Name, s.Doc.Description) || mentions(in.Query, sites...)
		switch {
		case in.RLOC != "" && !isAt(byRLOC):
			return false
		case !named && !isAt(byQuery):
			return false
		}
		return in.State == "" || h.SubscriberState(s.active) == in.State
	}, nil
}

func (h *Handler) subscriberOrders(customer string) map[string]func(listedSubscriber) rank {
	today := sync.OnceValue(func() usage.DayPackets {
		packets, _ := h.Usage.PacketsToday(customer, h.Now()) // the usage report tells of a damaged row
		return packets
	})
	return map[string]func(listedSubscriber) rank{
		"state": func(s listedSubscriber) rank {
			return stateRank(h.SubscriberState(s.active), "refused", "expired", "nothing_received", "disabled", "active")
		},
		"last_heard": func(s listedSubscriber) rank { return h.heardRank(s.active.Activity) },
		"customer":   func(s listedSubscriber) rank { return rank{text: s.Doc.Customer} },
		"use":        func(s listedSubscriber) rank { return rank{number: int64(today().Of(s.active))} },
	}
}

func (h *Handler) getSubscriber(ctx context.Context, in *Named) (*withETag[apitypes.Subscriber], error) {
	o, err := h.subscribers().find(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	return h.answerSubscriber(o, http.StatusOK), nil
}

// answerSubscriber also finds the addresses of its sites, which would cost too much in a list.
func (h *Handler) answerSubscriber(o *subscriberObject, status int) *withETag[apitypes.Subscriber] {
	subscriber := h.showSubscriber(o)
	t := h.Table()
	active := t.Policy.Subscriber(subscriber.Name)
	if active != nil && subscriber.Status != nil {
		subscriber.Status.Sites = t.SitesOf(active)
	}
	return &withETag[apitypes.Subscriber]{status, subscriber.ETag, subscriber}
}

func (h *Handler) showSubscriber(o *subscriberObject) apitypes.Subscriber {
	subscriber := apitypes.Subscriber{Subscriber: o.Doc.WithoutSecrets(), Meta: metaOf(o)}
	active := h.Authority.Policy().Subscriber(subscriber.Name)
	if active != nil {
		subscriber.Status = h.SubscriberStatus(active)
	}
	return subscriber
}
