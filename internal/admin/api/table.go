package api

import (
	"encoding/hex"
	"fmt"
	"iter"
	"net/http"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// OneEID is the parameters of a question about an EID.
type OneEID struct {
	EID string `query:"eid" required:"true" maxLength:"128"`
	InInstance
}

type registrationFilter struct {
	Paging
	InInstance
	Within string `query:"within" maxLength:"128" doc:"A prefix, for itself and its more-specifics."`
	Site   string `query:"site" maxLength:"64"`
	ETR    string `query:"etr" maxLength:"64" doc:"The address of an ETR, or a locator."`
}

func (h *Handler) routeTable() {
	get(h, "/registrations", "list-registrations", "List the mapping table", h.listRegistrations)
	get(h, "/history", "get-history", "The last changes of a prefix, newest first", h.history)
	get(h, "/lookup", "lookup", "The answer that a Map-Request would get", func(in *OneEID) (lookup Lookup, err error) {
		eid, err := in.eid("query.eid", in.EID)
		if err != nil {
			return lookup, err
		}
		t := h.table()
		records, answer := t.snapshot.Lookup(nil, &lisp.Query{EID: eid}, lisp.ReplyRoom(netip.IPv4Unspecified()))
		if answer.Foreign {
			lookup.Peer, lookup.Records = h.Peers.Owner(eid.First()), []Record{}
			if h.Peers.Cached(eid.First(), &records[0], h.Now()) {
				lookup.Records = recordsOf(records)
			}
			return lookup, nil
		}
		lookup.Records, lookup.Match = recordsOf(records), t.match(answer.Mapping)
		if owner := t.policy.Owner(eid); owner != nil {
			lookup.Owner = owner.Name
		}
		return lookup, nil
	})
}

// table is the mappings and the policy at one moment.
type table struct {
	snapshot *mapdb.Snapshot
	policy   *authz.Policy
}

func (h *Handler) table() table { return table{h.DB.Snapshot(), h.Authority.Policy()} }

func (h *Handler) listRegistrations(in *registrationFilter) (page Page[Registration], err error) {
	t := h.table()
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	scopes, err := in.scopes(t.policy)
	if err != nil {
		return page, err
	}
	etr, err := netip.ParseAddr(in.ETR)
	if in.ETR != "" && err != nil {
		return page, invalid("query.etr", "expected an IP address")
	}
	return fill(&in.Paging, inScopes(t.snapshot.From, scopes, from), func(_ lisp.EID, m mapdb.Mapping) (Registration, bool) {
		if in.Site != "" && t.siteOf(m) != in.Site || etr.IsValid() && !t.involves(m, etr.Unmap()) {
			return Registration{}, false
		}
		return t.registration(m), true
	}), nil
}

// everything is the widest prefix of each family.
var everything = []lisp.EID{
	lisp.MustParseEID("0.0.0.0/0"), lisp.MustParseEID("::/0"), lisp.MustParseEID("00:00:00:00:00:00/0"),
	lisp.MustParseEID("nsh:0.0/0"), lisp.MustParseEID("name:"),
}

// scopes returns the parts of the table that the filter can match. Nil is all of it.
func (in *registrationFilter) scopes(policy *authz.Policy) (scopes []lisp.EID, err error) {
	switch {
	case in.Within != "":
		eid, err := in.eid("query.within", in.Within)
		if scopes = []lisp.EID{eid}; err != nil {
			return nil, err
		}
	case in.Instance != "":
		instance, err := in.instance()
		if err != nil {
			return nil, err
		}
		for _, eid := range everything {
			scopes = append(scopes, eid.WithInstance(instance))
		}
	}
	if in.Site == "" {
		return scopes, nil
	}
	site, err := findSite(policy, in.Site)
	if err != nil || scopes == nil {
		return spaceOf(site), err
	}
	both := []lisp.EID{}
	for _, own := range spaceOf(site) {
		for _, scope := range scopes {
			if own.Contains(scope) {
				both = append(both, scope)
			} else if scope.Contains(own) {
				both = append(both, own)
			}
		}
	}
	return both, nil
}

func findSite(policy *authz.Policy, name string) (*authz.ActiveSite, error) {
	if site := policy.Site(name); site != nil {
		return site, nil
	}
	return &authz.ActiveSite{}, fail(http.StatusNotFound, fmt.Sprintf("there is no site %q", name))
}

// spaceOf returns a site's prefixes in order, without those that another of them covers.
func spaceOf(site *authz.ActiveSite) []lisp.EID {
	space := []lisp.EID{} // nil would be the whole table
	for _, prefix := range site.Prefixes {
		space = append(space, prefix.EID)
	}
	slices.SortFunc(space, lisp.EID.Compare)
	var widest lisp.EID
	return slices.DeleteFunc(space, func(eid lisp.EID) bool {
		covered := widest.Contains(eid)
		if !covered {
			widest = eid
		}
		return covered
	})
}

// inScopes yields the mappings of a source that lie in scopes, which are in order and apart.
func inScopes(source func(lisp.EID) iter.Seq[mapdb.Mapping], scopes []lisp.EID, from lisp.EID) iter.Seq2[lisp.EID, mapdb.Mapping] {
	if scopes == nil {
		scopes = []lisp.EID{{}}
	}
	return func(yield func(lisp.EID, mapdb.Mapping) bool) {
		for _, scope := range scopes {
			start := scope
			if from.Compare(scope) > 0 {
				start = from
			}
			for m := range source(start) {
				if scope.IsValid() && !scope.Contains(m.EID()) {
					break
				}
				if !yield(m.EID(), m) {
					return
				}
			}
		}
	}
}

// registered returns the registrations of a prefix without the static mapping.
func (t table) registered(m mapdb.Mapping) []mapdb.Lease {
	return slices.DeleteFunc(t.snapshot.Leases(m), func(l mapdb.Lease) bool { return l.Static })
}

// siteOf returns the site that has registered a prefix, even if a static mapping answers.
func (t table) siteOf(m mapdb.Mapping) string {
	if m.Site() == "" {
		for _, lease := range t.registered(m) {
			return lease.Site
		}
	}
	return m.Site()
}

func (t table) involves(m mapdb.Mapping, addr netip.Addr) bool {
	return slices.ContainsFunc(t.snapshot.Leases(m), func(lease mapdb.Lease) bool {
		for l := range lease.Locators.All() {
			if l.Addr == addr || l.AltAddr == addr {
				return true
			}
		}
		return lease.ETR.Addr == addr
	})
}

func (t table) match(m mapdb.Mapping) *Registration {
	if !m.IsValid() {
		return nil
	}
	return new(t.registration(m))
}

func (t table) registration(m mapdb.Mapping) Registration {
	return Registration{Record: recordOf(m.Record()), Site: m.Site(), Static: m.Site() == "", Revision: m.Revision(), ETRs: t.etrs(m)}
}

var roleNames = [...]string{mapdb.Answering: "answering", mapdb.Standby: "standby", mapdb.Displaced: "displaced"}

func (t table) etrs(m mapdb.Mapping) []ETR {
	etrs := []ETR{}
	for _, l := range t.registered(m) {
		etr := ETR{
			Address: l.ETR.Addr.String(), Node: l.Node, Role: roleNames[l.Role], LastRegister: l.Heard.UTC(), Expires: l.Heard.Add(l.Lifetime).UTC(),
			Confirmed: l.Confirmed, ProxyReply: l.ProxyReply, Merge: l.Merge, Version: uint16(l.Version), Locators: locatorsOf(l.Locators),
		}
		if l.ETR.HasIdentity {
			etr.XTRID = hex.EncodeToString(l.ETR.Identity.XTRID[:])
		}
		if site := t.policy.Site(l.Site); site != nil {
			credential, _ := site.Credential(l.ETR.KeyPrint)
			etr.Key = credential.Label
		}
		etrs = append(etrs, etr)
	}
	return etrs
}

func recordsOf(records []lisp.Record) (shown []Record) {
	for _, r := range records {
		shown = append(shown, recordOf(r))
	}
	return shown
}

func recordOf(r lisp.Record) Record {
	record := Record{Version: uint16(r.Version), TTLMinutes: r.TTL, Locators: locatorsOf(r.Locators)}
	if record.EID, record.Instance = split(r.EID); len(record.Locators) == 0 {
		record.Action = r.Action.String()
	}
	return record
}

func locatorsOf(set lisp.Locators) []Locator {
	locators := []Locator{}
	for l := range set.All() {
		locator := Locator{RLOC: "other", Priority: l.Priority, Weight: l.Weight, Reachable: l.Reachable, GPE: l.GPE}
		if l.Addr.IsValid() {
			locator.RLOC = l.Addr.String()
		}
		locators = append(locators, locator)
	}
	return locators
}
