package api

import (
	"context"
	"fmt"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/audit"
)

func (h *Handler) routeAudit() {
	get(h, access.Read, "/audit", "list-audit", "Who changed what, newest first", h.listAudit)
}

func (h *Handler) listAudit(_ context.Context, in *Paging) (page apitypes.Page[apitypes.AuditEntry], err error) {
	position, err := in.position()
	if err != nil {
		return page, err
	}
	from := h.Catalog.Audit.LastID()
	if position != "" {
		if _, err := fmt.Sscan(position, &from); err != nil {
			return page, errCursor()
		}
	}
	// One more than the page holds, to learn where the next page begins.
	entries, err := h.Catalog.Audit.Read(from, in.Limit+1)
	page.Items = []apitypes.AuditEntry{}
	for i, e := range entries {
		if i == in.Limit {
			page.NextCursor = cursorAt(fmt.Sprint(e.ID))
			break
		}
		page.Items = append(page.Items, showAuditEntry(e))
	}
	return page, err
}

func showAuditEntry(e audit.Entry) apitypes.AuditEntry {
	return apitypes.AuditEntry{
		ID:      e.ID,
		Time:    e.Time,
		Actor:   e.Actor.Name,
		Source:  e.Source,
		Action:  e.Action,
		Kind:    e.Kind,
		Name:    e.Name,
		Changes: e.Changes,
	}
}
