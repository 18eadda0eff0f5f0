package api

import (
	"context"
	"iter"
	"net/netip"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// TableFilter is the parameters of a list of the mapping table.
type TableFilter struct {
	Paging
	InInstance
	Within string `query:"within" maxLength:"128" doc:"A prefix, for itself and its more-specifics."`
	ETR    string `query:"etr" maxLength:"64" doc:"The address of an ETR, or a locator."`
}

type registrationFilter struct {
	TableFilter
	Site string `query:"site" maxLength:"64"`
}

type hostFilter struct {
	Named
	TableFilter
}

type registrationPage = apitypes.Page[apitypes.Registration]

func (h *Handler) listRegistrations(ctx context.Context, in *registrationFilter) (registrationPage, error) {
	return h.listTable(ctx, &in.TableFilter, in.Site, diagnose.Table.Registration)
}

func (h *Handler) listHosts(ctx context.Context, in *hostFilter) (registrationPage, error) {
	return h.listTable(ctx, &in.TableFilter, in.Name, diagnose.Table.Host)
}

// listTable lists the mappings that the caller may see, of one site or of all if that is "".
func (h *Handler) listTable(
	ctx context.Context, in *TableFilter, site string, show func(diagnose.Table, mapdb.Mapping) apitypes.Registration,
) (page registrationPage, err error) {
	t := h.Table()
	customer := callerOf(ctx).Customer
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	scopes, err := in.scopes()
	if err != nil {
		return page, err
	}
	etr, err := optionalAddr("query.etr", in.ETR)
	if err != nil {
		return page, err
	}
	if site != "" {
		active := t.Policy.Site(site)
		if active == nil || !callerOf(ctx).Sees(active.Customer) {
			return page, notFound("site", site)
		}
		scopes = overlap(scopes, diagnose.SpaceOf(active))
	} else if customer != "" {
		scopes = overlap(scopes, h.spaceOfCustomer(t.Policy, customer))
	}
	if etr.IsValid() {
		scopes = overlap(scopes, h.DB.ScopesUsing(etr))
	}
	involves := mapdb.Involving(etr)
	wanted := func(m mapdb.Mapping) bool {
		return (!etr.IsValid() || involves(m)) && (site == "" || t.SiteOf(m) == site) && t.IsMappingOf(customer, m)
	}
	// The filter comes before the paging, so that a cursor never names a prefix that the caller may not see.
	mappings := only(diagnose.InScopes(t.Snapshot.From, scopes, from), wanted)
	page = pageOf(&in.Paging, mappings, func(_ lisp.EID, m mapdb.Mapping) (apitypes.Registration, bool) {
		return show(t, m), true
	})
	page.Warnings = object.HostBits(in.Within)
	return page, nil
}

func only[K, V any](all iter.Seq2[K, V], wanted func(V) bool) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, value := range all {
			if wanted(value) && !yield(key, value) {
				return
			}
		}
	}
}

// optionalAddr returns the zero Addr for no text.
func optionalAddr(location, text string) (netip.Addr, error) {
	addr := addrIn(text)
	if text != "" && !addr.IsValid() {
		return addr, invalid(location, "expected an IP address")
	}
	return addr, nil
}

// addrIn returns the zero Addr for text that is no address.
func addrIn(text string) netip.Addr {
	addr, _ := netip.ParseAddr(strings.TrimSpace(text))
	return addr.Unmap().WithZone("")
}

// widestPrefixes has one for each family.
var widestPrefixes = []lisp.EID{
	lisp.MustParseEID("0.0.0.0/0"), lisp.MustParseEID("::/0"), lisp.MustParseEID("00:00:00:00:00:00/0"),
	lisp.MustParseEID("nsh:0.0/0"), lisp.MustParseEID("name:"),
}

// scopes returns the prefixes that within and instance confine the list to. Nil is the whole table.
func (in *TableFilter) scopes() (scopes []lisp.EID, err error) {
	if in.Within != "" {
		eid, err := in.eid("query.within", in.Within)
		return []lisp.EID{eid}, err
	}
	if in.Instance == "" {
		return nil, nil
	}
	instance, err := in.instance()
	for _, eid := range widestPrefixes {
		scopes = append(scopes, eid.WithInstance(instance))
	}
	return eidtree.Outermost(scopes), err
}

func (h *Handler) spaceOfCustomer(policy *authz.Policy, customer string) []lisp.EID {
	space := []lisp.EID{}
	for _, name := range h.Catalog.Contents().OwnedBy(customer).Sites {
		site := policy.Site(name)
		if site != nil {
			space = append(space, diagnose.SpaceOf(site)...)
		}
	}
	return eidtree.Outermost(space)
}

// overlap returns what lies in both lists, each of which is in order and without overlap. Nil scopes are the whole table.
func overlap(scopes, others []lisp.EID) []lisp.EID {
	if scopes == nil {
		return others
	}
	both := []lisp.EID{}
	for len(scopes) > 0 && len(others) > 0 {
		switch {
		case others[0].Contains(scopes[0]):
			both = append(both, scopes[0])
			scopes = scopes[1:]
		case scopes[0].Contains(others[0]):
			both = append(both, others[0])
			others = others[1:]
		case scopes[0].Compare(others[0]) < 0:
			scopes = scopes[1:]
		default:
			others = others[1:]
		}
	}
	return both
}
