package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

type customerObject = catalog.Object[object.Customer]

type customerFilter struct {
	Paging
	Query string `query:"q" maxLength:"256" doc:"Part of a name or description."`
	State string `query:"state" enum:"active,suspended"`
	Sort  order  `query:"sort" enum:"name,-name,state,-state,sites,-sites,not_up,-not_up" doc:"A minus reverses the order. sites and not_up count its sites."`
}

type putCustomerInput struct {
	Named
	Conditions
	Body apitypes.Customer
}

func (h *Handler) customers() resource[object.Customer] {
	return resource[object.Customer]{
		Handler:    h,
		noun:       "customer",
		collection: func(c *catalog.Contents) catalog.Collection[object.Customer] { return c.Customers },
		batch:      func(c []catalog.Change[object.Customer]) catalog.Batch { return catalog.Batch{Customers: c} },
	}
}

func (h *Handler) routeCustomers() {
	const path = "/customers/{name}"
	get(h, access.ReadOwn, "/customers", "list-customers", "List customers", h.listCustomers)
	huma.Register(h.huma, h.customers().getOperation(access.ReadOwn, path), h.getCustomer)
	huma.Register(h.huma, h.customers().putOperation(access.WriteOwn, path), h.putCustomer)
	withTokens := h.customers()
	withTokens.extend = h.revokeTokensOf
	withTokens.routeDelete(access.Write, path)
	h.routeOnboard()
	h.routeRouterConfigs()
}

// revokeTokensOf adds its tokens to the batch that deletes a customer, or a later one of its name would inherit them.
func (h *Handler) revokeTokensOf(batch *catalog.Batch) error {
	contents := h.Catalog.Contents()
	for _, name := range contents.OwnedBy(batch.Customers[0].Key).Tokens {
		batch.Tokens = append(batch.Tokens, catalog.Change[object.Token]{Key: name, Was: contents.Tokens.Get(name).ETag})
	}
	return nil
}

func (h *Handler) listCustomers(ctx context.Context, in *customerFilter) (apitypes.Page[apitypes.Customer], error) {
	wanted := func(o *customerObject) bool {
		inState := in.State == "" || o.Doc.Disabled == (in.State == "suspended")
		return inState && mentions(in.Query, o.Doc.Name, o.Doc.Description)
	}
	return h.sortedCustomers(ctx, wanted).page(&in.Paging, in.Sort)
}

func (h *Handler) getCustomer(ctx context.Context, in *Named) (*withETag[apitypes.Customer], error) {
	o, err := h.customers().find(ctx, in.Name)
	if err != nil {
		return nil, err
	}
	customer := h.showCustomer(o)
	return &withETag[apitypes.Customer]{http.StatusOK, customer.ETag, customer}, nil
}

func (h *Handler) putCustomer(ctx context.Context, in *putCustomerInput) (*withETag[apitypes.Customer], error) {
	o, status, err := h.customers().write(ctx, in.Name, in.Conditions, func(*object.Customer) (*object.Customer, error) {
		customer := in.Body.Customer
		customer.Name = in.Name
		return &customer, checkBodyName(in.Body.Name, in.Name)
	})
	if err != nil {
		return nil, err
	}
	customer := h.showCustomer(o)
	return &withETag[apitypes.Customer]{status, customer.ETag, customer}, nil
}

func (h *Handler) showCustomer(o *customerObject) apitypes.Customer {
	owned := h.Catalog.Contents().OwnedBy(o.Doc.Name)
	status := &apitypes.CustomerStatus{Sites: len(owned.Sites), Subscribers: len(owned.Subscribers)}
	for _, site := range owned.Sites {
		if h.DB.Registered(site) > 0 {
			status.SitesUp++
		}
	}
	return apitypes.Customer{Customer: o.Doc, Meta: metaOf(o), Status: status}
}
