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
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

type subscriberObject = catalog.Object[object.Subscriber]

type subscriberFilter struct {
	Paging
	Query string `query:"q" maxLength:"256" doc:"Part of a name, a description or a site's name, or an address."`
	State string `query:"state" enum:"active,refused,nothing_received,disabled,expired"`
}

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
	get(h, access.Read, "/subscribers", "list-subscribers", "List subscribers", h.listSubscribers)
	huma.Register(h.huma, h.subscribers().getOperation(access.Read, path), h.getSubscriber)
	huma.Register(h.huma, h.subscribers().putOperation(access.Write, path), h.putSubscriber)
	h.subscribers().routeDelete(access.Write, path)
}

func (h *Handler) listSubscribers(_ context.Context, in *subscriberFilter) (apitypes.Page[apitypes.Subscriber], error) {
	t := h.Table()
	addr, _ := netip.ParseAddr(strings.TrimSpace(in.Query)) // other text gives the zero Addr, which no prefix contains
	contains := func(p netip.Prefix) bool { return p.Contains(addr.Unmap()) }
	bySites := t.SubscribersAt(addr.Unmap())
	return list(h.subscribers(), &in.Paging, func(name string, o *subscriberObject) (none apitypes.Subscriber, _ bool) {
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

func (h *Handler) getSubscriber(_ context.Context, in *Named) (*withETag[apitypes.Subscriber], error) {
	o, err := h.subscribers().find(in.Name)
	if err != nil {
		return nil, err
	}
	return h.answerSubscriber(o, http.StatusOK), nil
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
	answer := h.answerSubscriber(o, status)
	ofSites := yamlconf.CollectWarnings(func(at *yamlconf.Field) { o.Doc.ReviewSites(at, h.findSite) })
	answer.Body.Warnings = apitypes.Texts(append(o.Doc.Review(), ofSites...))
	return answer, nil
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
