package api

import (
	"cmp"
	"context"
	"strconv"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/events"
)

type alertFilter struct {
	Paging
	Type     string `query:"type" enum:"site.down,site.up,locator.down,locator.up,quota.high,quota.normal,conflict.started,conflict.ended"`
	Site     string `query:"site" maxLength:"64" doc:"It need not exist any more."`
	Customer string `query:"customer" maxLength:"64"`
}

func (f *alertFilter) passes(e events.Event) bool {
	return (f.Type == "" || f.Type == string(e.Type)) &&
		(f.Site == "" || f.Site == e.Site) &&
		(f.Customer == "" || f.Customer == e.Customer)
}

func (h *Handler) routeAlerts() {
	get(h, access.ReadOwn, "/alerts", "list-alerts", "What has gone wrong and come right, newest first", h.listAlerts)
}

// checkOwn makes another customer, or its site, look to a customer like one that does not exist.
func (h *Handler) checkOwn(caller *access.Caller, in *alertFilter) error {
	if in.Customer != "" && !caller.Sees(in.Customer) {
		return notFound("customer", in.Customer)
	}
	if in.Site == "" || caller.Customer == "" {
		return nil
	}
	site := h.Authority.Policy().Site(in.Site)
	if site == nil || !caller.Sees(site.Customer) {
		return notFound("site", in.Site)
	}
	return nil
}

// listAlerts always fills its page, which the capacity of the log allows.
func (h *Handler) listAlerts(ctx context.Context, in *alertFilter) (page apitypes.Page[apitypes.Alert], err error) {
	caller := callerOf(ctx)
	if err := h.checkOwn(caller, in); err != nil {
		return page, err
	}
	position, err := in.position()
	if err != nil {
		return page, err
	}
	from := h.Alerts.Log.Last()
	if position != "" {
		from, err = strconv.ParseUint(position, 10, 64)
		if err != nil {
			return page, errCursor()
		}
	}
	page.Items = []apitypes.Alert{}
	mention := cmp.Or(in.Site, caller.Customer, in.Customer, in.Type)
	since := h.startOf(caller.Customer).Time
	err = h.Alerts.Log.Backward(from, mention, func(e events.Event) bool {
		if !caller.Sees(e.Customer) || e.Time.Before(since) || !in.passes(e) {
			return true
		}
		if len(page.Items) == in.Limit {
			page.NextCursor = cursorAt(strconv.FormatUint(e.Position, 10))
			return false
		}
		page.Items = append(page.Items, showAlert(e))
		return true
	})
	return page, err
}

func showAlert(e events.Event) apitypes.Alert {
	return apitypes.Alert{Type: string(e.Type), Time: e.Time, AlertDetails: apitypes.AlertDetails(e.Details)}
}
