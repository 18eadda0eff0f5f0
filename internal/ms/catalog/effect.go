package catalog

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

// maxExamples bounds the prefixes that a Harm names.
const maxExamples = 3

// Effect is what a batch does, or in a dry run would do. It holds only immutable
// versions, so its methods run after the transaction and hold up no registration.
type Effect struct {
	plan *plan
	// written has the batch's documents, also those that it leaves as they were.
	written       object.Set
	contents      *Contents
	before, after *authz.Policy
	// table is the mapping table before the batch.
	table *mapdb.Snapshot
	// rechecked are the prefixes, none within another, under which a registration may no longer be allowed.
	rechecked []lisp.EID
	// sharedSecrets are those of the written sites that an untouched site has too.
	sharedSecrets map[object.Secret]bool
}

// HarmKind is what happens to a live registration.
type HarmKind string

// The kinds of harm.
const (
	// Withdrawn is a registration that the policy no longer allows.
	Withdrawn HarmKind = "revoked"
	// Overridden is one that loses all or a part of its prefix to a static mapping or to another site.
	Overridden HarmKind = "overridden"
	// KeyRemoved is one that stays until it expires, but whose refreshes are refused.
	KeyRemoved HarmKind = "key_removed"
)

// Harm is one kind of harm to one site's live registrations.
type Harm struct {
	Site, Customer string
	Kind           HarmKind
	Prefixes       int
	Examples       []lisp.EID
}

// Harms returns the harm to the sites of the customers that sees accepts, in order of site.
func (e *Effect) Harms(sees func(customer string) bool) []Harm {
	type key struct {
		site string
		kind HarmKind
	}
	harms := map[key]Harm{}
	add := func(name string, kind HarmKind, eid lisp.EID) {
		site := e.before.Site(name)
		if site == nil || !sees(site.Customer) {
			return
		}
		harm := harms[key{name, kind}]
		if harm.Prefixes == 0 {
			harm = Harm{Site: name, Customer: site.Customer, Kind: kind}
		}
		harm.Prefixes++
		if len(harm.Examples) < maxExamples {
			harm.Examples = append(harm.Examples, eid)
		}
		harms[key{name, kind}] = harm
	}
	for _, within := range e.rechecked {
		for m := range e.table.From(within) {
			if !within.Contains(m.EID()) {
				break
			}
			site, kind := e.harmTo(m)
			add(site, kind, m.EID())
		}
	}
	for _, eid := range e.claimed() {
		add(e.overriddenAt(eid), Overridden, eid)
	}
	return slices.SortedFunc(maps.Values(harms), func(a, b Harm) int {
		return cmp.Or(cmp.Compare(a.Site, b.Site), cmp.Compare(a.Kind, b.Kind))
	})
}

// harmTo returns the worst that the new policy does to a mapping's registrations. The site is "" for nothing.
func (e *Effect) harmTo(m mapdb.Mapping) (site string, kind HarmKind) {
	for _, lease := range e.table.Leases(m) {
		switch {
		case lease.Static:
		case !server.Permitted(e.after, m.EID(), &lease.Registration):
			return lease.Site, Withdrawn
		case hasKey(e.before, &lease.Registration) && !hasKey(e.after, &lease.Registration):
			site = lease.Site
			kind = KeyRemoved
		}
	}
	return site, kind
}

func hasKey(policy *authz.Policy, r *mapdb.Registration) (known bool) {
	site := policy.Site(r.Site)
	if site != nil {
		_, known = site.Credential(r.ETR.KeyPrint)
	}
	return known
}

// claimed returns the prefixes of new static mappings, and those that a site takes out of another's space.
func (e *Effect) claimed() (prefixes []lisp.EID) {
	for _, change := range e.plan.mappings {
		if change.old == nil {
			prefixes = append(prefixes, mappedEID(change.key))
		}
	}
	for _, change := range e.plan.sites {
		if change.new == nil {
			continue
		}
		for _, prefix := range e.after.Site(change.key).Prefixes {
			owner := e.before.Owner(prefix.EID)
			if owner != nil && owner.Name != change.key {
				prefixes = append(prefixes, prefix.EID)
			}
		}
	}
	slices.SortFunc(prefixes, lisp.EID.Compare)
	return slices.Compact(prefixes)
}

// overriddenAt returns the site whose registration answered for a prefix and stays in the table, or "".
func (e *Effect) overriddenAt(eid lisp.EID) string {
	owner := e.before.Owner(eid)
	for bits := eid.Bits(); owner != nil && bits >= 0; bits-- {
		m := e.table.Get(eid.Truncate(bits))
		if !m.IsValid() {
			continue
		}
		_, kind := e.harmTo(m)
		if m.Site() == owner.Name && kind != Withdrawn {
			return owner.Name
		}
		break
	}
	return ""
}

// mappedEID reads the key of a mapping that has been compiled.
func mappedEID(key string) lisp.EID {
	eid, _ := lisp.ParseEID(key)
	return eid
}
