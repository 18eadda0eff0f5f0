package catalog

import (
	"cmp"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/server"
)

// enforcer carries edits of documents into the policy and the mapping table.
type enforcer struct {
	tx     *mapdb.Tx
	next   *Contents
	before *authz.Policy
	policy *authz.Editor
	// revoked is told of each registration that is removed. It may be nil.
	revoked Revoked
	// toRecheck are the prefixes under which a registration may no longer be allowed.
	// Once apply has run, none lies within another.
	toRecheck []lisp.EID
}

func (e *enforcer) apply(p *plan, previous *Contents) (*authz.Policy, error) {
	if err := compileCustomers(p.customers); err != nil {
		return nil, err
	}
	siteEdits, subscriberEdits := p.inForce(previous, e.next)
	if err := e.applySettings(p.file); err != nil {
		return nil, err
	}
	if err := e.applySites(siteEdits); err != nil {
		return nil, err
	}
	if err := e.applySubscribers(subscriberEdits); err != nil {
		return nil, err
	}
	if err := e.applyMappings(p.mappings); err != nil {
		return nil, err
	}
	policy := e.policy.Commit()
	e.toRecheck = eidtree.Outermost(e.toRecheck) // a prefix's check covers its more-specifics
	for _, eid := range e.toRecheck {
		e.revoke(policy, eid, func(lisp.EID) bool { return true })
	}
	return policy, nil
}

func compileCustomers(edits []edit[object.Customer]) error {
	for _, change := range edits {
		if change.new == nil {
			continue
		}
		if _, err := change.new.Doc.Compile(); err != nil {
			return customers.refuse(change.key, err)
		}
	}
	return nil
}

func (e *enforcer) applySettings(file *config.Server) error {
	if file == nil {
		return nil
	}
	nat, err := file.CompileNAT()
	e.policy.SetNAT(nat)
	e.policy.SetLimits(authz.Limits(file.Limits))
	return err
}

// revoke withdraws the registrations within a prefix that the policy does not
// allow, whichever node heard them, and the static mappings that are not configured.
func (e *enforcer) revoke(policy *authz.Policy, within lisp.EID, configured func(lisp.EID) bool) {
	e.tx.RevokeAll(within, func(eid lisp.EID, r *mapdb.Registration) bool {
		if r.Static {
			return configured(eid)
		}
		permitted := server.Permitted(policy, eid, r)
		if !permitted && e.revoked != nil {
			node := r.Node
			e.tx.OnCommit(func() { e.revoked(node, eid) })
		}
		return permitted
	})
}

// applySites removes before it adds, so that two sites can swap prefixes.
func (e *enforcer) applySites(edits []edit[object.Site]) error {
	for _, change := range edits {
		if change.old == nil {
			continue
		}
		for _, prefix := range e.before.Site(change.old.Doc.Name).Prefixes {
			e.tx.RemoveSpace(prefix.EID)
		}
		e.policy.DeleteSite(change.old.Doc.Name)
		if change.new == nil {
			server.ForgetSite(e.tx, change.old.Doc.Name)
			heard.ForgetSite(e.tx, change.old.Doc.Name)
			e.recheck(&e.before.Site(change.old.Doc.Name).Site)
		}
	}
	for _, change := range edits {
		if change.new == nil {
			continue
		}
		site, err := change.new.Doc.Compile()
		site.Suspended = e.next.Suspended(site.Customer)
		site.Disabled = site.Disabled || site.Suspended
		if err == nil {
			err = e.policy.PutSite(site)
		}
		if err != nil {
			return sites.refuse(change.key, err)
		}
		for _, prefix := range site.Prefixes {
			e.tx.AddSpace(prefix.EID, site.Name)
		}
		old := e.before.Site(site.Name)
		if old == nil {
			e.recheck(&site)
		} else if !sameRights(&site, &old.Site) || !slices.Equal(change.new.Doc.Keys, change.old.Doc.Keys) {
			e.recheck(&site)
			e.recheck(&old.Site)
		}
	}
	return nil
}

// sameRights compares the fields, other than the keys, that decide which of a site's registrations may stay.
func sameRights(a, b *authz.Site) bool {
	return a.Disabled == b.Disabled && slices.Equal(a.Prefixes, b.Prefixes) && slices.Equal(a.AllowedRLOCs, b.AllowedRLOCs)
}

func (e *enforcer) recheck(site *authz.Site) {
	for _, prefix := range site.Prefixes {
		e.toRecheck = append(e.toRecheck, prefix.EID)
	}
}

// recheckSites is for sites that may have lost their subscriber, without which none stays behind a NAT.
func (e *enforcer) recheckSites(names []string) {
	for _, name := range names {
		site := e.before.Site(name)
		if site != nil {
			e.recheck(&site.Site)
		}
	}
}

func (e *enforcer) applySubscribers(edits []edit[object.Subscriber]) error {
	for _, change := range edits {
		if change.old != nil {
			e.policy.DeleteSubscriber(change.old.Doc.Name)
			e.recheckSites(change.old.Doc.Sites)
		}
		if change.new == nil {
			heard.ForgetSubscriber(e.tx, change.key)
		}
	}
	for _, change := range edits {
		if change.new == nil {
			continue
		}
		subscriber, err := change.new.Doc.Compile()
		subscriber.Suspended = e.next.Suspended(subscriber.Customer)
		subscriber.Disabled = subscriber.Disabled || subscriber.Suspended
		if err == nil {
			err = e.policy.PutSubscriber(subscriber)
		}
		if err != nil {
			return subscribers.refuse(change.key, err)
		}
	}
	return nil
}

func (e *enforcer) applyMappings(edits []edit[object.Mapping]) error {
	for _, change := range edits {
		doc := cmp.Or(change.new, change.old).Doc
		record, err := doc.Compile()
		if err != nil {
			return mappings.refuse(change.key, err)
		}
		static := mapdb.Registration{
			Static:   true,
			Locators: record.Locators,
			TTL:      record.TTL,
			Version:  record.Version,
			Action:   record.Action,
		}
		if change.new == nil {
			e.tx.Withdraw(record.EID, &static)
			continue
		}
		if _, err := e.tx.Register(record.EID, &static, 0); err != nil {
			return mappings.refuse(change.key, err)
		}
	}
	return nil
}
