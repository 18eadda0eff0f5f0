package api

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/lisp"
)

type auditInput struct {
	Paging
	Kind     string `query:"kind" enum:"customer,site,subscriber,mapping,token,peer,database"`
	Name     string `query:"name" maxLength:"256" doc:"The object's name or EID, also inside a bulk change."`
	Customer string `query:"customer" maxLength:"64" doc:"The object's owner before or after the change."`
	Actor    string `query:"actor" maxLength:"256"`
	Action   string `query:"action" enum:"create,change,delete,bulk,flush,sign_in,backup,export"`
	From     string `query:"from" maxLength:"64" doc:"A day in UTC, a time as in RFC 3339, or an age such as 24h."`
	To       string `query:"to" maxLength:"64" doc:"The same. A day is included whole."`
}

type auditObjectsInput struct {
	Paging
	ID       uint64 `path:"id"`
	Customer string `query:"customer" maxLength:"64"`
}

func (h *Handler) routeAudit() {
	get(h, access.ReadOwn, "/audit", "list-audit", "Who changed what, newest first", h.listAudit)
	get(h, access.ReadOwn, "/audit/{id}/objects", "list-audit-objects", "The objects of a bulk change", h.listAuditObjects)
}

// actorOf returns the caller as the audit log names it.
func actorOf(ctx context.Context) audit.Actor {
	caller := callerOf(ctx)
	return audit.Actor{Name: caller.Name, Source: caller.Source, OfCustomer: caller.Customer}
}

// auditSignIn records a sign-in. A failing disk must not lock out those who come to look at it.
func (h *Handler) auditSignIn(ctx context.Context) {
	_ = h.Catalog.Audit.RecordSignIn(actorOf(ctx), h.Now())
}

// auditEntryFor reports whether a caller may see a stored entry, and returns what it may see of it.
func (h *Handler) auditEntryFor(caller *access.Caller, e audit.Entry) (shown apitypes.AuditEntry, visible bool) {
	e, visible, _ = h.Catalog.Audit.Select(e, audit.Filter{Reader: caller.Customer}) // a damaged one is not visible
	return showAuditEntry(e), visible
}

// auditFilterFor returns the filter for one customer's entries, or for all that the caller may see.
func (h *Handler) auditFilterFor(ctx context.Context, customer string) (audit.Filter, error) {
	caller := callerOf(ctx)
	if customer != "" && !caller.Sees(customer) {
		return audit.Filter{}, notFound("customer", customer)
	}
	return audit.Filter{Reader: caller.Customer, ReaderSince: h.startOf(caller.Customer).Time, Customer: customer}, nil
}

func (h *Handler) readAuditFilter(ctx context.Context, in *auditInput) (audit.Filter, error) {
	now := h.Now()
	f, err := h.auditFilterFor(ctx, in.Customer)
	if err != nil {
		return f, err
	}
	f.Kind = in.Kind
	f.Name = in.Name
	f.Actor = in.Actor
	f.Action = in.Action
	eid, err := lisp.ParseEID(in.Name)
	if err == nil && in.Kind == "mapping" {
		f.Name = eid.String()
	}
	f.Since, _, err = parseSpan("query.from", in.From, now)
	if err != nil {
		return f, err
	}
	_, f.Until, err = parseSpan("query.to", in.To, now)
	if !f.Until.IsZero() && !f.Until.After(f.Since) {
		return f, invalid("query.to", "expected a time that is not before from")
	}
	return f, err
}

// parseSpan returns the first instant of a day, a time or an age, and the first one after it. Both are zero for "".
func parseSpan(location, text string, now time.Time) (start, end time.Time, err error) {
	if text == "" {
		return start, end, nil
	}
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return day, day.AddDate(0, 0, 1), nil
	}
	if instant, err := time.Parse(time.RFC3339, text); err == nil {
		return instant, instant.Truncate(time.Second).Add(time.Second), nil
	}
	age, err := time.ParseDuration(text)
	if err != nil || age < 0 {
		return start, end, invalid(location, "expected a day, a time or an age, such as 2030-01-31, 2030-01-31T12:00:00Z or 24h")
	}
	return now.Add(-age), now.Add(-age), nil
}

func (h *Handler) listAudit(ctx context.Context, in *auditInput) (page apitypes.Page[apitypes.AuditEntry], err error) {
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
	filter, err := h.readAuditFilter(ctx, in)
	if err != nil {
		return page, err
	}
	// One more than the page holds, to learn where the next page begins.
	entries, err := h.Catalog.Audit.Find(from, filter, in.Limit+1)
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

func (h *Handler) listAuditObjects(
	ctx context.Context, in *auditObjectsInput,
) (page apitypes.Page[apitypes.AuditObject], err error) {
	from, err := in.position()
	if err != nil {
		return page, err
	}
	filter, err := h.auditFilterFor(ctx, in.Customer)
	if err != nil {
		return page, err
	}
	err = h.Catalog.Audit.Objects(in.ID, from, filter, func(change audit.Change) bool {
		if len(page.Items) == in.Limit {
			page.NextCursor = cursorAt(change.Name)
			return false
		}
		page.Items = append(page.Items, showAuditObject(change))
		return true
	})
	if err == nil && len(page.Items) == 0 {
		return page, notFound("list of objects for the audit entry", strconv.FormatUint(in.ID, 10))
	}
	return page, err
}

func showAuditEntry(e audit.Entry) apitypes.AuditEntry {
	shown := apitypes.AuditEntry{
		ID:             e.ID,
		Time:           e.Time,
		Actor:          e.Actor.Name,
		Source:         e.Source,
		Action:         e.Action,
		Kind:           e.Kind,
		Name:           e.Name,
		Changes:        e.Changes,
		Customer:       e.Customer,
		FormerCustomer: e.FormerCustomer,
		ObjectCount:    e.ObjectCount,
	}
	for _, change := range e.Objects {
		shown.Objects = append(shown.Objects, showAuditObject(change))
	}
	return shown
}

func showAuditObject(c audit.Change) apitypes.AuditObject {
	return apitypes.AuditObject{
		Action:         c.Action,
		Name:           c.Name,
		Changes:        c.Changes,
		Customer:       c.Customer,
		FormerCustomer: c.FormerCustomer,
	}
}
