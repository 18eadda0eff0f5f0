package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

// maxExpiryYear is the last that JSON can hold.
const maxExpiryYear = 9999

func (h *Handler) tokens() resource[object.Token] {
	return resource[object.Token]{
		Handler:    h,
		noun:       "token",
		collection: func(c *catalog.Contents) catalog.Collection[object.Token] { return c.Tokens },
		batch:      func(c []catalog.Change[object.Token]) catalog.Batch { return catalog.Batch{Tokens: c} },
	}
}

func (h *Handler) routeTokens() {
	get(h, access.Administer, "/tokens", "list-tokens", "List the named tokens", h.listTokens)
	create := operation(access.Administer, http.MethodPost, "/tokens", "create-token", "Make a token, whose secret is shown this once")
	create.DefaultStatus = http.StatusCreated
	huma.Register(h.huma, create, h.createToken)
	h.tokens().routeDelete(access.Administer, "/tokens/{name}")
}

type tokenFilter struct {
	Paging
	Customer string `query:"customer" maxLength:"64" doc:"Only the tokens of this customer."`
	Query    string `query:"q" maxLength:"256" doc:"Part of the name of the token or of its customer."`
}

func (h *Handler) listTokens(ctx context.Context, in *tokenFilter) (apitypes.Page[apitypes.Token], error) {
	return list(ctx, h.tokens(), &in.Paging, func(name string, o *catalog.Object[object.Token]) (apitypes.Token, bool) {
		stored := o.Doc
		shown := apitypes.Token{
			Name:     name,
			Role:     stored.Role,
			Customer: stored.Customer,
			Expires:  stored.Expires,
			Expired:  stored.Expired(h.Now()),
			Created:  stored.Created,
			LastUsed: h.TokenUses.Last(stored.StoredHash()),
			Node:     h.Node,
		}
		ofCustomer := in.Customer == "" || in.Customer == stored.Customer
		return shown, ofCustomer && mentions(in.Query, name, stored.Customer)
	})
}

// newToken checks what was sent, and returns it without the fields that the server sets.
func newToken(sent apitypes.Token, now time.Time) (token apitypes.Token, err error) {
	if err := object.CheckName(sent.Name); err != nil {
		return token, withStatus(err)
	}
	token = apitypes.Token{Name: sent.Name, Role: sent.Role, Customer: sent.Customer}
	token.Expires = sent.Expires.UTC().Truncate(time.Second)
	switch {
	case token.Customer != "" && token.Role == apitypes.RoleAdmin:
		return token, invalid("body.role", "expected operator or read-only for a customer's token")
	case !token.Expires.IsZero() && !token.Expires.After(now):
		return token, invalid("body.expires", "expected a time in the future")
	case token.Expires.Year() > maxExpiryYear:
		return token, invalid("body.expires", "expected a time before the year 10000")
	}
	return token, nil
}

func (h *Handler) createToken(ctx context.Context, in *body[apitypes.Token]) (*body[apitypes.Token], error) {
	token, err := newToken(in.Body, h.Now())
	if err != nil {
		return nil, err
	}
	token.Created = h.Now().UTC().Truncate(time.Second)
	token.Secret = access.NewSecret()
	_, _, err = h.tokens().write(ctx, token.Name, Conditions{}, func(old *object.Token) (*object.Token, error) {
		switch {
		case old != nil || token.Name == access.RootName:
			return nil, fail(http.StatusConflict, "there already is a token %q", token.Name)
		case h.Catalog.Contents().Tokens.Len() >= access.MaxTokens:
			return nil, fail(http.StatusConflict, "there are %d tokens, which is the limit", access.MaxTokens)
		}
		stored := object.Token{Role: token.Role, Customer: token.Customer, Expires: token.Expires, Created: token.Created}
		return new(stored.WithHash(access.Hash(token.Secret))), nil
	})
	if isDryRun(ctx) {
		token.Secret = ""
	}
	return &body[apitypes.Token]{token}, err
}
