package api

import (
	"context"
	"net/netip"
	"strings"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

type explainInput struct {
	From   string `query:"from" required:"true" maxLength:"64" doc:"The ITR's RLOC, or the public address of its NAT."`
	To     string `query:"to" required:"true" maxLength:"128" doc:"The destination EID. Of a prefix, the first address is taken."`
	Source string `query:"source" maxLength:"128" doc:"The source EID. By default, one that the subscriber may use."`
	InInstance
	NoNonce bool `query:"no_nonce" doc:"As from a router that does not know assisted forwarding."`
}

type refusalFilter struct {
	Paging
	Unmatched bool `query:"unmatched" doc:"Only those of no site or subscriber."`
}

type conflictFilter struct {
	Paging
	Site string `query:"site" maxLength:"64"`
}

func (h *Handler) routeDiagnosis() {
	get(h, access.ReadOwn, "/status", "get-status", "The server at this moment, or a customer's share of it", h.getStatus)
	get(h, access.Read, "/explain", "explain", "What the relay would do with a packet", h.getExplanation)
	get(h, access.ReadOwn, "/refusals", "list-refusals", "Up to 256 recent refusals, newest first", h.listRefusals)
	get(h, access.ReadOwn, "/conflicts", "list-conflicts", "Prefixes whose ETRs disagree", h.listConflicts)
}

func (h *Handler) getStatus(ctx context.Context, _ *struct{}) (apitypes.Status, error) {
	caller := callerOf(ctx)
	if caller.Customer == "" {
		return h.Status(), nil
	}
	owned := h.Catalog.Contents().OwnedBy(caller.Customer)
	status := h.CustomerStatus(caller.Customer, owned.Sites, owned.Subscribers)
	status.Suspended = caller.Suspended
	if !h.seesToday(caller.Customer) {
		status.Today = &apitypes.Counts{}
	}
	return status, nil
}

func (h *Handler) getExplanation(_ context.Context, in *explainInput) (none apitypes.Explanation, err error) {
	from, err := netip.ParseAddr(strings.TrimSpace(in.From))
	if err != nil {
		return none, invalid("query.from", "expected an IP address")
	}
	to, err := in.eid("query.to", in.To)
	if err != nil {
		return none, err
	}
	if to.Family() == lisp.Name {
		return none, invalid("query.to", "expected an address that a packet can have; use lookup for a name")
	}
	packet := diagnose.Packet{From: from.Unmap().WithZone(""), To: to, NoNonce: in.NoNonce}
	if in.Source != "" {
		packet.Source, err = lisp.ParseEID(in.Source)
		if err != nil || packet.Source.Family() != to.Family() {
			return none, invalid("query.source", "expected an EID of the destination's family")
		}
	}
	explanation := h.Explain(packet)
	explanation.Warnings = append(explanation.Warnings, object.HostBits(in.To, in.Source)...)
	return explanation, nil
}

func (h *Handler) listRefusals(ctx context.Context, in *refusalFilter) (apitypes.Page[apitypes.Refusal], error) {
	var refusals []apitypes.Refusal
	t := h.Table()
	for _, r := range h.Authority.Refusals() {
		shown, visible := h.refusalFor(t, callerOf(ctx).Customer, r)
		if visible && (!in.Unmatched || r.Name == "") {
			refusals = append(refusals, shown)
		}
	}
	return pageOfSlice(&in.Paging, refusals)
}

func (h *Handler) listConflicts(ctx context.Context, in *conflictFilter) (page apitypes.Page[apitypes.Conflict], err error) {
	t := h.Table()
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	disputed := diagnose.InScopes(t.Snapshot.Disputed, nil, from)
	customer := callerOf(ctx).Customer
	if in.Site != "" {
		if _, err := h.sites().find(ctx, in.Site); err != nil {
			return page, err
		}
		disputed = t.DisputesOf([]string{in.Site}, from)
	} else if customer != "" {
		disputed = t.DisputesOf(h.Catalog.Contents().OwnedBy(customer).Sites, from)
	}
	return pageOf(&in.Paging, disputed, func(_ lisp.EID, m mapdb.Mapping) (apitypes.Conflict, bool) {
		return h.Conflict(t, m), true
	}), nil
}
