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

// storedTokens is the guard's view of the catalog.
func (h *Handler) storedTokens(yield func(string, object.Token) bool) {
	for name, token := range h.Catalog.Contents().Tokens.From("") {
		if !yield(name, token.Doc) {
			return
		}
	}
}

func (h *Handler) listTokens(_ context.Context, in *Paging) (apitypes.Page[apitypes.Token], error) {
	return list(h.tokens(), in, func(name string, t *catalog.Object[object.Token]) (apitypes.Token, bool) {
		return apitypes.Token{Name: name, Role: t.Doc.Role, Created: t.Doc.Created}, true
	})
}

func (h *Handler) createToken(ctx context.Context, in *body[apitypes.Token]) (*body[apitypes.Token], error) {
	token := in.Body
	if err := object.CheckName(token.Name); err != nil {
		return nil, withStatus(err)
	}
	token.Created = h.Now().UTC().Truncate(time.Second)
	token.Secret = access.NewSecret()
	_, _, err := h.tokens().write(ctx, token.Name, Conditions{}, func(old *object.Token) (*object.Token, error) {
		switch {
		case old != nil || token.Name == access.RootName:
			return nil, fail(http.StatusConflict, "there already is a token %q", token.Name)
		case h.Catalog.Contents().Tokens.Len() >= access.MaxTokens:
			return nil, fail(http.StatusConflict, "there are %d tokens, which is the limit", access.MaxTokens)
		}
		return &object.Token{Role: token.Role, Hash: access.Hash(token.Secret), Created: token.Created}, nil
	})
	return &body[apitypes.Token]{token}, err
}
