package api

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

type onboardInput struct {
	Body apitypes.Onboarding
}

func (h *Handler) routeOnboard() {
	op := operation(access.Write, http.MethodPost, "/onboard", "onboard",
		"Create a customer with a site and a subscriber, all or none")
	op.DefaultStatus = http.StatusCreated
	huma.Register(h.huma, op, func(ctx context.Context, in *onboardInput) (*body[apitypes.Onboarded], error) {
		done, err := h.onboard(ctx, in.Body)
		return &body[apitypes.Onboarded]{done}, withStatus(err)
	})
}

func (h *Handler) onboard(ctx context.Context, in apitypes.Onboarding) (done apitypes.Onboarded, err error) {
	options := routerconfig.Options{NAT: in.NAT}
	if options.RLOCs, err = readRLOCs("body.rlocs", in.RLOCs); err != nil {
		return done, err
	}
	if options.Servers, err = readServers("body.servers", in.Servers); err != nil {
		return done, err
	}
	site, generated, err := firstSite(in)
	if err != nil {
		return done, err
	}
	subscriber := site.OwnSubscriber()
	if err := h.storeOnboarded(ctx, in.Customer, site, subscriber); err != nil {
		return done, err
	}

	if isDryRun(ctx) {
		generated = ""
	}
	configs := h.routerConfigsFor(ctx, site, options, generated)
	done = apitypes.Onboarded{
		Customer:      in.Customer,
		Site:          site.WithoutSecrets(),
		Subscriber:    subscriber,
		RouterConfigs: configs.Items,
	}
	done.Key = done.Site.Keys[len(site.Keys)-1]
	done.Key.Secret = generated
	addWarnings(ctx, configs.Warnings...)
	if in.NAT && !h.Authority.Policy().NAT().Enabled {
		addWarnings(ctx, natIsOff)
	}
	return done, nil
}

// firstSite checks an onboarding, and returns its site with a key. generated is the key's secret if none was sent.
func firstSite(in apitypes.Onboarding) (site object.Site, generated object.Secret, err error) {
	_, err = in.Customer.Compile()
	if err != nil {
		return site, "", under("customer", err)
	}
	site = in.Site
	if site.Customer != "" && site.Customer != in.Customer.Name {
		return site, "", invalid("body.site.customer", "expected the name of the new customer, or none")
	}
	site.Customer = in.Customer.Name
	site.Name = cmp.Or(site.Name, in.Customer.Name)
	if len(site.Keys) == 0 {
		generated = object.Secret(rand.Text())
		site.Keys = []object.Key{{Secret: generated}}
	}
	err = cmp.Or(refusePlaceholders(site.Keys, "site.keys"), requireSecrets(site.Keys, "body.site.keys", "site"))
	if err != nil {
		return site, "", err
	}
	site.Keys = catalog.MergeKeys(site.Keys, nil)
	_, err = site.Compile()
	if err == nil && in.NAT {
		err = checkInstancesForNAT(site, "body.site.prefixes")
	}
	return site, generated, under("site", err)
}

// under moves the problems of a document below its key in the body.
func under(key string, err error) error {
	problems, listed := errors.AsType[yamlconf.Problems](err)
	if !listed {
		return err
	}
	for i := range problems {
		problems[i].Key = key + "." + problems[i].Key
	}
	return problems
}

func (h *Handler) storeOnboarded(
	ctx context.Context, customer object.Customer, site object.Site, subscriber object.Subscriber,
) error {
	h.writing.Lock()
	defer h.writing.Unlock()
	if err := h.catchUp(); err != nil {
		return err
	}
	const taken = "nothing was changed: there already is a %s %q"
	contents := h.Catalog.Contents()
	switch {
	case contents.Customers.Get(customer.Name) != nil:
		return fail(http.StatusConflict, taken, "customer", customer.Name)
	case contents.Sites.Get(site.Name) != nil:
		return fail(http.StatusConflict, taken+"; give the new one another name", "site", site.Name)
	case contents.Subscribers.Get(subscriber.Name) != nil:
		return fail(http.StatusConflict, taken+"; give the site another name", "subscriber", subscriber.Name)
	}
	writeOf(ctx).subject = catalog.Name{Kind: "site", Key: site.Name}
	return h.commit(ctx, catalog.Batch{
		Customers:   []catalog.Change[object.Customer]{{Key: customer.Name, Doc: &customer}},
		Sites:       []catalog.Change[object.Site]{{Key: site.Name, Doc: &site}},
		Subscribers: []catalog.Change[object.Subscriber]{{Key: subscriber.Name, Doc: &subscriber}},
	})
}
