package api

import (
	"context"
	"net/http"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/audit"
)

func (h *Handler) routeExport() {
	get(h, access.Read, "/export", "export", "All stored objects, without their secrets", h.export)
	get(h, access.Administer, "/export/secrets", "export-secrets", "All stored objects, with their secrets", h.exportSecrets)
}

// storedObjects refuses to be out of date, since what an export lacks is deleted when it is applied with prune.
func (h *Handler) storedObjects() (apitypes.Import, error) {
	if err := h.catchUp(); err != nil {
		return apitypes.Import{}, fail(http.StatusServiceUnavailable, "%v", err)
	}
	return apitypes.Import(h.Catalog.Contents().Export()), nil
}

func (h *Handler) export(context.Context, *struct{}) (apitypes.Import, error) {
	objects, err := h.storedObjects()
	for i, site := range objects.Sites {
		objects.Sites[i] = site.WithoutSecrets()
	}
	for i, subscriber := range objects.Subscribers {
		objects.Subscribers[i] = subscriber.WithoutSecrets()
	}
	return objects, err
}

func (h *Handler) exportSecrets(ctx context.Context, _ *struct{}) (apitypes.Import, error) {
	objects, err := h.storedObjects()
	if err != nil {
		return objects, err
	}
	entry := audit.Entry{Action: "export", Kind: "database", Changes: []string{"with secrets"}}
	if err := h.Catalog.Audit.Record(entry, actorOf(ctx), h.Now()); err != nil {
		return apitypes.Import{}, fail(http.StatusServiceUnavailable, "no secret leaves without an audit entry: %v", err)
	}
	return objects, nil
}
