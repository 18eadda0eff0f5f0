package diagnose

import (
	"encoding/hex"
	"iter"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// Table is the mappings and the policy at one moment.
type Table struct {
	Snapshot *mapdb.Snapshot
	Policy   *authz.Policy
	server   *Server
}

// Table returns the current one.
func (s *Server) Table() Table { return Table{s.DB.Snapshot(), s.Authority.Policy(), s} }

// Lookup returns the answer that a Map-Request would get. It asks no peer.
func (s *Server) Lookup(eid lisp.EID) apitypes.Lookup {
	t := s.Table()
	records, answer := t.Snapshot.Lookup(nil, &lisp.Query{EID: eid}, lisp.ReplyRoom(netip.IPv4Unspecified()))
	if answer.Foreign {
		lookup := apitypes.Lookup{Peer: s.Peers.Owner(eid.First()), Records: []apitypes.Record{}}
		cached := s.Peers.Peek(eid.First(), &records[0], s.Now())
		if cached {
			lookup.Records = t.proxyReply(records)
		}
		return lookup
	}
	lookup := apitypes.Lookup{Records: t.proxyReply(records), Match: t.match(answer.Mapping)}
	owner := t.Policy.Owner(eid)
	if owner != nil {
		lookup.Owner = owner.Name
		lookup.OwnerDisabled = owner.Disabled
		lookup.OwnerSuspended = owner.Suspended
	} else if lookup.Match == nil {
		lookup.OtherInstances = t.otherInstances(eid)
	}
	return lookup
}

// proxyReply shows the records of one answer as a proxy Map-Reply would have them.
func (t Table) proxyReply(records []lisp.Record) []apitypes.Record {
	t.server.Prober.MarkStopped(records, new(lisp.Batch))
	shown := recordsOf(records)
	for _, record := range shown {
		t.addProbes(record.Locators)
	}
	return shown
}

// SpaceOf returns a site's prefixes in order, without those that another of them covers. It is never nil.
func SpaceOf(site *authz.ActiveSite) []lisp.EID {
	all := []lisp.EID{}
	for _, prefix := range site.Prefixes {
		all = append(all, prefix.EID)
	}
	return eidtree.Outermost(all)
}

// Walk yields mappings in order, beginning at an EID. Snapshot.From is one.
type Walk func(from lisp.EID) iter.Seq[mapdb.Mapping]

// InScopes yields the mappings of a walk that lie within scopes, beginning at from.
// The scopes are in order and do not overlap. Nil stands for the whole table.
func InScopes(walk Walk, scopes []lisp.EID, from lisp.EID) iter.Seq2[lisp.EID, mapdb.Mapping] {
	if scopes == nil {
		scopes = []lisp.EID{{}}
	}
	return func(yield func(lisp.EID, mapdb.Mapping) bool) {
		for _, scope := range scopes {
			start := scope
			if from.Compare(scope) > 0 {
				start = from
			}
			for m := range walk(start) {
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

// etrLeases returns the registrations of a prefix without the static mapping.
func (t Table) etrLeases(m mapdb.Mapping) []mapdb.Lease {
	return slices.DeleteFunc(t.Snapshot.Leases(m), func(l mapdb.Lease) bool { return l.Static })
}

// SiteOf returns the site that has registered a prefix, even if a static mapping answers.
func (t Table) SiteOf(m mapdb.Mapping) string {
	if m.Site() != "" {
		return m.Site()
	}
	leases := t.etrLeases(m)
	if len(leases) == 0 {
		return ""
	}
	return leases[0].Site
}

// match is Registration for the result of a lookup, which may have found nothing.
func (t Table) match(m mapdb.Mapping) *apitypes.Registration {
	if !m.IsValid() {
		return nil
	}
	return new(t.Registration(m))
}

// Registration returns a mapping with its ETRs, as it is shown.
func (t Table) Registration(m mapdb.Mapping) apitypes.Registration {
	record := RecordOf(m.Record())
	t.addProbes(record.Locators)
	etrs := t.etrs(m)
	confirmed := slices.ContainsFunc(etrs, func(etr apitypes.ETR) bool { return etr.Confirmed })
	return apitypes.Registration{
		Record:   record,
		Site:     m.Site(),
		Static:   m.Site() == "",
		Revision: m.Revision(),
		ETRs:     etrs,

		Unconfirmed: m.Site() != "" && !confirmed,
		Overrides:   t.Overrides(m),
	}
}

var roleNames = [...]string{mapdb.Answering: "answering", mapdb.Standby: "standby", mapdb.Displaced: "displaced"}

func (t Table) etrs(m mapdb.Mapping) []apitypes.ETR {
	etrs := []apitypes.ETR{}
	for _, l := range t.etrLeases(m) {
		etr := apitypes.ETR{
			Address:      l.ETR.Addr.String(),
			Node:         l.Node,
			Role:         roleNames[l.Role],
			LastRegister: t.lastRegister(m, l),
			Expires:      l.Heard.Add(l.Lifetime).UTC(),
			Confirmed:    t.confirmed(l),
			Overridden:   m.Site() == "",
			ProxyReply:   l.ProxyReply,
			Merge:        l.Merge,
			Version:      uint16(l.Version),
			Locators:     t.addProbes(locatorsOf(l.Locators)),
			NAT:          t.binding(m, l),
		}
		if l.ETR.HasIdentity {
			etr.XTRID = hex.EncodeToString(l.ETR.Identity.XTRID[:])
		}
		site := t.Policy.Site(l.Site)
		if site != nil {
			credential, _ := site.Credential(l.ETR.KeyPrint)
			etr.Key = credential.Label
		}
		etrs = append(etrs, etr)
	}
	return etrs
}
