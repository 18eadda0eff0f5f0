package api

import (
	"context"
	"iter"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

// This file keeps a customer's token to that customer's objects. Routes read through find and visible,
// and write through write, so another's object is to them one that does not exist.

// find returns an object that the caller may see.
func (r resource[T]) find(ctx context.Context, key string) (*catalog.Object[T], error) {
	o := r.collection(r.Catalog.Contents()).Get(key)
	if o == nil || !callerOf(ctx).Sees(object.CustomerOf(o.Doc)) {
		return nil, notFound(r.noun, key)
	}
	return o, nil
}

// visible yields the objects that the caller may see, in order, beginning at a key.
// It does not pass over others', so neither a cursor nor a short page tells of them.
func (r resource[T]) visible(ctx context.Context, from string) iter.Seq2[string, *catalog.Object[T]] {
	contents := r.Catalog.Contents()
	all := r.collection(contents)
	customer := callerOf(ctx).Customer
	if customer == "" {
		return all.From(from)
	}
	names := ownNames[T](contents, customer)
	first, _ := slices.BinarySearch(names, from)
	return func(yield func(string, *catalog.Object[T]) bool) {
		for _, name := range names[first:] {
			o := all.Get(name)
			if o != nil && !yield(name, o) {
				return
			}
		}
	}
}

func ownNames[T object.Document](contents *catalog.Contents, customer string) []string {
	switch any(new(T)).(type) {
	case *object.Customer:
		return []string{customer}
	case *object.Site:
		return contents.OwnedBy(customer).Sites
	case *object.Subscriber:
		return contents.OwnedBy(customer).Subscribers
	}
	return nil
}

// requireOwn refuses a customer's write to anything but an object that it has. It comes before
// the conditions, since a 412 would tell another's object from one that does not exist.
func (r resource[T]) requireOwn(ctx context.Context, key string) error {
	if callerOf(ctx).Customer == "" {
		return nil
	}
	_, err := r.find(ctx, key)
	return err
}

// checkOwnChange refuses what a customer's operator may not do to one of its objects.
func (r resource[T]) checkOwnChange(ctx context.Context, old, next *T) error {
	customer := callerOf(ctx).Customer
	if customer == "" {
		return nil
	}
	if old == nil || next == nil || r.extend != nil {
		return fail(http.StatusForbidden, "a customer's token may neither create nor delete objects; ask your provider")
	}
	r.keepHiddenSites(customer, old, next)
	closed := object.ProvidersChanges(*old, *next)
	if len(closed) > 0 {
		return fail(http.StatusForbidden, "a customer's token may change only keys and descriptions; "+
			"ask your provider to change %s", strings.Join(closed, ", "))
	}
	return nil
}

// limitWrites is the middleware that refuses a customer's writes beyond its allowance.
func (h *Handler) limitWrites(ctx huma.Context, next func(huma.Context)) {
	var wait time.Duration
	if ctx.Operation().Extensions[rightKey] == access.WriteOwn {
		wait = h.allowance.Take(callerOf(ctx.Context()).Customer, h.Now())
	}
	if wait == 0 {
		next(ctx)
		return
	}
	seconds := int(math.Ceil(wait.Seconds()))
	ctx.SetHeader("Retry-After", strconv.Itoa(seconds))
	_, w := humago.Unwrap(ctx)
	writeError(w, fail(http.StatusTooManyRequests,
		"a customer may write %d times a minute; try again in %d s", access.WritesPerMinute, seconds))
}

// keepHiddenSites puts back into a subscriber the sites that hideOthers took out when it was read.
// A list that is not the one shown counts as a change, so that the hidden names cannot be guessed.
func (r resource[T]) keepHiddenSites(customer string, old, next *T) {
	was, isSubscriber := any(old).(*object.Subscriber)
	if !isSubscriber {
		return
	}
	sent := any(next).(*object.Subscriber)
	if slices.Equal(sent.Sites, r.Table().OwnSites(customer, was.Sites)) {
		sent.Sites = was.Sites
	} else {
		sent.Sites = append(slices.Clone(was.Sites), "")
	}
}

// hideOthers is the last step of every answer. A customer's own site or subscriber may be tied to
// another's, which is taken out here, whatever route shows it.
func (h *Handler) hideOthers(ctx huma.Context, _ string, answer any) (any, error) {
	customer := callerOf(ctx.Context()).Customer
	if customer == "" {
		return answer, nil
	}
	t := h.Table()
	switch shown := answer.(type) {
	case apitypes.Site:
		h.hideFromSite(t, customer, shown)
	case apitypes.Page[apitypes.Site]:
		for _, site := range shown.Items {
			h.hideFromSite(t, customer, site)
		}
	case apitypes.Subscriber:
		h.hideFromSubscriber(t, customer, &shown)
		return shown, nil
	case apitypes.Page[apitypes.Subscriber]:
		for i := range shown.Items {
			h.hideFromSubscriber(t, customer, &shown.Items[i])
		}
	}
	return answer, nil
}

func (h *Handler) hideFromSite(t diagnose.Table, customer string, site apitypes.Site) {
	if site.Status == nil {
		return
	}
	t.HideOthersFromSite(customer, site.Status)
	hideRefusalBefore(h.Catalog.SiteOwnedSince(site.Name), &site.Status.Health)
}

func (h *Handler) hideFromSubscriber(t diagnose.Table, customer string, subscriber *apitypes.Subscriber) {
	t.HideOthersFromSubscriber(customer, subscriber)
	if subscriber.Status == nil {
		return
	}
	hideRefusalBefore(h.Catalog.SubscriberOwnedSince(subscriber.Name), &subscriber.Status.Health)
	if !h.seesToday(customer) {
		subscriber.Status.Today = apitypes.Counts{}
	}
}

func hideRefusalBefore(since time.Time, health *apitypes.Health) {
	if health.LastRefusal != nil && health.LastRefusal.Time.Before(since) {
		health.LastRefusal = nil
	}
}

// refusalFor is Table.RefusalFor, without what was refused while the name was a former owner's.
func (h *Handler) refusalFor(t diagnose.Table, customer string, r authz.Refusal) (shown apitypes.Refusal, visible bool) {
	shown, visible = t.RefusalFor(customer, r)
	since := h.Catalog.SiteOwnedSince(shown.Site)
	if shown.Subscriber != "" {
		since = h.Catalog.SubscriberOwnedSince(shown.Subscriber)
	}
	return shown, visible && (customer == "" || !r.Time.Before(since))
}
