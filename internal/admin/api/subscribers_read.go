package api

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
)

type subscriberFilter struct {
	Paging
	Query string `query:"q" maxLength:"256" doc:"Part of a name, a description or a site's name, or an address."`
	State string `query:"state" enum:"active,refused,nothing_received,disabled,expired"`
}

func (h *Handler) routeSubscriberReads() {
	get(h, access.Read, "/subscribers", "list-subscribers", "List subscribers", h.listSubscribers)
	huma.Register(h.huma, h.subscribers().getOperation(access.Read, "/subscribers/{name}"), h.getSubscriber)
}

func (h *Handler) listSubscribers(ctx context.Context, in *subscriberFilter) (apitypes.Page[apitypes.Subscriber], error) {
	t := h.Table()
	addr, _ := netip.ParseAddr(strings.TrimSpace(in.Query)) // other text gives the zero Addr, which no prefix contains
	contains := func(p netip.Prefix) bool { return p.Contains(addr.Unmap()) }
	bySites := t.SubscribersAt(addr.Unmap())
	return list(ctx, h.subscribers(), &in.Paging, func(name string, o *subscriberObject) (none apitypes.Subscriber, _ bool) {
		active := t.Policy.Subscriber(name)
		if active == nil || in.State != "" && h.SubscriberState(active) != in.State {
			return none, false
		}
		named := mentions(in.Query, name, o.Doc.Description) || mentions(in.Query, o.Doc.Sites...)
		if !named && !bySites[name] && !slices.ContainsFunc(active.RLOCs, contains) {
			return none, false
		}
		return h.showSubscriber(o), true
	})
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
