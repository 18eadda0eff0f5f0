package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
)

type signedIn struct {
	Cookie http.Cookie `header:"Set-Cookie"`
	Body   apitypes.SignedIn
}

type signedOut struct {
	Cookie http.Cookie `header:"Set-Cookie"`
}

func (h *Handler) routeSessions() {
	huma.Register(h.huma, operation(access.ReadOwn, http.MethodGet, "/session", "get-session", "Who is asking"), getSession)
	huma.Register(h.huma, operation(access.ReadOwn, http.MethodPost, "/session", "sign-in", "Trade a token for a cookie"), h.signIn)
	huma.Register(h.huma, operation(access.ReadOwn, http.MethodDelete, "/session", "sign-out", "End the cookie's session"), h.signOut)
}

func getSession(ctx context.Context, _ *struct{}) (*body[apitypes.Session], error) {
	return &body[apitypes.Session]{callerOf(ctx).Session}, nil
}

func (h *Handler) signIn(ctx context.Context, _ *struct{}) (*signedIn, error) {
	if isDryRun(ctx) {
		return &signedIn{Body: apitypes.SignedIn{Session: callerOf(ctx).Session}}, callerOf(ctx).MaySignIn()
	}
	cookie, session, err := h.guard.SignIn(callerOf(ctx), h.Now())
	if err == nil {
		h.auditSignIn(ctx)
	}
	return &signedIn{cookie, apitypes.SignedIn{Session: session}}, err
}

func (h *Handler) signOut(ctx context.Context, _ *struct{}) (*signedOut, error) {
	if isDryRun(ctx) {
		return &signedOut{}, nil
	}
	return &signedOut{h.guard.SignOut(callerOf(ctx))}, nil
}
