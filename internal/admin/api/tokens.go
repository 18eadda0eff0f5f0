package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

// maxTokens bounds the search that every request makes.
const maxTokens = 1000

func (h *Handler) routeTokens() {
	tokens := resource[object.Token]{
		Handler: h, noun: "token",
		shelf: func(c *catalog.Contents) catalog.Shelf[object.Token] { return c.Tokens },
		batch: func(c []catalog.Change[object.Token]) catalog.Batch { return catalog.Batch{Tokens: c} },
	}
	get(h, "/tokens", "list-tokens", "List the named tokens", func(in *Paging) (Page[Token], error) {
		return list(tokens, in, func(name string, t *catalog.Object[object.Token]) (Token, bool) {
			return Token{Name: name, Role: t.Doc.Role, Created: t.Doc.Created}, true
		})
	})
	create := operation(http.MethodPost, "/tokens", "create-token", "Make a token, whose secret is shown this once")
	create.DefaultStatus = http.StatusCreated
	huma.Register(h.huma, create, func(ctx context.Context, in *body[Token]) (*body[Token], error) {
		token := Token{Name: in.Body.Name, Role: in.Body.Role, Created: h.Now().UTC().Truncate(time.Second), Secret: NewSecret()}
		if err := object.CheckName(token.Name); err != nil {
			return nil, explainError(err)
		}
		_, _, err := tokens.put(ctx, token.Name, Conditions{}, func(old *object.Token) (object.Token, error) {
			stored := object.Token{Role: token.Role, Hash: hashOf(token.Secret), Created: token.Created}
			switch {
			case old != nil || token.Name == rootName:
				return stored, fail(http.StatusConflict, fmt.Sprintf("there already is a token %q", token.Name))
			case h.Catalog.Contents().Tokens.Len() >= maxTokens:
				return stored, fail(http.StatusConflict, fmt.Sprintf("there are %d tokens, which is the limit", maxTokens))
			}
			return stored, nil
		})
		return &body[Token]{token}, err
	})
	tokens.routeDelete("/tokens/{name}")

	get(h, "/audit", "list-audit", "Who changed what, newest first", h.listAudit)
}

func (h *Handler) listAudit(in *Paging) (page Page[AuditEntry], err error) {
	from := h.Catalog.LastAudit()
	if position, err := in.position(); err != nil {
		return page, err
	} else if _, err := fmt.Sscan(position, &from); position != "" && err != nil {
		return page, errCursor()
	}
	entries, err := h.Catalog.Audit(from, in.Limit+1)
	page.Items = []AuditEntry{}
	for i, e := range entries {
		if i == in.Limit {
			page.NextCursor = cursorAt(fmt.Sprint(e.ID))
			break
		}
		page.Items = append(page.Items, auditEntryOf(e))
	}
	return page, err
}

func auditEntryOf(e catalog.AuditEntry) AuditEntry {
	return AuditEntry{ID: e.ID, Time: e.Time, Actor: e.Actor.Name, Source: e.Source, Action: e.Action, Kind: e.Kind, Name: e.Name, Changes: e.Changes}
}
